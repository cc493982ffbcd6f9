"""Stored sample types as real or complex numbers."""

from typing import Any

import numpy as np

from sedan_cli.arrays import Array

_PART_NAMES = [("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"), ("real", "imaginary")]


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


def _parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "fiu"}
    if len(dtype.names or ()) != 2:
        return None
    return next(((names[real], names[imag]) for real, imag in _PART_NAMES if {real, imag} == names.keys()), None)
