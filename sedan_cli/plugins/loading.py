"""Load users' estimators and noise models."""

import inspect
import pickle
import sys
import traceback
import types
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from sedan_cli.base.errors import InputError, describe
from sedan_cli.base.names import fold
from sedan_cli.estimators.custom import method_of
from sedan_cli.estimators.method import Method
from sedan_cli.estimators.registry import RESERVED_NAMES
from sedan_cli.plugins.fingerprints import code_digest, local_imports, pickle_digest
from sedan_cli.scenes.noise import NOISE_MODELS, NoiseModel

_OTHER_LANGUAGES = {".m": "MATLAB or Octave", ".mlx": "MATLAB", ".r": "R", ".jl": "Julia", ".c": "C", ".cpp": "C++"}


class Contents(NamedTuple):
    methods: tuple[Method, ...]
    noise_models: dict[str, NoiseModel]


@dataclass(frozen=True)
class Plugin:
    """The code travels with each batch, so workers need no copy and an edit during a run changes nothing."""

    name: str
    source: bytes = field(repr=False)
    digest: str

    def load(self) -> Contents:
        raise NotImplementedError

    def noise_model(self, name: str) -> NoiseModel:
        return _loaded(self).noise_models[name]


class PluginFile(Plugin):
    """Its name is its path."""

    def load(self) -> Contents:
        defined = [value for value in vars(_run_file(self)).values() if callable(value)]
        marked = (getattr(value, "sedan_method", None) for value in defined)
        methods = tuple({id(method): method for method in marked if isinstance(method, Method)}.values())
        noises = (getattr(value, "sedan_noise", None) for value in defined)
        contents = Contents(methods, {model.title: model for model in noises if isinstance(model, NoiseModel)})
        if not any(contents):
            raise InputError(
                f"{self.name}: it defines no estimator or noise model; put @sedan_cli.estimator or "
                "@sedan_cli.noise_model above the function"
            )
        return contents


@dataclass(frozen=True)
class PluginFunction(Plugin):
    """A function of the calling program, as from a notebook's cell. Its source is its pickle."""

    origin: str | None  # the file that an error should name, which the pickle leaves out

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "PluginFunction":
        import cloudpickle

        name = _name_of(function)
        try:
            source = cloudpickle.dumps(function)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to the workers, because of something that it uses: {describe(error)}"
            ) from error
        origin = inspect.getfile(function) if inspect.isfunction(function) else None
        return cls(name, source, pickle_digest(source), origin)

    def load(self) -> Contents:
        function = pickle.loads(self.source)
        if self.origin and inspect.isfunction(function):
            function.__code__ = function.__code__.replace(co_filename=self.origin)
        if noise := getattr(function, "sedan_noise", None):
            return Contents((), {self.name: noise})
        return Contents((method_of(function, self.name),), {})


@dataclass(frozen=True)
class LocalFunction(Plugin):
    """An estimator that runs in the calling process alone, and so need not be one that can be pickled."""

    function: Callable[..., Any]

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "LocalFunction":
        return cls(_name_of(function), b"", "", function)

    def load(self) -> Contents:
        return Contents((method_of(self.function, self.name),), {})


def read_plugins(paths: Iterable[Path]) -> list[PluginFile]:
    plugins = []
    for path in dict.fromkeys(path.resolve() for path in paths):
        try:
            source = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot read the plugin: {error.strerror}") from error
        if language := _OTHER_LANGUAGES.get(path.suffix.lower()):
            raise InputError(
                f"{path}: a plugin is a Python file, and this is {language}. To score it, write the matrices with "
                "'sedan simulate', count them there, and pass the counts to 'sedan score --counts'"
            )
        plugins.append(PluginFile(str(path), source, code_digest(source, path.parent)))
    return plugins


def load_methods(plugins: Iterable[Plugin]) -> list[Method]:
    taken = set(RESERVED_NAMES)
    methods = []
    for plugin in plugins:
        for method in _loaded(plugin).methods:
            if fold(method.name) in taken:
                raise InputError(f"{plugin.name}: there is already an estimator called {method.name!r}; rename yours")
            taken.add(fold(method.name))
            methods.append(method)
    return methods


def noise_plugins(plugins: Iterable[Plugin]) -> dict[str, Plugin]:
    """The plugin of each of the users' noise models."""
    found: dict[str, Plugin] = {}
    for plugin in plugins:
        for name in _loaded(plugin).noise_models:
            if fold(name) in map(fold, (*NOISE_MODELS, *found)):
                raise InputError(f"{plugin.name}: there is already a noise model called {name!r}; rename yours")
            found[name] = plugin
    return found


def _name_of(function: Callable[..., Any]) -> str:
    if noise := getattr(function, "sedan_noise", None):
        return noise.title
    own_name = getattr(function, "__name__", "")
    goes_by_it = own_name.isidentifier() and not hasattr(function, "sedan_method")
    return method_of(function, own_name if goes_by_it else None).name


@cache
def _loaded(plugin: Plugin) -> Contents:
    return plugin.load()


def _run_file(plugin: PluginFile) -> types.ModuleType:
    folder = Path(plugin.name).parent
    if code_digest(plugin.source, folder) != plugin.digest:
        raise InputError(f"{plugin.name}: a module that it imports from its own folder is missing here or has changed")
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    # A long-lived cluster worker may hold an earlier run's copy of a helper.
    for name in local_imports(plugin.source, folder):
        for loaded in [key for key in sys.modules if key.partition(".")[0] == name]:
            if Path(getattr(sys.modules[loaded], "__file__", None) or "/").is_relative_to(folder):
                del sys.modules[loaded]
    module = types.ModuleType(f"sedan_plugin_{plugin.digest}")
    module.__file__ = plugin.name
    sys.modules[module.__name__] = module
    # Bytecode is matched to its source by the second, so a quick edit of a helper could go unseen.
    writes_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(plugin.source, plugin.name, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == plugin.name]
        where = f"line {lines[-1]}: " if lines else ""
        raise InputError(f"{plugin.name}: {where}the plugin fails to load: {describe(error)}") from error
    finally:
        sys.dont_write_bytecode = writes_bytecode
    return module
