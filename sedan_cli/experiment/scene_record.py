"""The scene behind exported matrices, kept as text beside them so that a score can name it."""

import json
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sedan_cli.config.grid import Scenario
from sedan_cli.config.result_format import COLUMNS, LATER_KEYS
from sedan_cli.experiment.tables import scene_cells
from sedan_cli.scenes.scene import Scene

SCENE_VARIABLE = "scene"
FORMAT_VERSION = 1
_KEPT = {*COLUMNS, *LATER_KEYS}


class SceneRecord(NamedTuple):
    columns: dict[str, str]  # as a result CSV has them
    positions: list[list[float]]  # in wavelengths

    @classmethod
    def of(cls, scene: Scene) -> "SceneRecord":
        unused = {key: "" for key in LATER_KEYS if getattr(scene, key) == getattr(Scene, key)}
        cells = scene_cells(Scenario("", scene)) | unused
        return cls({name: cell for name, cell in cells.items() if cell and name in _KEPT}, scene.layout.points.tolist())

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, **self._asdict()})

    @classmethod
    def in_file(cls, path: Path) -> "SceneRecord | None":
        """None for a file that is no export of ours, whose variable of that name may hold anything."""
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, NotImplementedError):
            stored = json.loads(_stored_text(path))
            if stored["format_version"] == FORMAT_VERSION:
                columns = {name: str(cell) for name, cell in stored["columns"].items() if name in _KEPT}
                return cls(columns, stored["positions"])
        return None


def _stored_text(path: Path) -> str | bytes:
    import h5py

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return file[SCENE_VARIABLE][()]
    if zipfile.is_zipfile(path):
        with np.load(path) as archive:
            return archive[SCENE_VARIABLE].item()
    if path.suffix.lower() == ".mat":
        from scipy.io import loadmat

        return loadmat(path, appendmat=False, variable_names=[SCENE_VARIABLE])[SCENE_VARIABLE].item()
    return ""
