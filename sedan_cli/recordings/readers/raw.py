"""Headerless samples, with the sensors of each snapshot side by side."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.errors import InputError
from sedan_cli.recordings.readers.reader import Reader
from sedan_cli.recordings.recording import ReadOptions, Recording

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


def whole_snapshots(size: int, sample: SampleType, sensors: int) -> int:
    snapshots, left_over = divmod(size, sample.size * sensors)
    if left_over:
        raise InputError(
            f"its {size:,} bytes are no whole number of snapshots of {sensors} × {sample.name} "
            f"({sample.size * sensors} bytes each): it is truncated, or the sensors or dtype are wrong"
        )
    return snapshots


def open_raw(path: Path, sample: SampleType, sensors: int, offset: int = 0, size: int | None = None) -> Recording:
    snapshots = whole_snapshots(path.stat().st_size - offset if size is None else size, sample, sensors)

    def fetch(start: int, stop: int) -> Array:
        parts = (stop - start) * sensors * (1 + sample.is_complex)
        stored = np.fromfile(path, sample.part, parts, offset=offset + start * sensors * sample.size)
        if sample.part.kind != "f" or not sample.part.isnative:
            stored = stored.astype(np.result_type(sample.part.newbyteorder("="), np.float32))
        if sample.part.kind == "u":
            stored -= 2 ** (8 * sample.part.itemsize - 1)
        if sample.is_complex:
            stored = stored.view(np.result_type(stored.dtype, np.complex64))
        return stored.reshape(stop - start, sensors).T

    return Recording(sensors, snapshots, fetch, f"raw {sample.name} samples", max(sample.size, 8))


def _open(path: Path, options: ReadOptions, open_files: ExitStack) -> Recording:
    if options.sensors is None:
        raise InputError("raw samples need --sensors as well as --dtype")
    return open_raw(path, sample_type(options.dtype or ""), options.sensors)


RAW = Reader("raw", _open)
