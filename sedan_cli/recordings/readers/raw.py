"""Samples without a header: each snapshot's sensors side by side, or one channel after the other."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.recordings.orientation import along
from sedan_cli.recordings.readers.binary import read_box
from sedan_cli.recordings.readers.reader import Opening, Reader
from sedan_cli.recordings.recording import Recording, StoredArray

_SIGMF_NAME = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_(le|be))?")
# A NumPy name is that of one part of an I/Q pair, or of the pair.
_OTHER_NAMES = {
    **dict.fromkeys(["complex64", "float32", "fc32", "gr_complex"], "cf32"),
    **dict.fromkeys(["complex128", "float64", "fc64"], "cf64"),
    **{name: f"ci{bits}" for bits in (8, 16, 32) for name in (f"int{bits}", f"sc{bits}", f"cs{bits}")},
    **{f"uint{bits}": f"cu{bits}" for bits in (8, 16, 32)},
}


class SampleType(NamedTuple):
    name: str
    part: np.dtype[Any]
    is_complex: bool

    @property
    def size(self) -> int:
        return self.part.itemsize * (1 + self.is_complex)


def sample_type(typed: str) -> SampleType:
    name = _OTHER_NAMES.get(typed.lower(), typed.lower())
    match = _SIGMF_NAME.fullmatch(name)
    if not match:
        raise InputError(
            f"unknown dtype {typed!r}; use complex64, complex128, int16, int8 or uint8 for I/Q pairs, "
            "or a SigMF name such as ci16_be or rf32"
        )
    kind, part, order = match.groups()
    return SampleType(name, np.dtype(f"{'>' if order == 'be' else '<'}{part[0]}{int(part[1:]) // 8}"), kind == "c")


def whole_snapshots(size: int, sample: SampleType, sensors: int, advice: str = "") -> int:
    snapshots, left_over = divmod(size, sample.size * sensors)
    if left_over or size < 0:
        raise InputError(
            f"its {size:,} bytes are not a whole number of snapshots of {sensors} × {sample.name} "
            f"({sample.size * sensors} bytes each): it is truncated, or the sensors or dtype are wrong"
            + advice.format(left_over)
        )
    return snapshots


def open_raw(
    path: Path,
    sample: SampleType,
    sensors: int,
    offset: int,
    snapshots: int,
    is_planar: bool = False,
    centre: float | None = None,
) -> Recording:
    """Open samples without a header.

    Unsigned samples are taken about ``centre`` where the format fixes it, and else about half their range.
    """
    shape = (sensors, snapshots) if is_planar else (snapshots, sensors)
    half_range = 2.0 ** (8 * sample.part.itemsize - 1) if centre is None and sample.part.kind == "u" else 0

    def fetch(*box: slice) -> Array:
        stored = read_box(path, offset, (*shape, 1 + sample.is_complex), sample.part, (*box, slice(None)))
        if sample.part.kind != "f" or not sample.part.isnative:
            stored = stored.astype(np.result_type(sample.part.newbyteorder("="), np.float32))
        if zero := centre or half_range:
            stored -= zero
        return (stored.view(np.result_type(stored.dtype, np.complex64)) if sample.is_complex else stored)[..., 0]

    description = f"raw {sample.name} samples"
    if is_planar:
        description += ", channel after channel"
    array = StoredArray(shape, fetch, description, max(sample.size, 8))
    return replace(along(array, [0 if is_planar else 1], description), half_range=half_range)


def _open(path: Path, opening: Opening) -> Recording:
    options = opening.options
    if options.sensors is None:
        raise InputError("raw samples need --sensors as well as --dtype")
    sample, offset, size = sample_type(options.dtype or "complex64"), options.offset or 0, path.stat().st_size
    if offset >= size:
        raise InputError(f"--offset {offset} skips all of its {size:,} bytes")
    # With --iq-pairs, real samples are I and Q in turn.
    sensors = options.sensors * (2 if options.iq_pairs and not sample.is_complex else 1)
    advice = "" if offset else "; if it has a header, skip that with --offset, as in --offset {}"
    return open_raw(
        path,
        sample,
        sensors,
        offset,
        whole_snapshots(size - offset, sample, sensors, advice),
        options.sensors_in == "rows",
    )


RAW = Reader("raw", _open, flags=("dtype", "offset", "sensors_in"))
