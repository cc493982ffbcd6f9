"""Which code produced a result."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

from sedan_cli.base.errors import OUR_FOLDER
from sedan_cli.base.version import __version__


def package_fingerprint() -> str:
    """Return the version and a hash of the code that workers run, as it is on the disk now."""
    digest = hashlib.sha256()
    for folder in ("base", "estimators", "scenes", "plugins", "config", "experiment"):
        code_and_weights = [file for file in (OUR_FOLDER / folder).rglob("[!.]*") if file.suffix in (".py", ".json")]
        for file in sorted(code_and_weights, key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (code {digest.hexdigest()[:8]})"


@cache
def loaded_fingerprint() -> str:
    """Return the fingerprint that the package had when this worker began, since it goes on with that code."""
    return package_fingerprint()


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"sedan": __version__, "python": platform.python_version(), **libraries}
