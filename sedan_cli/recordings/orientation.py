"""Find the sensors among an array's axes. The other axes are snapshots."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.recordings.doubts import Doubt
from sedan_cli.recordings.options import ReadOptions
from sedan_cli.recordings.readers.samples import joined
from sedan_cli.recordings.recording import Recording, StoredArray, shape_text

# With this many more rows than columns, the rows can only be snapshots.
TALL = 16


def oriented(array: StoredArray, options: ReadOptions, warn: Warn) -> Recording:
    if options.iq_pairs:
        array = _paired(array, options)
    array = _at_least_a_matrix(array)
    doubts = list(array.doubts)
    axes, where = _sensor_axes(array, options, warn, doubts)
    return replace(along(array, axes, f"{array.description}, sensors {where}"), doubts=tuple(doubts))


def along(array: StoredArray, across: Sequence[int], description: str) -> Recording:
    """Make the recording whose sensors lie ``across`` those axes, counted from 0. The first changes slowest."""
    slowest_first = sorted(range(len(array.shape)), reverse=array.first_axis_fastest)
    in_time = [axis for axis in slowest_first if axis not in across]
    sensors = math.prod(array.shape[axis] for axis in across)
    lengths = [array.shape[axis] for axis in in_time]

    def piece(box: tuple[slice, ...]) -> Array:
        chosen = dict(zip(in_time, box, strict=True))
        values = array.fetch(*(chosen.get(axis, slice(None)) for axis in range(len(array.shape))))
        return values.transpose(*across, *in_time).reshape(sensors, values.size // max(sensors, 1))

    def fetch(start: int, stop: int) -> Array:
        pieces = list(map(piece, _boxes(lengths, start, stop)))
        return pieces[0] if len(pieces) == 1 else np.hstack(pieces)

    return Recording(
        sensors, math.prod(lengths), fetch, description, array.entry_bytes, array.variable, array.sample_rate
    )


def axes_holding(shape: Sequence[int], sensors: int) -> list[tuple[int, ...]]:
    """Find the fewest axes, counted from 0, that together have so many entries; each such choice."""
    long = [axis for axis, length in enumerate(shape) if length != 1]
    for size in range(1, min(len(long), 4)):
        if found := [
            axes for axes in itertools.combinations(long, size) if math.prod(shape[a] for a in axes) == sensors
        ]:
            return found
    return []


def _boxes(lengths: Sequence[int], start: int, stop: int) -> Iterator[tuple[slice, ...]]:
    """Cover a range of the flattened axes with a few boxes, each of which is one run of it."""
    if not lengths:
        yield ()
        return
    whole_inner_axes = [slice(None)] * (len(lengths) - 1)
    if len(lengths) == 1 or start >= stop:
        yield (slice(start, stop), *whole_inner_axes)
        return
    inner = math.prod(lengths[1:])
    while start < stop:
        index, within = divmod(start, inner)
        if within == 0 and stop - start >= inner:
            yield (slice(index, stop // inner), *whole_inner_axes)
            start = stop // inner * inner
        else:
            end = min(stop, (index + 1) * inner)
            yield from ((slice(index, index + 1), *box) for box in _boxes(lengths[1:], within, end - index * inner))
            start = end


def _at_least_a_matrix(array: StoredArray) -> StoredArray:
    """Turn a vector into a row."""
    added = max(2 - len(array.shape), 0)
    if not added:
        return array

    def fetch(*box: slice) -> Array:
        return np.atleast_2d(array.fetch(*box[added:]))[box[0]]

    return replace(array, shape=(1,) * added + array.shape, fetch=fetch)


def _sensor_axes(
    array: StoredArray, options: ReadOptions, warn: Warn, doubts: list[Doubt]
) -> tuple[Sequence[int], str]:
    shape = array.shape
    long = [axis for axis, length in enumerate(shape) if length != 1 or len(shape) == 2]
    if options.sensor_axis:
        axes = [axis - 1 for axis in options.sensor_axis]
        if max(axes) >= len(shape) or len(axes) == len(shape):
            raise InputError(f"the array is {shape_text(shape)}; --sensor-axis must name some of its axes, from 1")
    elif len(long) <= 2:
        rows, columns = [*(axis for axis in range(len(shape)) if axis not in long), *long][-2:]
        in_rows = _sensors_are_rows(shape[rows], shape[columns], options.sensors_in or array.sensors_in, options)
        if in_rows and shape[rows] > shape[columns] and not (options.sensors or options.sensors_in or array.sensors_in):
            cause = f"the {shape_text(shape)} matrix has more rows than columns, and its rows were taken as sensors"
            warn(
                f"{cause}; pass --sensors {shape[columns]} if they are snapshots, or --sensors {shape[rows]} to confirm"
            )
            doubts.append(Doubt(cause, {"sensors": shape[columns]}))
        return ([rows], "in rows") if in_rows else ([columns], "in columns")
    else:
        axes = sorted(_cube_axes(shape, options), reverse=array.first_axis_fastest)
    unpaired = [axis for axis in long if shape[axis] == 2 and axis not in axes]
    if len(long) > 2 and unpaired and array.corner().dtype.kind != "c":
        cause = f"the array is {shape_text(shape)} and real, so axis {unpaired[-1] + 1} may hold I and Q"
        if not options.sensor_axis:
            raise InputError(f"{cause}: pass --iq-pairs if it does, or else --sensor-axis {_numbered(axes)}")
        doubts.append(Doubt(cause, {"iq_pairs": True}))
    return axes, f"along axis {_numbered(axes)} of {shape_text(shape)}"


def _cube_axes(shape: tuple[int, ...], options: ReadOptions) -> list[int]:
    found = axes_holding(shape, options.sensors) if options.sensors else []
    if len(found) == 1 and not options.sensors_in:
        return list(found[0])
    if options.sensors_in:
        advice = "it has no rows and columns for --sensors-in; pass --sensor-axis"
    elif found:
        advice = (
            f"pass {' or '.join(f'--sensor-axis {_numbered(axes)}' for axes in found)}, whichever holds the sensors"
        )
    elif options.sensors:
        advice = f"--sensors {options.sensors} fits none of its axes"
    else:
        advice = "say where the sensors are with --sensors or --sensor-axis"
        if 2 in shape:
            advice += ", and --iq-pairs for I and Q"
    raise InputError(f"the array is {shape_text(shape)}: {advice}")


def _sensors_are_rows(rows: int, columns: int, sensors_in: str | None, options: ReadOptions) -> bool:
    if options.sensors_in or (sensors_in and options.sensors is None):
        return sensors_in == "rows"
    if options.sensors is not None:
        if options.sensors not in (rows, columns):
            raise InputError(f"--sensors {options.sensors} fits neither side of its {rows} × {columns} matrix")
        return options.sensors == rows
    return rows < TALL * columns


def _paired(array: StoredArray, options: ReadOptions) -> StoredArray:
    """Join neighbours along one axis into complex numbers. An axis of just I and Q is left with length 1."""
    if array.corner().dtype.kind == "c":
        raise InputError("--iq-pairs joins real numbers, and these are complex already")
    axis = _pair_axis(array.shape, options)
    shape = tuple(length // 2 if index == axis else length for index, length in enumerate(array.shape))

    def fetch(*box: slice) -> Array:
        wanted = range(shape[axis])[box[axis]]
        parts = array.fetch(*box[:axis], slice(2 * wanted.start, 2 * wanted.stop), *box[axis + 1 :])
        in_turn = np.moveaxis(parts, axis, 0)
        return joined(np.moveaxis(in_turn[0::2], 0, axis), np.moveaxis(in_turn[1::2], 0, axis))

    description = f"{array.description}, I and Q paired along axis {axis + 1}"
    return replace(array, shape=shape, fetch=fetch, description=description, entry_bytes=max(2 * array.entry_bytes, 8))


def _pair_axis(shape: tuple[int, ...], options: ReadOptions) -> int:
    long = [axis for axis, length in enumerate(shape) if length != 1]
    twos = [axis for axis in long if shape[axis] == 2 and axis + 1 not in (options.sensor_axis or ())]
    doubled = [axis for axis in long if shape[axis] == 2 * (options.sensors or 0)]
    if twos and (len(long) > 2 or options.sensors != 2):
        return twos[-1]
    if len(long) == 2 and len(doubled) == 1 and options.sensors not in shape:
        return doubled[0]
    if not long or shape[long[-1]] % 2:
        raise InputError(f"I/Q pairs need an axis of 2, or an even last axis, and the array is {shape_text(shape)}")
    if (
        len(long) == 2
        and options.sensors is None
        and shape[long[0]] < TALL * shape[long[1]]
        and shape[long[0]] % 2 == 0
    ):
        rows = shape[long[0]]
        raise InputError(
            f"the {shape_text(shape)} matrix may pair its rows or its columns; pass --sensors {rows // 2} if rows are "
            f"I, Q, I, Q, …, or --sensors {rows} if I and Q alternate along each row"
        )
    return long[-1]


def _numbered(axes: Sequence[int]) -> str:
    return ",".join(str(axis + 1) for axis in axes)
