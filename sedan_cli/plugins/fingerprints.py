"""Hashes of users' code, so that an edit never reuses old counts."""

import hashlib
import importlib.util
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from sedan_cli.base.errors import is_library
from sedan_cli.estimators.custom import installed
from sedan_cli.plugins.imports import Files, imported_names, own_files


class Fingerprint(NamedTuple):
    """Identifies a plugin's code. It holds no path, so a project keeps its stored counts when it is moved."""

    nearby: str  # of the plugin and the modules beside it: all that stores before format 5 went by
    whole: str  # also of those in other folders; the same if there are none

    @classmethod
    def of(cls, nearby: str, hashed: Iterable[Path], imported: Files) -> "Fingerprint":
        """Extend the hash ``nearby`` by those of the ``imported`` files that are not ``hashed`` in it."""
        further = sorted(imported[file] for file in imported.keys() - {file.resolve() for file in hashed})
        return cls(nearby, _digest(nearby.encode(), " ".join(further).encode()) if further else nearby)


def file_fingerprint(path: Path, source: bytes, imported: Files) -> Fingerprint:
    beside = _files_beside(path, source)
    return Fingerprint.of(_digest(source, *map(Path.read_bytes, beside)), [path, *beside], imported)


def pickled_modules(pickled: bytes) -> list[str]:
    """List the imported modules that a pickle names."""
    return sorted({word.decode() for word in re.findall(rb"[A-Za-z_][\w.]*", pickled)} & sys.modules.keys())


def pickle_fingerprint(pickled: bytes, imported: Files) -> Fingerprint:
    """Hash a pickled function. What it takes from the user's modules is pickled by name, so their files count too."""
    parts, hashed = [pickled], []
    for module in pickled_modules(pickled):
        file = Path(getattr(sys.modules[module], "__file__", None) or "")
        is_users = not module.startswith("sedan_cli") and not is_library(str(file))
        if is_users and file.suffix == ".py" and file.is_file():
            parts.append(file_fingerprint(file, file.read_bytes(), {}).nearby.encode())
            hashed += [file, *_files_beside(file, file.read_bytes())]
    return Fingerprint.of(_digest(*parts), hashed, imported)


def installed_fingerprint(name: str) -> Fingerprint:
    """Hash an entry point's code. Its version alone would miss edits to an editable install."""
    entry = installed()[name]
    top = importlib.util.find_spec(entry.module.partition(".")[0])
    assert top is not None
    folders = top.submodule_search_locations or []
    files = [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))] or [Path(top.origin or "")]
    nearby = _digest(f"{entry.value} {entry.dist and entry.dist.version}".encode(), *map(Path.read_bytes, files))
    return Fingerprint.of(nearby, files, own_files([entry.module]))


def modules_beside(path: Path, source: bytes) -> dict[str, list[Path]]:
    """Find the modules and packages in a file's own folder that it imports, each with its files."""
    found: dict[str, list[Path]] = {}
    pending = [source]
    while pending:
        for name in {name.partition(".")[0] for name in imported_names(pending.pop())} - found.keys() - {"sedan_cli"}:
            files = [*path.parent.glob(f"{name}.py"), *sorted((path.parent / name).rglob("*.py"))]
            if files:
                found[name] = files
                pending += [file.read_bytes() for file in files]
    return found


def _files_beside(path: Path, source: bytes) -> list[Path]:
    return [file for _, files in sorted(modules_beside(path, source).items()) for file in files]


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]
