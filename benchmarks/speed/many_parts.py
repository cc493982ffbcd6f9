"""The time to read a file grows in proportion to its variables, frames or segments."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

import sedan_cli
from benchmarks.speed.timing import Figure, time_ratio

FEW, MANY = 300, 3000
_FRAME = np.random.default_rng(0).normal(size=(3, 10))

Read = Callable[[], object]


def many_parts(folder: Path) -> Iterator[Figure]:
    kinds = {
        "variables of a .npz": _npz,
        "variables of a .mat": _mat,
        "datasets of a .h5": _hdf5,
        "appended arrays": _appended,
        "segments to align in a collection": _collection,
    }
    for name, write in kinds.items():
        ratio, detail = time_ratio(write(folder / "many", MANY), write(folder / "few", FEW), rounds=5)
        yield Figure(f"ten times the {name}", ratio, at_most=12, detail=detail)


def _frames(number: int) -> dict[str, np.ndarray]:
    return {f"frame{index}": _FRAME for index in range(number)}


def _npz(stem: Path, number: int) -> Read:
    np.savez(stem.with_suffix(".npz"), allow_pickle=False, **_frames(number))
    return partial(sedan_cli.read, stem.with_suffix(".npz"), variable="frame*")


def _mat(stem: Path, number: int) -> Read:
    savemat(stem.with_suffix(".mat"), _frames(number))
    return partial(sedan_cli.read, stem.with_suffix(".mat"), variable="frame*")


def _hdf5(stem: Path, number: int) -> Read:
    with h5py.File(stem.with_suffix(".h5"), "w") as file:
        file.update(_frames(number))
    return partial(sedan_cli.read, stem.with_suffix(".h5"), variable="frame*")


def _appended(stem: Path, number: int) -> Read:
    with stem.with_suffix(".npy").open("wb") as file:
        for _ in range(number):
            np.save(file, _FRAME)
    return partial(sedan_cli.read, stem.with_suffix(".npy"))


def _collection(stem: Path, number: int) -> Read:
    """Each channel's segments begin a sample later than those of the one before."""
    names = [f"{stem.name}{channel}" for channel in range(3)]
    for channel, name in enumerate(names):
        captures = [{"core:sample_start": 10 * n, "core:global_index": 20 * n + channel} for n in range(number)]
        metadata = {"global": {"core:datatype": "rf64_le"}, "captures": captures}
        stem.with_name(f"{name}.sigmf-meta").write_text(json.dumps(metadata))
        np.tile(_FRAME[channel], number).tofile(stem.with_name(f"{name}.sigmf-data"))
    path = stem.with_suffix(".sigmf-collection")
    path.write_text(json.dumps({"collection": {"core:streams": [{"name": name} for name in names]}}))
    return partial(sedan_cli.read, path)
