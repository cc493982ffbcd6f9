"""The flags of ``sedan estimate``, which are also the keywords of `read` and `estimate_file`."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from sedan_cli.base.arrays import MAX_SENSORS
from sedan_cli.base.errors import InputError
from sedan_cli.base.keywords import (
    as_flag,
    code,
    given_names,
    key_values,
    number,
    one_of,
    parsers_of,
    path,
    several,
    switch,
    text,
    unchecked,
    whole,
)
from sedan_cli.base.numbers import UNSIGNED
from sedan_cli.base.text import plain

_PREFIXES = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9}
# Each flag on the left makes sense only with that on the right.
_GOES_WITH = {"hop": "window", "snapshots": "covariance", "fft_size": "frequency", "spacing": "line_array"}
_NEED_SNAPSHOTS = ("window", "frequency", "remove_mean", "drop_nan", "channel_files", "analytic", "sample_rate")
_OVERRULED_BY = (
    ("analytic", "frequency"),
    ("analytic", "iq_pairs"),
    ("sensor_axis", "sensors_in"),
    ("spacing", "positions"),
)


def _numbering(value: Any) -> tuple[int, ...]:
    """Read channels or axes from 1: a list, or text such as 2-5,7."""
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    numbers: list[int] = []
    for part in map(str, value) if is_list else plain(str(value)).split(","):
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:[-:]\s*([0-9]{1,9})\s*)?", part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if min(first, last) < 1 or max(first, last) > MAX_SENSORS:
            raise InputError(f"{part.strip()!r} is not a number or range; write 2-5,7, counting from 1")
        step = 1 if first <= last else -1
        numbers += range(first, last + step, step)
    if not numbers:
        raise InputError("the list is empty")
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{value} names one twice")
    return tuple(numbers)


def _hertz(value: Any) -> float:
    """Read a frequency such as 48000, 2.4e6 or 48k."""
    found = re.fullmatch(f"({UNSIGNED}) ?([kMG]?)(?:[Hh]z)?", str(value).strip())
    if not found or math.isinf(float(found[1])):
        raise InputError(f"{value!r} is not a frequency such as 48000 or 2.4M")
    return float(found[1]) * _PREFIXES[found[2]]


def _rate(value: Any) -> float:
    if not _hertz(value):
        raise InputError("must be above 0")
    return _hertz(value)


def _band(value: Any) -> tuple[float, float]:
    edges = re.split(r"[:-]", plain(value)) if isinstance(value, str) else np.ravel(value).tolist()
    if len(edges) != 2:
        raise InputError(f"write LOW:HIGH in Hz, as in 300:4000, not {value!r}")
    return _hertz(edges[0]), _hertz(edges[1])


def _background(value: Any) -> slice | tuple[Path, ...] | None:
    """Read a stretch of snapshots such as 0:5000, or a file's name, or one for each channel."""
    if hasattr(value, "shape"):
        raise InputError("expected a file's name or a stretch such as '0:5000'; for samples in memory, call 'estimate'")
    paths = several(path)(value)
    found = paths and len(paths) == 1 and re.fullmatch(r"\s*([0-9]{0,18})\s*:\s*([0-9]{0,18})\s*", str(paths[0]))
    if not found or paths[0].exists():
        return paths
    return slice(*(int(end) if end else None for end in found.groups()))


def _dtype(value: Any) -> str:
    """Read a name, or one of NumPy's types."""
    if not isinstance(value, type | np.dtype):
        return text(value)
    if np.dtype(value).byteorder == ">":
        raise InputError("give a big-endian type by its SigMF name, such as ci16_be")
    return np.dtype(value).name


def _method(value: Any) -> str | Callable[..., Any]:
    return value if callable(value) else text(os.fspath(value) if isinstance(value, os.PathLike) else value)


def _method_options(value: Any) -> Mapping[str, Any] | None:
    """Read a mapping, or texts such as covariance=tyler."""
    return (value if isinstance(value, Mapping) else key_values(several(text)(value) or ())) or None


