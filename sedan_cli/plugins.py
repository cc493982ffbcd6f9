"""Load users' estimator files, and fingerprint their code so that an edit never reuses old counts."""

import ast
import hashlib
import importlib.util
import sys
import traceback
import types
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from sedan_cli.errors import InputError, describe
from sedan_cli.estimators.custom import installed
from sedan_cli.estimators.method import Method
from sedan_cli.estimators.registry import RESERVED_NAMES
from sedan_cli.names import fold


@dataclass(frozen=True)
class PluginFile:
    """The source travels with each batch, so workers need no copy and an edit during a run changes nothing."""

    path: str
    source: bytes = field(repr=False)
    digest: str


def read_plugins(paths: Iterable[Path]) -> list[PluginFile]:
    plugins = []
    for path in dict.fromkeys(path.resolve() for path in paths):
        try:
            source = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot read the plugin: {error.strerror}") from error
        plugins.append(PluginFile(str(path), source, _code_digest(source, path.parent)))
    return plugins


def load_methods(plugins: Iterable[PluginFile]) -> list[Method]:
    taken = set(RESERVED_NAMES)
    methods = []
    for plugin in plugins:
        for method in _load(plugin):
            if fold(method.name) in taken:
                raise InputError(f"{plugin.path}: there is already an estimator called {method.name!r}; rename yours")
            taken.add(fold(method.name))
            methods.append(method)
    return methods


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


@cache
def _load(plugin: PluginFile) -> tuple[Method, ...]:
    folder = Path(plugin.path).parent
    if _code_digest(plugin.source, folder) != plugin.digest:
        raise InputError(f"{plugin.path}: a module that it imports from its own folder is missing here or has changed")
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    # A long-lived cluster worker may hold an earlier run's copy of a helper.
    for name in _local_imports(plugin.source, folder):
        for loaded in [key for key in sys.modules if key.partition(".")[0] == name]:
            if Path(getattr(sys.modules[loaded], "__file__", None) or "/").is_relative_to(folder):
                del sys.modules[loaded]
    module = types.ModuleType(f"sedan_plugin_{plugin.digest}")
    module.__file__ = plugin.path
    sys.modules[module.__name__] = module
    # Bytecode is matched to its source by the second, so a quick edit of a helper could go unseen.
    writes_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(plugin.source, plugin.path, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == plugin.path]
        where = f"line {lines[-1]}: " if lines else ""
        raise InputError(f"{plugin.path}: {where}the plugin fails to load: {describe(error)}") from error
    finally:
        sys.dont_write_bytecode = writes_bytecode
    marked = (getattr(value, "sedan_method", None) for value in list(vars(module).values()) if callable(value))
    methods = tuple({id(method): method for method in marked if isinstance(method, Method)}.values())
    if not methods:
        raise InputError(f"{plugin.path}: it defines no estimator; put @sedan_cli.estimator above the function")
    return methods


def _code_digest(source: bytes, folder: Path) -> str:
    """A hash of the source and of the modules beside it that it imports."""
    digest = hashlib.sha256(source)
    for _, files in sorted(_local_imports(source, folder).items()):
        for file in files:
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def _local_imports(source: bytes, folder: Path) -> dict[str, list[Path]]:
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
