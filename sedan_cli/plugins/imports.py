"""Find the user's own code that a plugin imports: all that is no installed package, wherever it lies.

Import statements are followed without running them, which finds those inside functions too. What is imported in
other ways, as by its path or by a computed name, is recorded as it runs.
"""

import ast
import hashlib
import importlib.util
import itertools
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from sedan_cli.base.errors import OUR_FOLDER, InputError, is_library

Files = dict[Path, str]  # the hash of each

_recording: ContextVar[Files | None] = ContextVar("recording", default=None)
_imported_by_plugins: set[Path] = set()
_IMPORTING = threading.RLock()


def file_digest(file: Path) -> str:
    """Hash a file's contents. A file that cannot be read has the hash ""."""
    try:
        return source_digest(file.read_bytes())
    except OSError:
        return ""


def plugin_source(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the plugin: {error.strerror}") from error


def source_digest(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()[:16]


def imported_names(source: bytes, package: str = "") -> Iterator[str]:
    """Yield the full name of each module that the source may import. Relative imports start from ``package``."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # reported, with its line, when the file is run
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import without a package
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)


def own_files(modules: Iterable[str]) -> Files:
    """Find the user's files that importing these modules can lead to. Nothing is imported."""
    files: Files = {}
    pending = list(modules)
    while pending:
        for name, file in _modules_on_the_way_to(pending.pop()):
            if file not in files:
                files[file] = file_digest(file)
                if file.suffix == ".py" and files[file]:
                    package = name if file.stem == "__init__" else name.rpartition(".")[0]
                    pending += imported_names(file.read_bytes(), package)
    return files


@contextmanager
def recording_imports() -> Iterator[Files]:
    """Collect the user's files that this thread runs inside, however it imports them."""
    _listen_for_executed_code()
    files: Files = {}
    token = _recording.set(files)
    try:
        yield files
    finally:
        _recording.reset(token)
        _imported_by_plugins.update(files)


@contextmanager
def importing_anew(files: Iterable[Path]) -> Iterator[Files]:
    """Record imports, and have these files and all that plugins imported before read again from the disk.

    A notebook or a cluster's worker outlives an edit, and would go on with the old code. The modules that the
    calling program imported itself are put back afterwards.
    """
    with _IMPORTING:
        removed = _remove_modules({*files, *_imported_by_plugins})
        callers = {name: module for name, module in removed.items() if _file_of(module) not in _imported_by_plugins}
        importlib.invalidate_caches()
        # Bytecode is matched to its source by the second, so a quick edit of a helper could go unseen.
        writes_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            with recording_imports() as imported:
                yield imported
        finally:
            sys.dont_write_bytecode = writes_bytecode
            sys.modules.update(callers)
            for name, module in callers.items():
                _attributes_of_package(name)[name.rpartition(".")[2]] = module
            _imported_by_plugins.difference_update(map(_file_of, callers.values()))


def _remove_modules(files: set[Path]) -> dict[str, ModuleType]:
    names = {file.parent.name if file.stem == "__init__" else file.stem for file in files}
    candidates = {name: module for name, module in sys.modules.copy().items() if name.rpartition(".")[2] in names}
    removed = {name: sys.modules.pop(name) for name, module in candidates.items() if _file_of(module) in files}
    for name in removed:  # `from package import module` would still find it there
        _attributes_of_package(name).pop(name.rpartition(".")[2], None)
    return removed


def _attributes_of_package(module: str) -> dict[str, Any]:
    """Return those of the package that a module lies in, if that is a namespace package, which is never removed."""
    package = sys.modules.get(module.rpartition(".")[0])
    return vars(package) if package and _file_of(package) is None else {}


def _file_of(module: ModuleType) -> Path | None:
    return _own_file(getattr(module, "__file__", None))


def _modules_on_the_way_to(name: str) -> Iterator[tuple[str, Path]]:
    """Yield the user's own among the packages above a module, and the module itself, each with its file."""
    folders = None
    for module in itertools.accumulate(name.split("."), "{}.{}".format):
        if (spec := _find(module, folders)) is None:
            return
        if spec.origin:  # a namespace package has none
            if (file := _own_file(spec.origin)) is None:
                return
            yield module, file
        folders = list(spec.submodule_search_locations or ())


def _find(module: str, folders: list[str] | None) -> ModuleSpec | None:
    if folders is not None:
        return PathFinder.find_spec(module.rpartition(".")[2], folders)
    with suppress(ImportError, ValueError):
        return None if module == "__main__" else importlib.util.find_spec(module)
    return None


def _own_file(filename: object) -> Path | None:
    """Return the file's real path, unless it belongs to Python, to an installed package or to us."""
    if not isinstance(filename, str) or is_library(filename) or not os.path.isfile(filename):
        return None
    file = Path(filename).resolve()
    is_installed = any(file.relative_to(folder).parts[0] in _installed_in(folder) for folder in file.parents)
    return None if is_installed or file.is_relative_to(OUR_FOLDER.resolve()) else file


@cache
def _installed_in(folder: Path) -> set[str]:
    """List the files and packages that `pip install --target` has put into a folder."""
    with suppress(OSError):
        lines = (line for record in folder.glob("*.dist-info/RECORD") for line in record.read_bytes().splitlines())
        return {os.fsdecode(line).partition(",")[0].partition("/")[0] for line in lines}
    return set()


@cache
def _listen_for_executed_code() -> None:
    """Install the hook that records imports.

    Every way to import a file ends in `exec`. An audit hook cannot be removed, so it is idle outside a recording.
    """

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "exec" or (files := _recording.get()) is None:
            return
        if file := _own_file(getattr(arguments[0], "co_filename", None)):
            files[file] = file_digest(file)

    sys.addaudithook(hook)
