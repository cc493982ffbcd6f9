"""Write a scene's trials to a file, with their truth. All formats but MATLAB's are written a stack at a time."""

import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.base.files import replacing
from sedan_cli.experiment.batch import STACK_ENTRIES
from sedan_cli.experiment.scene_record import SCENE_VARIABLE, SceneRecord
from sedan_cli.scenes.scene import Scene

MAT_BYTES = 2**31  # of one variable, before v7.3


@dataclass(frozen=True)
class _Job:
    scene: Scene
    seed: int
    trials: range
    is_single: bool  # then no array has an axis of trials

    def shape(self, name: str) -> tuple[int, ...]:
        each = self.scene.sources
        rest = {"X": (self.scene.sensors, self.scene.snapshots), "angles_deg": (each,), "snr_db": (each,)}.get(name, ())
        return rest if self.is_single else (len(self.trials), *rest)

    @property
    def description(self) -> str:
        return SceneRecord.of(self.scene).to_json()

    def parts(self, name: str) -> Iterator[Array]:
        if name == "X":
            yield from stacks(self.scene, self.seed, self.trials)
            return
        for trials in _groups(self.trials, STACK_ENTRIES // (self.scene.sources + 1)):
            if name in ("angles_deg", "snr_db"):
                angles_deg, snr_db = self.scene.truth(self.seed, trials)
                yield angles_deg if name == "angles_deg" else snr_db
            else:
                yield np.array(trials, "<i8") if name == "trial" else np.full(len(trials), self.scene.sources, "<i8")


_VARIABLES = {"X": "<c16", "sources": "<i8", "angles_deg": "<f8", "snr_db": "<f8", "trial": "<i8"}


def stacks(scene: Scene, seed: int, trials: Sequence[int]) -> Iterator[Array]:
    for group in _groups(trials, STACK_ENTRIES // (scene.sensors * scene.snapshots)):
        yield scene.matrices(seed, group)


def require_format(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"--out {path}: the name must end in .npy, .npz, .mat or .h5")


def write_matrices(path: Path, scene: Scene, seed: int, trials: range | int) -> None:
    job = _Job(scene, seed, range(trials, trials + 1) if isinstance(trials, int) else trials, isinstance(trials, int))
    with replacing(path) as scratch:
        _WRITERS[path.suffix.lower()](scratch, job)


def _groups(trials: Sequence[int], size: int) -> Iterator[Sequence[int]]:
    return (trials[start : start + max(size, 1)] for start in range(0, len(trials), max(size, 1)))


def _stream_npy(file: IO[bytes], job: _Job, name: str) -> None:
    npy.write_array_header_1_0(file, {"descr": _VARIABLES[name], "fortran_order": False, "shape": job.shape(name)})
    for part in job.parts(name):
        file.write(np.ascontiguousarray(part, _VARIABLES[name]).reshape(-1).view(np.uint8).data)


def _write_npy(path: Path, job: _Job) -> None:
    with path.open("wb") as file:
        _stream_npy(file, job, "X")


def _write_npz(path: Path, job: _Job) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name in _VARIABLES:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as file:
                _stream_npy(file, job, name)
        with archive.open(zipfile.ZipInfo(f"{SCENE_VARIABLE}.npy"), "w") as file:
            npy.write_array(file, np.array(job.description))


def _write_hdf5(path: Path, job: _Job) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        file[SCENE_VARIABLE] = job.description
        for name, dtype in _VARIABLES.items():
            dataset, start = file.create_dataset(name, job.shape(name), dtype), 0
            for part in job.parts(name) if dataset.size else ():
                dataset[() if job.is_single else slice(start, start + len(part))] = part[0] if job.is_single else part
                start += len(part)


def _write_mat(path: Path, job: _Job) -> None:
    from scipy.io import savemat

    if 16 * np.prod(job.shape("X"), dtype=float) >= MAT_BYTES:
        raise InputError("a .mat variable holds less than 2 GiB; write .h5, or fewer trials")
    # MATLAB has no integer arithmetic to speak of, so its counts are doubles.
    arrays = {name: np.concatenate(list(job.parts(name))).reshape(job.shape(name)) for name in _VARIABLES}
    with path.open("wb") as file:
        doubles = {name: array.astype(float) if array.dtype.kind == "i" else array for name, array in arrays.items()}
        savemat(file, doubles | {SCENE_VARIABLE: job.description}, oned_as="row" if job.is_single else "column")


_WRITERS: dict[str, Callable[[Path, _Job], None]] = {
    ".npy": _write_npy,
    ".npz": _write_npz,
    ".mat": _write_mat,
    ".h5": _write_hdf5,
    ".hdf5": _write_hdf5,
}
