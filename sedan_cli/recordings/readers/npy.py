""".npy and .npz. Pickled objects are never loaded."""

import math
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.base.text import listed
from sedan_cli.recordings.readers.binary import read_box
from sedan_cli.recordings.readers.reader import VARIABLE_FLAGS, Opening, Reader, Variable
from sedan_cli.recordings.readers.samples import as_numbers, is_numeric
from sedan_cli.recordings.readers.variables import choose, choose_frames
from sedan_cli.recordings.recording import Recording, StoredArray, require_fits, shape_text
from sedan_cli.recordings.unpacking import zip_files

_MAGIC = b"\x93NUMPY"


def _open_npy(path: Path, opening: Opening) -> Recording:
    return choose_frames(_arrays(path, opening), opening)


def _arrays(path: Path, opening: Opening) -> list[Variable]:
    """List a file's arrays. ``np.save`` to a file that stays open appends an array each time."""
    arrays: list[Variable] = []
    size = path.stat().st_size
    with path.open("rb") as file:
        while file.read(len(_MAGIC)) == _MAGIC:
            file.seek(-len(_MAGIC), 1)
            shape, fortran_order, dtype = _header(file)
            if not is_numeric(dtype):
                kind = "pickled Python objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
                raise InputError(f"it holds {kind}; save a plain numeric array")
            _require_whole(shape, dtype, size - file.tell())
            stored = partial(_stored, path, file.tell(), shape, fortran_order, dtype)
            arrays.append(Variable(f"array{len(arrays) + 1}", shape, stored))
            end = file.seek(math.prod(shape) * dtype.itemsize, 1)
    if end < size:
        opening.warn(f"{size - end:,} bytes follow the array that its header describes, and were left out")
    return arrays


def _stored(path: Path, offset: int, shape: tuple[int, ...], fortran_order: bool, dtype: np.dtype[Any]) -> StoredArray:
    def fetch(*box: slice) -> Array:
        if fortran_order:
            return as_numbers(read_box(path, offset, shape[::-1], dtype, box[::-1])).T
        return as_numbers(read_box(path, offset, shape, dtype, box))

    return StoredArray(shape, fetch, "NumPy array", dtype.itemsize, fortran_order)


def _open_npz(path: Path, opening: Opening) -> Recording:
    return choose(_members(path, opening), opening)


def _members(path: Path, opening: Opening) -> list[Variable]:
    variables = []
    pickled = False
    archive = opening.open_files.enter_context(zipfile.ZipFile(path))
    members = [member for member in zip_files(archive) if member.filename.endswith(".npy")]
    if archive.namelist() and not members:
        raise InputError(f"it is a zip archive of {listed(archive.namelist())}; unpack it, and name the file to count")
    for member in members:
        with archive.open(member) as file:
            shape, _, dtype = _header(file)
        pickled |= dtype.hasobject
        if is_numeric(dtype):
            load = partial(_load_member, archive, member, shape, dtype)
            variables.append(Variable(member.filename.removesuffix(".npy"), shape, load))
    if pickled and not variables:
        raise InputError("it holds pickled Python objects, which are never loaded; save a plain numeric array")
    return variables


def _load_member(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> StoredArray:
    require_fits(shape, dtype.itemsize)
    _require_whole(shape, dtype, member.file_size)
    with archive.open(member) as file:
        values = npy.read_array(file, allow_pickle=False)
    return replace(StoredArray.of(as_numbers(values), "NumPy archive"), first_axis_fastest=np.isfortran(values))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    major, _ = npy.read_magic(file)
    shape, fortran_order, dtype = npy.read_array_header_1_0(file) if major == 1 else npy.read_array_header_2_0(file)
    if min(shape, default=0) < 0:
        raise InputError(f"it is damaged: its header gives the shape {shape}, with a negative length")
    return shape, fortran_order, dtype


def _require_whole(shape: tuple[int, ...], dtype: np.dtype[Any], available: int) -> None:
    if math.prod(shape) * dtype.itemsize > available:
        require_fits(shape, dtype.itemsize, ", and the file is truncated")
        raise InputError(f"it is truncated: its header claims {shape_text(shape)} values, in {available:,} bytes")


NPY = Reader("NumPy .npy", _open_npy, (".npy",), (_MAGIC,), VARIABLE_FLAGS, pairs_iq=True, variables=_arrays)
NPZ = Reader("NumPy .npz", _open_npz, (".npz",), (b"PK\x03\x04",), VARIABLE_FLAGS, pairs_iq=True, variables=_members)
