"""Hashes of users' code, so that an edit never reuses old counts."""

import ast
import hashlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from sedan_cli.base.errors import is_library
from sedan_cli.estimators.custom import installed


@cache
def installed_digest(name: str) -> str:
    """The fingerprint of an entry point's code. Its version alone would miss edits to an editable install."""
    entry = installed()[name]
    top = importlib.util.find_spec(entry.module.partition(".")[0])
    assert top is not None
    digest = hashlib.sha256(f"{entry.value} {entry.dist and entry.dist.version}".encode())
    folders = top.submodule_search_locations or []
    for file in [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))] or [Path(top.origin or "")]:
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def pickle_digest(pickled: bytes) -> str:
    """What a function takes from the user's modules is pickled by name alone, so their files go into the hash too."""
    digest = hashlib.sha256(pickled)
    words = {word.decode() for word in re.findall(rb"[A-Za-z_][\w.]*", pickled)}
    for module in sorted(words & sys.modules.keys()):
        file = Path(getattr(sys.modules[module], "__file__", None) or "")
        is_users = not module.startswith("sedan_cli") and not is_library(str(file))
        if is_users and file.suffix == ".py" and file.is_file():
            digest.update(code_digest(file.read_bytes(), file.parent).encode())
    return digest.hexdigest()[:16]


def code_digest(source: bytes, folder: Path) -> str:
    """A hash of the source and of the modules beside it that it imports."""
    digest = hashlib.sha256(source)
    for _, files in sorted(local_imports(source, folder).items()):
        for file in files:
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def local_imports(source: bytes, folder: Path) -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {}
    pending = [source]
    while pending:
        for name in set(_imported_names(pending.pop())) - found.keys() - {"sedan_cli"}:
            files = [*folder.glob(f"{name}.py"), *sorted((folder / name).rglob("*.py"))]
            if files:
                found[name] = files
                pending += [file.read_bytes() for file in files]
    return found


def _imported_names(source: bytes) -> Iterator[str]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # reported, with its line, when the file is run
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
