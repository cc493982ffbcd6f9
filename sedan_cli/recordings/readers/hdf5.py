"""HDF5, including MATLAB v7.3."""

import math
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from sedan_cli.arrays import Array
from sedan_cli.errors import InputError
from sedan_cli.recordings.readers.matlab import NUMERIC_CLASSES
from sedan_cli.recordings.readers.reader import Reader
from sedan_cli.recordings.readers.samples import as_numbers, is_numeric
from sedan_cli.recordings.readers.variables import Variable, choose
from sedan_cli.recordings.recording import ReadOptions, StoredMatrix, as_two_dimensions, require_fits

# No real recording compresses better than this, so a larger claim is not backed by data.
MAX_COMPRESSION = 1000


def _open(path: Path, options: ReadOptions, open_files: ExitStack) -> StoredMatrix:
    import h5py

    file = open_files.enter_context(h5py.File(path, "r"))
    variables = []

    def visit(name: str, item: object) -> None:
        if not isinstance(item, h5py.Dataset) or item.shape is None or not is_numeric(item.dtype):
            return
        kind = item.attrs.get("MATLAB_class")
        holds_data = not name.startswith("#subsystem#") and not item.attrs.get("MATLAB_empty")
        if kind is None:
            variables.append(Variable(name, item.shape, partial(_stored, item, False)))
        elif holds_data and (kind.decode() if isinstance(kind, bytes) else kind) in NUMERIC_CLASSES:
            variables.append(Variable(name.replace("/", "."), item.shape[::-1], partial(_stored, item, True)))

    file.visititems(visit)
    return choose(variables, options)


def _stored(dataset: Any, from_matlab: bool) -> StoredMatrix:
    """MATLAB stores its matrices transposed."""
    if dataset.external or dataset.is_virtual:
        raise InputError(f"the dataset {dataset.name} lives in other files; open those, or save it whole")
    if math.prod(dataset.shape) * dataset.dtype.itemsize > MAX_COMPRESSION * dataset.id.get_storage_size():
        require_fits(dataset.shape, dataset.dtype.itemsize)
    shape = as_two_dimensions(dataset.shape)
    axes = [axis for axis, length in enumerate(dataset.shape) if length != 1 or dataset.ndim == 2]

    def read(rows: slice, columns: slice) -> Array:
        index = [slice(None)] * dataset.ndim
        for axis, wanted in zip(axes[::-1], (columns, rows), strict=False):
            index[axis] = wanted
        size = len(range(shape[0])[rows]), len(range(shape[1])[columns])
        return as_numbers(dataset[(*index, ...)]).reshape(size)

    if from_matlab:
        return StoredMatrix(
            shape[::-1], lambda rows, columns: read(columns, rows).T, "MATLAB v7.3 file", dataset.dtype.itemsize
        )
    return StoredMatrix(shape, read, "HDF5 file", dataset.dtype.itemsize)


HDF5 = Reader(
    "HDF5",
    _open,
    (".h5", ".hdf5", ".hdf"),
    (b"\x89HDF\r\n\x1a\n", b"MATLAB 7.3 MAT"),
    may_be_unsigned=lambda head: True,  # the signature may follow a user block
    has_variables=True,
)
