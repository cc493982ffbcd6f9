"""Write scenes' trials to a file, with their truth. All formats but MATLAB's are written a stack at a time."""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from sedan_cli.base.errors import InputError
from sedan_cli.base.files import replacing, require_space
from sedan_cli.base.progress import Progress
from sedan_cli.base.text import size_text
from sedan_cli.experiment.scene_record import SCENE_VARIABLE
from sedan_cli.experiment.simulation import Simulation

MAT_BYTES = 2**31  # of one variable, before v7.3


def require_format(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"--out {path}: the name must end in .npy, .npz, .mat or .h5")


def write_matrices(path: Path, job: Simulation) -> None:
    suffix = path.suffix.lower()
    if suffix == ".mat" and job.size("X") >= MAT_BYTES:
        raise InputError(
            f"a .mat variable holds less than 2 GiB, and X would take {size_text(job.size('X'))}; write .h5, or fewer "
            "trials"
        )
    require_space(path, sum(map(job.size, ["X"] if suffix == ".npy" else job.variables)))
    with Progress(path.name, job.trials, "trial", only_if_slow=True) as progress, replacing(path) as scratch:
        _WRITERS[suffix](scratch, replace(job, advance=progress.advance))


def _stream_npy(file: IO[bytes], job: Simulation, name: str) -> None:
    dtype = job.variables[name]
    npy.write_array_header_1_0(file, {"descr": dtype, "fortran_order": False, "shape": job.shape(name)})
    for part in job.parts(name):
        file.write(np.ascontiguousarray(part, dtype).reshape(-1).view(np.uint8).data)


def _write_npy(path: Path, job: Simulation) -> None:
    with path.open("wb") as file:
        _stream_npy(file, job, "X")


def _write_npz(path: Path, job: Simulation) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name in job.variables:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as file:
                _stream_npy(file, job, name)
        with archive.open(zipfile.ZipInfo(f"{SCENE_VARIABLE}.npy"), "w") as file:
            npy.write_array(file, np.array(job.description))


class _PatientFile(io.FileIO):
    """Keeps an error of writing until it is asked for. HDF5 cannot close a file after one, and crashes at exit."""

    _error: OSError | None = None

    def write(self, data: Any, /) -> int:
        remaining = memoryview(data).cast("B")
        size = len(remaining)
        with self._patience():
            while remaining:
                remaining = remaining[super().write(remaining) :]
        return size

    def truncate(self, size: int | None = None, /) -> int:
        with self._patience():
            super().truncate(size)
        return size or 0

    def raise_error(self) -> None:
        if self._error:
            raise self._error

    @contextmanager
    def _patience(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._error = self._error or error


def _write_hdf5(path: Path, job: Simulation) -> None:
    import h5py

    with _PatientFile(path, "w+") as target, h5py.File(target, "w") as file:
        file[SCENE_VARIABLE] = job.description
        for name, dtype in job.variables.items():
            dataset, start = file.create_dataset(name, job.shape(name), dtype), 0
            for part in job.parts(name) if dataset.size else ():
                dataset[() if job.is_single else slice(start, start + len(part))] = part[0] if job.is_single else part
                start += len(part)
                target.raise_error()
    target.raise_error()


def _write_mat(path: Path, job: Simulation) -> None:
    from scipy.io import savemat

    # MATLAB has no integer arithmetic to speak of, so its counts are doubles.
    arrays = {name: job.whole(name) for name in job.variables}
    with path.open("wb") as file:
        doubles = {name: array.astype(float) if array.dtype.kind == "i" else array for name, array in arrays.items()}
        savemat(file, doubles | {SCENE_VARIABLE: job.description}, oned_as="row" if job.is_single else "column")


_WRITERS: dict[str, Callable[[Path, Simulation], None]] = {
    ".npy": _write_npy,
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".h5": _write_hdf5,
    ".hdf5": _write_hdf5,
}
