"""Users' own estimators: the decorator, what the function sees, and package entry points."""

import inspect
import re
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, describe
from sedan_cli.estimators.directions.waves import Waves
from sedan_cli.estimators.method import COMMON_OPTIONS, Method, Option, OptionValue
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.validation import as_double
from sedan_cli.estimators.verdict import Verdict

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

ENTRY_POINT_GROUP = "sedan.estimators"
Function = TypeVar("Function", bound=Callable[..., Any])


class Observation:
    """One matrix and its decomposition. The arrays are the estimator's own copies."""

    def __init__(self, data: Decomposition) -> None:
        self._data = data
        self.n_sensors, self.n_snapshots = data.snapshots.shape[1:]

    @cached_property
    def x(self) -> Array:
        """Sensors × snapshots."""
        return as_double(self._data.snapshots[0]).copy()

    @cached_property
    def eigenvalues(self) -> Array:
        """The non-zero eigenvalues of XXᴴ/N, largest first."""
        return self._data.eigenvalues[0].copy()

    @cached_property
    def eigenvectors(self) -> Array:
        """One column for each eigenvalue."""
        return self._data.eigenvectors[0].copy()

    @cached_property
    def positions(self) -> Array:
        """Sensors × (x, y), in wavelengths. A half-wavelength line where none were given."""
        return self._data.layout.points.copy()


@overload
def estimator(name: Function, /) -> Function: ...
@overload
def estimator(name: str | None = None, *, assumes: str = ...) -> Callable[[Function], Function]: ...
def estimator(name: Any = None, *, assumes: str = "not stated") -> Any:
    """Mark a function as an estimator, under ``name`` or its own.

    It takes an `Observation` and returns a count, or a count and its scores for k = 1, 2, …, or
    ``{"count": k, "angles_deg": [...]}`` with directions of its own. Further arguments
    need defaults and become its options; one called ``max_sources`` receives the largest count to consider.
    """
    if callable(name):
        return estimator()(name)

    def mark(function: Function) -> Function:
        function.sedan_method = _as_method(function, name or function.__name__, assumes)  # type: ignore[attr-defined]
        return function

    return mark


def method_of(function: Callable[..., Any], name: str | None = None) -> Method:
    """The estimator that a function stands for, whether decorated or not."""
    marked = getattr(function, "sedan_method", None)
    if marked is None:
        return _as_method(function, name or "custom", "not stated")
    return _as_method(function, name or marked.name, marked.assumes)


@cache
def installed() -> "EntryPoints":
    from importlib.metadata import entry_points

    return entry_points(group=ENTRY_POINT_GROUP)


def installed_names() -> list[str]:
    return sorted(installed().names)


@cache
def load_installed(name: str) -> Method:
    entry = installed()[name]
    try:
        return method_of(entry.load(), name)
    except Exception as error:
        raise InputError(
            f"the installed estimator {name!r} ({entry.value}) fails to load: {describe(error)}"
        ) from error


def _as_method(function: Callable[..., Any], name: str, assumes: str) -> Method:
    if not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(f"the estimator name {name!r} may hold only letters, digits and _ . + -")
    parameters = list(inspect.signature(function).parameters.values())
    if not parameters:
        raise InputError(f"the estimator {name!r} must take the observation as its first argument")
    wants_cap = any(parameter.name == "max_sources" for parameter in parameters[1:])
    options = {}
    for parameter in parameters[1:]:
        if parameter.name == "max_sources" or parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        if parameter.name in (*COMMON_OPTIONS, "method", "label"):
            raise InputError(f"the estimator {name!r} cannot have an option {parameter.name!r}; rename it")
        if not isinstance(parameter.default, bool | int | float | str | None):
            raise InputError(f"the argument {parameter.name!r} of {name!r} needs a number, text or flag as default")
        # A default of 3 does not mean that 2.5 is wrong.
        kind = None if parameter.default is None or type(parameter.default) is int else type(parameter.default)
        options[parameter.name] = Option(kind, parameter.default)

    def call(data: Decomposition, max_sources: int, /, **settings: OptionValue) -> Verdict:
        if wants_cap:
            settings["max_sources"] = max_sources
        return _verdict(name, function(Observation(data), **settings))

    return Method(name, call, name, assumes, "a plugin", options, is_plugin=True, needs="snapshots")


def _verdict(name: str, answer: Any) -> Verdict:
    count, scores, angles = answer, (), None
    if isinstance(answer, tuple) and len(answer) == 2:
        count, scores = answer
    elif isinstance(answer, Mapping) and "count" in answer and answer.keys() <= {"count", "scores", "angles_deg"}:
        count, scores, angles = answer["count"], answer.get("scores", ()), answer.get("angles_deg")
    if isinstance(count, bool) or not isinstance(count, Real) or not 0 <= float(count) < 2**31 or float(count) % 1:
        raise TypeError(f"{name} returned {count!r:.60}, which is not a count")
    waves = None
    if angles is not None:
        angles = np.sort(np.array(angles, dtype=float).ravel())
        if len(angles) != count or not np.isfinite(angles).all():
            raise TypeError(f"{name} returned {len(angles)} angles for a count of {count}; give a finite one for each")
        waves = [Waves(angles, None)]
    return Verdict(np.array([int(float(count))]), [np.array(scores, dtype=float)], 1, None, waves=waves)
