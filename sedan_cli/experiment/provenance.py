"""Which code produced a result."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import sedan_cli


@cache
def package_fingerprint() -> str:
    """The version and a hash of the code that workers run, which tells apart two commits of one version."""
    root = Path(sedan_cli.__file__).parent
    digest = hashlib.sha256()
    for folder in ("base", "estimators", "scenes", "plugins", "config", "experiment"):
        code_and_weights = [file for file in (root / folder).rglob("*") if file.suffix in (".py", ".json")]
        for file in sorted(code_and_weights, key=Path.as_posix):
            digest.update(file.read_text(encoding="utf-8").encode())
    return f"{sedan_cli.__version__} (code {digest.hexdigest()[:8]})"


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"sedan": sedan_cli.__version__, "python": platform.python_version(), **libraries}
