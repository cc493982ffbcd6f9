"""Make a recording of a file's variables: the one that holds the snapshots, or those that the user names."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sedan_cli.base.errors import InputError
from sedan_cli.base.text import fold, listed, natural_order
from sedan_cli.recordings.joining import in_sequence, side_by_side
from sedan_cli.recordings.options import ReadOptions
from sedan_cli.recordings.orientation import oriented
from sedan_cli.recordings.readers.plausible import plausible, without_companions
from sedan_cli.recordings.readers.reader import Opening
from sedan_cli.recordings.readers.samples import SAMPLE_RATE_NAMES, as_sample_rate, iq_pairs_by_name, joined
from sedan_cli.recordings.readers.variables import Variable, described, named
from sedan_cli.recordings.recording import Recording, StoredArray


def choose(variables: Sequence[Variable], opening: Opening) -> Recording:
    options, own = opening.options, [variable for variable in variables if not variable.is_link]
    if not variables:
        raise InputError("it holds no numeric array")
    if options.variable is not None:
        chosen, why = named(variables, options.variable), ""
    elif len(own) == 1:
        chosen, why = own, ""
    else:
        chosen = [plausible(own, options)]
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
    candidates = [array for array in arrays if array.sides]
    data = without_companions(candidates, options)
    shapes = {array.shape for array in data}
    fit_together = (len(shapes) == 1 or _differ_along_one_axis(shapes)) and len({a.is_complex for a in data}) == 1
    if options.variable is not None or not fit_together or len(data) == 1 < len(candidates):
        return choose(arrays, opening)
    if len(data) < len(candidates):
        others = sorted(set(candidates) - set(data), key=lambda array: natural_order(array.name))
        opening.warn(f"passed over {described(others)} as positions or covariances; --variable 'array*' joins all")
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
        raise InputError(f"these are neither all channels nor all frames: {described(chosen)}")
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


def _sample_rate(variables: Sequence[Variable], beside: Variable) -> float | None:
    """From a scalar such as ``fs``: in the data's own struct or group, or else at the top."""
    homes = (re.sub(r"[^./]*$", "", beside.name), "")
    rates = [
        v
        for home in homes
        for v in variables
        if v.size == 1 and v.name.startswith(home) and fold(v.name[len(home) :]) in SAMPLE_RATE_NAMES
    ]
    return as_sample_rate(rates[0].array.corner()) if rates else None