@dataclass(frozen=True)
class ReadOptions:
    """How to make snapshots of a file. Axes and channels count from 1."""

    sensors: Annotated[int | None, whole(1)] = None
    sensors_in: Annotated[str | None, one_of(("rows", "columns"), "orientation")] = None
    sensor_axis: Annotated[tuple[int, ...] | None, _numbering] = None
    variable: Annotated[str | None, text] = None
    trial: Annotated[int | None, whole(0)] = None
    dtype: Annotated[str | None, _dtype] = None
    offset: Annotated[int | None, whole(0)] = None
    iq_pairs: Annotated[bool, switch] = False
    channel_files: Annotated[bool, switch] = False
    channels: Annotated[tuple[int, ...] | None, _numbering] = None
    sample_rate: Annotated[float | None, _rate] = None
    covariance: Annotated[bool, switch] = False
    analytic: Annotated[bool, switch] = False
    frequency: Annotated[float | None, number(-1e15, 1e15)] = None
    fft_size: Annotated[int | None, whole(2, 1 << 22)] = None
    in_windows: bool = False  # no flag; then the scene may change along the recording
    shared_flags: frozenset[str] = frozenset()  # no flag; those that apply to some of several files


@dataclass(frozen=True)
class CountOptions:
    """How to clean the snapshots and count."""

    method: Annotated[str | Callable[..., Any] | None, _method] = None
    plugin: Annotated[tuple[Any, ...] | None, several(code)] = None
    plot: Annotated[Path | None, path] = None
    snapshots: Annotated[int | None, whole(2)] = None
    background: Annotated[slice | tuple[Path, ...] | None, _background] = None
    as_recorded: Annotated[bool, switch] = False
    remove_mean: Annotated[bool, switch] = False
    drop_nan: Annotated[bool, switch] = False
    window: Annotated[int | None, whole(1)] = None
    hop: Annotated[int | None, whole(1)] = None
    band: Annotated[tuple[float, float] | None, _band] = None
    line_array: Annotated[bool, switch] = False
    positions: Annotated[Any, unchecked] = None
    spacing: Annotated[float | None, number(1e-12, 1e12)] = None
    wavelength: Annotated[float | None, number(1e-12, 1e12)] = None
    directions: Annotated[bool, switch] = False
    # The method checks the rest.
    forward_backward: Annotated[bool, switch] = False
    smoothing: Annotated[int | str | None, unchecked] = None
    min_sources: Annotated[int | str | None, unchecked] = None
    max_sources: Annotated[int | str | None, unchecked] = None
    dynamic_range: Annotated[float | str | None, unchecked] = None
    weak_sources: Annotated[bool, switch] = False
    exact: Annotated[bool, switch] = False
    option: Annotated[Mapping[str, Any] | None, _method_options] = None


def require_consistent(*options: ReadOptions | CountOptions) -> None:
    given = set().union(*map(given_names, options))
    for name, needed in _GOES_WITH.items():
        if name in given and needed not in given:
            raise InputError(f"{as_flag(name)} goes with {as_flag(needed)}")
    if "wavelength" in given and not given & {"positions", "spacing"}:
        raise InputError("--wavelength goes with --positions or --spacing, which are then in its unit")
    for name in _NEED_SNAPSHOTS:
        if {name, "covariance"} <= given:
            raise InputError(f"{as_flag(name)} needs snapshots, so it cannot be used with --covariance")
    for name, other in _OVERRULED_BY:
        if {name, other} <= given:
            raise InputError(f"{as_flag(name)} has no effect beside {as_flag(other)}; keep one")


def with_flags(message: str) -> str:
    """Spell as flags the keywords that an estimator names, so that `dynamic_range_db=20` is --dynamic-range 20."""
    keywords = "|".join([*parsers_of(ReadOptions), *parsers_of(CountOptions)])
    return re.sub(
        f"`({keywords})(?:_db)?(=[^`]+)?`",
        lambda found: as_flag(found[1]) + (found[2] or "").replace("=", " "),
        message,
    )
