""".npy and .npz. Pickled objects are never loaded."""

import math
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from sedan_cli.arrays import Array
from sedan_cli.errors import InputError
from sedan_cli.recordings.readers.reader import Reader
from sedan_cli.recordings.readers.samples import as_numbers, is_numeric
from sedan_cli.recordings.readers.variables import Variable, choose
from sedan_cli.recordings.recording import ReadOptions, StoredMatrix, as_two_dimensions, require_fits, shape_text


def _open_npy(path: Path, options: ReadOptions, open_files: ExitStack) -> StoredMatrix:
    with path.open("rb") as file:
        shape, fortran_order, dtype = _header(file)
        offset = file.tell()
    if not is_numeric(dtype):
        kind = "pickled Python objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise InputError(f"it holds {kind}; save a plain numeric array")
    _require_whole(shape, dtype, path.stat().st_size - offset)
    rows, columns = as_two_dimensions(shape)
    lines, length = (columns, rows) if fortran_order else (rows, columns)

    def read(outer: range, inner: range) -> Array:
        # Plain reads, since the pages of a memory map would pile up in a long run over windows.
        block = np.empty((len(outer), len(inner)), dtype)
        with path.open("rb") as file:
            for line, target in zip(outer, [block.reshape(-1)] if len(inner) == length else block, strict=False):
                file.seek(offset + (line * length + inner.start) * dtype.itemsize)
                if file.readinto(target.view(np.uint8).data) < target.nbytes:
                    raise InputError("it was truncated while being read")
        return as_numbers(block)

    def fetch(row_slice: slice, column_slice: slice) -> Array:
        if fortran_order:
            return read(range(lines)[column_slice], range(length)[row_slice]).T
        return read(range(lines)[row_slice], range(length)[column_slice])

    return StoredMatrix((rows, columns), fetch, "NumPy array", dtype.itemsize)


def _open_npz(path: Path, options: ReadOptions, open_files: ExitStack) -> StoredMatrix:
    variables = []
    pickled = False
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = _header(file)
                pickled |= dtype.hasobject
                if is_numeric(dtype):
                    load = partial(_load_member, path, member, shape, dtype)
                    variables.append(Variable(member.filename.removesuffix(".npy"), shape, load))
    if pickled and not variables:
        raise InputError("it holds pickled Python objects, which are never loaded; save a plain numeric array")
    return choose(variables, options)


def _load_member(path: Path, member: zipfile.ZipInfo, shape: tuple[int, ...], dtype: np.dtype[Any]) -> StoredMatrix:
    require_fits(shape, dtype.itemsize)
    _require_whole(shape, dtype, member.file_size)
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        values = npy.read_array(file, allow_pickle=False)
    return StoredMatrix.of(as_numbers(values).reshape(as_two_dimensions(shape)), "NumPy archive")


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    major, _ = npy.read_magic(file)
    return npy.read_array_header_1_0(file) if major == 1 else npy.read_array_header_2_0(file)


def _require_whole(shape: tuple[int, ...], dtype: np.dtype[Any], available: int) -> None:
    if math.prod(shape) * dtype.itemsize > available:
        require_fits(shape, dtype.itemsize, ", and the file is truncated")
        raise InputError(f"it is truncated: its header claims {shape_text(shape)} values, in {available:,} bytes")


NPY = Reader("NumPy .npy", _open_npy, (".npy",), (b"\x93NUMPY",))
NPZ = Reader("NumPy .npz", _open_npz, (".npz",), (b"PK\x03\x04",), has_variables=True)
