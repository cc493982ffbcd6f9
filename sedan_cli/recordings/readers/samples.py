"""Stored sample types as real or complex numbers, and the names that files give their parts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.text import fold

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
    """The narrowest complex type that holds the parts exactly."""
    values = np.empty(real.shape, np.result_type(real.dtype, np.complex64))
    values.real, values.imag = real, imag
    return values


def iq_pairs_by_name(names: Sequence[str], parts: Sequence[tuple[str, str]] = PART_NAMES) -> list[tuple[int, int]]:
    """The indices of each I and its Q, wherever they stand, for names such as I0 and Q0, or ch1_re and ch1_im."""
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
