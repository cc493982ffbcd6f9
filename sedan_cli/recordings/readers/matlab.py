"""MATLAB files up to v7. From v7.3 on they are HDF5."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.recordings.readers.reader import VARIABLE_FLAGS, Opening, Reader
from sedan_cli.recordings.readers.variables import Variable, choose
from sedan_cli.recordings.recording import Recording, StoredArray, require_fits

NUMERIC_CLASSES = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


def _open(path: Path, opening: Opening) -> Recording:
    return choose(_all_variables(path, opening), opening)


def _all_variables(path: Path, opening: Opening) -> list[Variable]:
    from scipy.io import whosmat

    _require_whole(path)
    variables: list[Variable] = []
    for name, shape, kind in whosmat(path, appendmat=False):
        if kind in NUMERIC_CLASSES and not name.startswith("__"):
            variables.append(Variable(name, shape, partial(_load, path, name, shape)))
        elif kind in ("struct", "cell"):
            require_fits(shape, 64)
            variables += _nested(name, _read(path, name))
    return variables


def _read(path: Path, name: str) -> Array:
    from scipy.io import loadmat

    return loadmat(path, appendmat=False, variable_names=[name])[name]


def _load(path: Path, name: str, shape: tuple[int, ...]) -> StoredArray:
    require_fits(shape, 16)
    return _stored(_read(path, name))


def _stored(values: Array) -> StoredArray:
    return StoredArray.of(values, "MATLAB file", first_axis_fastest=True)


def _nested(name: str, value: object) -> Iterator[Variable]:
    """The arrays in a struct or cell array, named as MATLAB would index them."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for index, item in enumerate(value.ravel(order="F"), 1):
            for field in value.dtype.names:
                yield from _nested(f"{name}.{field}" if value.size == 1 else f"{name}({index}).{field}", item[field])
    elif value.dtype == object:
        for index, item in enumerate(value.ravel(order="F"), 1):
            yield from _nested(f"{name}{{{index}}}", item)
    elif value.dtype.kind in "fciu":
        yield Variable(name, value.shape, partial(_stored, value))


def _require_whole(path: Path) -> None:
    """Walk the elements' sizes. SciPy would list the variables before a cut as if they were all."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(128)
        if not header.startswith(b"MATLAB"):  # v4 has no such header
            return
        position = 128
        while position < size:
            file.seek(position + 4)
            position += 8 + int.from_bytes(file.read(4), "little" if header[126:] == b"IM" else "big")
    if position > size:
        raise InputError(f"it is truncated: it has {size:,} bytes of at least {position:,}")


# v4 has no signature.
MATLAB = Reader(
    "MATLAB",
    _open,
    (".mat",),
    (b"MATLAB 5.0 MAT",),
    VARIABLE_FLAGS,
    may_be_unsigned=True,
    pairs_iq=True,
    variables=_all_variables,
)
