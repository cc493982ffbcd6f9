"""Stored sample types as real or complex numbers: their parts' names, and the zero of an unsigned converter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.text import fold
from sedan_cli.recordings.recording import Recording

PART_NAMES = [("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"), ("real", "imaginary")]
# As `fold` spells them.
SAMPLE_RATE_NAMES = {
    "fs",
    *(a + b + c for a in ("sample", "sampling", "samp") for b in ("rate", "freq", "frequency") for c in ("", "hz")),
}


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "fciu" or _parts(dtype) is not None


def as_numbers(values: Array) -> Array:
    """Join a compound of real and imaginary parts, and put bytes in this machine's order."""
    parts = _parts(values.dtype)
    if parts is None:
        return values.astype(values.dtype.newbyteorder("="), copy=False)
    return joined(values[parts[0]], values[parts[1]])


def joined(real: Array, imag: Array) -> Array:
    """Join two parts in the narrowest complex type that holds them exactly."""
    values = np.empty(real.shape, np.result_type(real.dtype, np.complex64))
    values.real, values.imag = real, imag
    return values


def iq_pairs_by_name(names: Sequence[str], parts: Sequence[tuple[str, str]] = PART_NAMES) -> list[tuple[int, int]]:
    """Find the indices of each I and its Q, wherever they stand, for names such as I0 and Q0, or ch1_re and ch1_im."""
    places = {fold(name): index for index, name in enumerate(names)}

    def pairs(real: str, imag: str) -> list[tuple[int, int]]:
        partners = (
            (index, name[:at] + imag + name[at + len(real) :])
            for name, index in places.items()
            for at in range(len(name))
            if name.startswith(real, at)
        )
        return sorted({index: places[partner] for index, partner in partners if partner in places}.items())

    return max((pairs(*spelling) for spelling in parts), key=len)


def as_sample_rate(value: Any) -> float | None:
    values = np.ravel(value)
    is_rate = values.size == 1 and values.dtype.kind in "fiu" and 0 < values[0] < np.inf
    return float(values[0]) if is_rate else None


def _parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "fiu"}
    if len(dtype.names or ()) != 2:
        return None
    return next(((names[real], names[imag]) for real, imag in PART_NAMES if {real, imag} == names.keys()), None)


# The centre is measured on no more than so many snapshots, sensors and samples in all.
_SNAPSHOTS, _SENSORS, _SAMPLES = 1 << 14, 32, 1 << 22


def centred(recording: Recording) -> Recording:
    """Take off the zero of an unsigned converter.

    Half a step that is left in would count as a source, and so would centres that differ from part to part.
    """
    if not recording.half_range:
        return recording
    length = min(recording.snapshots, _SNAPSHOTS, _SAMPLES // recording.sensors)
    shift = _shift(recording.read(0, length)[:_SENSORS])
    offset = shift if recording.is_real else complex(shift, shift)

    def fetch(start: int, stop: int) -> Array:
        x = recording.fetch(start, stop)
        x -= offset
        return x

    description = f"{recording.description}, centred on {recording.half_range + shift:.10g}"
    return replace(recording, fetch=fetch, description=description, half_range=0)


def _shift(x: Array) -> float:
    """Measure how far the centre lies from half the range: 0 for offset binary, −½ for most converters, or near those.

    The mean is taken where the sources are weakest.
    """
    parts = np.vstack([x.real, x.imag] if x.dtype.kind == "c" else [x]).astype(float)
    if parts.shape[1] < 4 * len(parts):
        return 0.0
    weights = np.linalg.solve(np.atleast_2d(np.cov(parts)) + np.eye(len(parts)) / 12, np.ones(len(parts)))
    shift, error = weights @ parts.mean(axis=1) / weights.sum(), (weights.sum() * parts.shape[1]) ** -0.5
    usual = 0.0 if shift > -0.25 else -0.5
    return round(float(shift), 3) if 4 * error < abs(shift - usual) < 0.5 else usual
