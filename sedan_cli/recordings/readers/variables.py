"""Find the snapshots among a file's variables, or join those that the user names."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.base.limits import MAX_SENSORS
from sedan_cli.base.names import fold, listed, natural_order, resolve
from sedan_cli.base.ramps import is_ramp
from sedan_cli.estimators.spectra.validation import is_hermitian
from sedan_cli.recordings.joining import in_sequence, side_by_side
from sedan_cli.recordings.options import ReadOptions
from sedan_cli.recordings.orientation import axes_holding, oriented
from sedan_cli.recordings.readers.reader import Opening
from sedan_cli.recordings.readers.samples import SAMPLE_RATE_NAMES, as_sample_rate, iq_pairs_by_name, joined
from sedan_cli.recordings.recording import Recording, StoredArray, require_fits, shape_text


@dataclass(frozen=True, eq=False)
class Variable:
    """A numeric array, of which only the shape has been read so far."""

    name: str
    shape: tuple[int, ...]
    open: Callable[[], StoredArray]
    is_link: bool = False  # another name for one of the others

    @cached_property
    def array(self) -> StoredArray:
        return self.open()

    def values(self) -> Array:
        require_fits(self.shape, self.array.entry_bytes)
        return self.array.corner(max(self.shape, default=1))

    @cached_property
    def sides(self) -> list[int]:
        return sorted(length for length in self.shape if length != 1)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def is_covariance(self) -> bool:
        square = len(self.sides) == 2 and self.sides[0] == self.sides[1] <= MAX_SENSORS
        return square and is_hermitian(self.array.corner(MAX_SENSORS).squeeze())


def choose(variables: Sequence[Variable], opening: Opening) -> Recording:
    options, own = opening.options, [variable for variable in variables if not variable.is_link]
    if not variables:
        raise InputError("it holds no numeric array")
    if options.variable is not None:
        chosen, why = _named(variables, options.variable), ""
    elif len(own) == 1:
        chosen, why = own, ""
    else:
        chosen = [_plausible(own, options)]
        why = f" (the one plausible {'matrix' if len(chosen[0].sides) == 2 else 'array'} among {len(own)} variables)"
    name = chosen[0].name if len(chosen) == 1 else options.variable
    recording = _assembled(chosen, opening, f"variable '{name}'{why}")
    return replace(recording, variable=name, sample_rate=recording.sample_rate or _sample_rate(variables, chosen[0]))


def choose_frames(arrays: Sequence[Variable], opening: Opening) -> Recording:
    """Unnamed arrays that were appended to one file. Those that fit together are one capture."""
    options = opening.options
    if len(arrays) == 1:
        if options.variable is not None:
            opening.warn("--variable has no effect on a file of one array")
        return oriented(arrays[0].array, options, opening.warn)
    data = [array for array in arrays if array.sides]
    shapes = {array.shape for array in data}
    if options.variable is not None or not (len(shapes) == 1 or _differ_along_one_axis(shapes)):
        return choose(arrays, opening)
    if len(data[0].sides) > 1 or len(shapes) > 1:
        return _assembled(data, opening, "appended arrays")
    # Vectors may be channels or snapshots, just as a matrix's rows may.
    rows = np.array([array.array.corner(array.size).ravel() for array in data])
    return oriented(StoredArray.of(rows, f"{len(data)} appended NumPy vectors as rows"), options, opening.warn)


def _differ_along_one_axis(shapes: set[tuple[int, ...]]) -> bool:
    return {len(shape) for shape in shapes} == {2} and any(
        len({shape[axis] for shape in shapes}) == 1 for axis in (0, 1)
    )


def _assembled(chosen: Sequence[Variable], opening: Opening, source: str) -> Recording:
    """Several vectors are channels, and several matrices or cubes are frames."""
    options = opening.options
    arrays = {variable.name: variable.array for variable in chosen}
    if options.iq_pairs and len(chosen) > 1 and (len(chosen[0].sides) == 1 or iq_pairs_by_name(list(arrays))):
        arrays, options = _paired(arrays), replace(options, iq_pairs=False)
    first = next(iter(arrays.values()))
    if len(arrays) == 1:
        return oriented(replace(first, description=f"{first.description}, {source}"), options, opening.warn)
    if len({len(variable.sides) for variable in chosen}) > 1 or not chosen[0].sides:
        raise InputError(f"these are neither all channels nor all frames: {_described(chosen)}")
    if len(chosen[0].sides) == 1:
        channels = {name: oriented(array, ReadOptions(sensors=1), opening.warn) for name, array in arrays.items()}
        description = f"{first.description}, {source}: a channel each from {listed(list(arrays), 12)}"
        return replace(side_by_side(channels, opening.warn), description=description)
    # One side is the same in all frames, and the first settles whether that is the sensors'.
    frames = [oriented(first, options, opening.warn)]
    frames += (
        oriented(array, replace(options, sensors=frames[0].sensors), opening.warn)
        for array in list(arrays.values())[1:]
    )
    return replace(in_sequence(frames), description=f"{frames[0].description}, {source}: {len(frames)} frames in turn")


def _paired(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """By their names where those say which is which, and else each with the next."""
    names = list(arrays)
    pairs = iq_pairs_by_name(names) or list(zip(range(0, len(names), 2), range(1, len(names), 2), strict=False))

    def join(real: StoredArray, imag: StoredArray) -> StoredArray:
        if real.shape != imag.shape or 2 * len(pairs) != len(names) or real.corner().dtype.kind == "c":
            raise InputError(f"--iq-pairs needs pairs of real variables of one shape, which {listed(names)} are not")
        return replace(real, fetch=lambda *box: joined(real.fetch(*box), imag.fetch(*box)), entry_bytes=16)

    return {f"{names[i]} + j{names[q]}": join(arrays[names[i]], arrays[names[q]]) for i, q in pairs}


def _named(variables: Sequence[Variable], typed: str) -> list[Variable]:
    """One name, a pattern with * and ?, or several of them with commas between."""
    by_name = {variable.name: variable for variable in variables}
    typed = typed.strip().strip("/")
    if typed in by_name:
        return [by_name[typed]]
    if "," in typed:
        return list(dict.fromkeys(variable for word in typed.split(",") for variable in _named(variables, word)))
    if "*" in typed or "?" in typed:
        pattern = re.escape(typed).replace(r"\*", ".*").replace(r"\?", ".")
        if not (matches := [name for name in by_name if re.fullmatch(pattern, name)]):
            raise InputError(f"no variable matches {typed!r}; it has {_described(variables)}")
        return [by_name[name] for name in sorted(matches, key=natural_order)]
    # Case tells variables apart, so a near match counts only where it is the only one.
    if len(alike := [name for name in by_name if name.casefold() == typed.casefold()]) > 1:
        raise InputError(f"the variable {typed!r} could be any of {', '.join(alike)}; mind the case")
    return [by_name[resolve(typed, by_name, "variable")]]


def _plausible(variables: Sequence[Variable], options: ReadOptions) -> Variable:
    arrays = [variable for variable in variables if len(variable.sides) > 1 and variable.size]
    if not arrays and len(vectors := [variable for variable in variables if _is_complex_vector(variable)]) == 1:
        return vectors[0]  # one snapshot, or one time series
    filters: list[Callable[[Variable], bool]] = [
        lambda variable: bool(axes_holding(variable.shape, options.sensors or 0)),
        lambda variable: not _looks_like_positions(variable, variables),
        lambda variable: variable.is_covariance == options.covariance,
        lambda variable: (
            len(variable.sides) > 2 or all(other.size < variable.size for other in arrays if len(other.sides) > 2)
        ),
    ]
    for keep in filters:
        if len(arrays) > 1:
            arrays = list(filter(keep, arrays)) or arrays
    larger = list(_larger_vectors(arrays[0], variables, options)) if len(arrays) == 1 else []
    if len(arrays) == 1 and not larger:
        return arrays[0]
    candidates = [*larger, *arrays] if arrays else variables
    problem = "several variables could be the data" if arrays else "no variable is a matrix"
    family = max(_families(candidates).items(), key=lambda item: len(item[1]))
    together = f", or --variable '{family[0][0]}' if those are parts of one capture" if len(family[1]) > 1 else ""
    raise InputError(f"{problem}: {_described(candidates)}; choose with --variable{together}")


def _larger_vectors(chosen: Variable, variables: Sequence[Variable], options: ReadOptions) -> Iterator[Variable]:
    """Those that hold more than it does, alone or with others of their length, and so may be the data."""
    if options.covariance and chosen.is_covariance:
        return
    by_length = defaultdict(list)
    for variable in variables:
        if len(variable.sides) == 1 and not (variable.size > chosen.size / 64 and _is_axis(variable)):
            by_length[variable.size].append(variable)
    for length, vectors in by_length.items():
        is_ruled_out = (
            options.sensors not in (None, len(vectors)) and options.sensors in chosen.sides and chosen.sides[0] > 3
        )
        if length * len(vectors) > chosen.size and not is_ruled_out:
            yield from vectors


def _is_complex_vector(variable: Variable) -> bool:
    return len(variable.sides) == 1 and variable.size > 0 and variable.array.corner().dtype.kind == "c"


def _is_axis(vector: Variable) -> bool:
    """True for times, frequencies and the like, which rise in equal steps."""
    return is_ramp(vector.array.corner(32).ravel(), 4)


def _looks_like_positions(variable: Variable, variables: Sequence[Variable]) -> bool:
    """Two or three real coordinates for each sensor of some larger array."""
    if len(variable.sides) != 2 or variable.sides[0] > 3:
        return False
    sensors = variable.sides[1]
    larger = [other for other in variables if sensors in other.sides and other.sides != variable.sides]
    # The sensors must not be that array's longest side, or three real channels beside their time axis would match.
    fits = any(len(other.sides) > 1 and (sensors <= 512 or sensors < other.sides[-1]) for other in larger)
    return fits and variable.array.corner().dtype.kind != "c"


def _sample_rate(variables: Sequence[Variable], beside: Variable) -> float | None:
    """From a scalar such as ``fs``: in the data's own struct or group, or else at the top."""
    homes = (re.sub(r"[^./]*$", "", beside.name), "")
    named = [
        v
        for home in homes
        for v in variables
        if v.size == 1 and v.name.startswith(home) and fold(v.name[len(home) :]) in SAMPLE_RATE_NAMES
    ]
    return as_sample_rate(named[0].array.corner()) if named else None


def _families(variables: Sequence[Variable]) -> dict[tuple[str, tuple[int, ...]], list[Variable]]:
    """Those of one shape whose names differ only in a number, by the pattern that takes them all."""
    families = defaultdict(list)
    for variable in variables:
        families[re.sub(r"\d+", "*", variable.name), variable.shape].append(variable)
    return families


def _described(variables: Sequence[Variable]) -> str:
    """The largest first, and a long family as one entry."""
    entries = []
    for (_, shape), family in sorted(_families(variables).items(), key=lambda item: -len(item[1]) * item[1][0].size):
        names = sorted((variable.name for variable in family), key=natural_order)
        if len(names) > 4:
            entries.append(f"{names[0]} … {names[-1]} ({len(names)} of {shape_text(shape)})")
        else:
            entries += (f"{name} ({shape_text(shape)})" for name in names)
    return listed(entries)
