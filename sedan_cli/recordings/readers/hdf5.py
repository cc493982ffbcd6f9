"""HDF5, including MATLAB v7.3 and Octave's -hdf5."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.base.text import fold
from sedan_cli.recordings.readers.matlab import NUMERIC_CLASSES
from sedan_cli.recordings.readers.octave import OCTAVE_NUMERIC
from sedan_cli.recordings.readers.reader import VARIABLE_FLAGS, Opening, Reader, Variable
from sedan_cli.recordings.readers.samples import SAMPLE_RATE_NAMES, as_numbers, as_sample_rate, is_numeric
from sedan_cli.recordings.readers.variables import choose
from sedan_cli.recordings.recording import Recording, StoredArray, require_fits

# No real recording compresses better than this, so a larger claim is not backed by data.
MAX_COMPRESSION = 1000
_FILTERS = {
    307: "bzip2",
    32001: "Blosc",
    32004: "LZ4",
    32008: "bitshuffle",
    32013: "ZFP",
    32015: "Zstandard",
    32026: "Blosc2",
}


def _open(path: Path, opening: Opening) -> Recording:
    return choose(_all_variables(path, opening), opening)


def _all_variables(path: Path, opening: Opening) -> list[Variable]:
    file = opening.open_files.enter_context(_open_file(path, opening))
    broken: list[str] = []
    variables = list(_variables(file, "", set(), (file,), broken))
    for message in broken:
        if not variables or (opening.options.variable or "").strip("/") == message.partition(" ")[0]:
            raise InputError(message)
        opening.warn(message)
    return variables


def _open_file(path: Path, opening: Opening) -> Any:
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as error:
        if not any(sign in str(error) for sign in ("unable to lock", "locking", "already open", "h5clear")):
            raise
    for live in (True, False):
        with suppress(OSError):
            file = h5py.File(path, "r", swmr=live, locking=False)
            opening.warn("it is still open in the program that writes it, so only what that has flushed was read")
            return file
    raise InputError(
        "it is still open in the program that writes it; close it there first. If that program crashed, "
        "'h5clear -s' on a copy clears the mark"
    )


def _variables(item: Any, name: str, seen: set[Any], above: tuple[Any, ...], broken: list[str]) -> Iterator[Variable]:
    """Yield the arrays, following links and MATLAB's references.

    A link may lead back to one of the groups ``above``.
    """
    import h5py

    kind = item.attrs.get("MATLAB_class")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if isinstance(item, h5py.Group) and "OCTAVE_NEW_FORMAT" in item.attrs:
        yield from _octave_variables(item, name, above)
    elif isinstance(item, h5py.Group):
        is_link = {key: not isinstance(item.get(key, getlink=True), h5py.HardLink) for key in item}
        for key in sorted(is_link.keys() - {"#refs#", "#subsystem#"}, key=lambda key: (is_link[key], key)):
            child, path = item.get(key), f"{name}{'.' if kind else '/'}{key}".lstrip("/")
            if child is None:
                link = item.get(key, getlink=True)
                broken.append(f"{path} is a link to {getattr(link, 'filename', link.path)}, which is missing")
            elif (
                kind == "struct"
                and "MATLAB_class" not in child.attrs
                and isinstance(child, h5py.Dataset)
                and child.dtype.hasobject
            ):
                for index, reference in enumerate(child[()].ravel(), 1):
                    yield from _variables(item.file[reference], f"{name}({index}).{key}", seen, above, broken)
            elif child not in above:
                yield from _variables(child, path, seen, (*above, child), broken)
    elif not isinstance(item, h5py.Dataset) or item.shape is None or item.attrs.get("MATLAB_empty"):
        return
    elif kind == "cell":
        for index, reference in enumerate(item[()].ravel(), 1):
            yield from _variables(item.file[reference], f"{name}{{{index}}}", seen, above, broken)
    elif is_numeric(item.dtype) and (kind is None or kind in NUMERIC_CLASSES):
        shape = item.shape[::-1] if kind else item.shape
        yield Variable(
            name, shape, partial(_stored, item, "MATLAB v7.3" if kind else None, above), is_link=item in seen
        )
        seen.add(item)


def _octave_variables(group: Any, name: str, above: tuple[Any, ...]) -> Iterator[Variable]:
    """Yield an Octave variable's arrays.

    Octave's ``save -hdf5`` makes a group of each variable, with its type and its value.
    """
    kind, value = group["type"][()].decode(), group["value"]
    if kind.endswith(("struct", "cell")):
        for key, child in value.items():
            if "OCTAVE_NEW_FORMAT" in child.attrs:
                own = f"{{{int(key.lstrip('_')) + 1}}}" if kind == "cell" else f".{key}"
                yield from _octave_variables(child, name + own, above)
    elif OCTAVE_NUMERIC.fullmatch(kind) and "OCTAVE_EMPTY_MATRIX" not in value.attrs:
        variable = Variable(name, value.shape[::-1], partial(_stored, value, "Octave HDF5", above))
        yield variable
        yield replace(variable, name=value.name.lstrip("/"), is_link=True)


def _stored(dataset: Any, transposed_by: str | None, above: tuple[Any, ...]) -> StoredArray:
    """Describe a dataset as a stored array. MATLAB and Octave store their arrays with the axes reversed."""
    _require_readable(dataset)

    def fetch(*box: slice) -> Array:
        return as_numbers(dataset[(*box[::-1], ...)]).T if transposed_by else as_numbers(dataset[(*box, ...)])

    holders = (dataset, *above[::-1])
    rates = (
        as_sample_rate(item.attrs[key]) for item in holders for key in item.attrs if fold(key) in SAMPLE_RATE_NAMES
    )
    shape, rate = dataset.shape[::-1] if transposed_by else dataset.shape, next(filter(None, rates), None)
    description = f"{transposed_by or 'HDF5'} file"
    return StoredArray(shape, fetch, description, dataset.dtype.itemsize, bool(transposed_by), sample_rate=rate)


def _require_readable(dataset: Any) -> None:
    import h5py

    if dataset.external:
        raise InputError(f"the dataset {dataset.name} lives in raw files; open those with --dtype, or save it whole")
    if dataset.is_virtual:
        # HDF5 would read a missing part as zeros.
        for source in dataset.virtual_sources():
            if source.file_name != "." and not (Path(dataset.file.filename).parent / source.file_name).exists():
                raise InputError(
                    f"the dataset {dataset.name} takes its values from {source.file_name}, which is missing"
                )
    elif math.prod(dataset.shape) * dataset.dtype.itemsize > MAX_COMPRESSION * dataset.id.get_storage_size():
        require_fits(dataset.shape, dataset.dtype.itemsize)
    settings = dataset.id.get_create_plist()
    for number, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            advice = "the package hdf5plugin does not have it either"
            try:
                import hdf5plugin  # noqa: F401 (importing it registers its filters)
            except ImportError:
                advice = "pip install hdf5plugin"
            if not h5py.h5z.filter_avail(number):
                raise InputError(
                    f"it is compressed with {_FILTERS.get(number, f'filter {number}')}, which h5py lacks: {advice}"
                )


# The signature may follow a user block.
HDF5 = Reader(
    "HDF5",
    _open,
    (".h5", ".hdf5", ".hdf"),
    (b"\x89HDF\r\n\x1a\n", b"MATLAB 7.3 MAT"),
    VARIABLE_FLAGS,
    may_be_unsigned=True,
    pairs_iq=True,
    variables=_all_variables,
)
