"""The scenes behind exported matrices, kept as text beside them so that a score can name them."""

import json
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sedan_cli.config.grid import Scenario
from sedan_cli.config.loading import Experiment
from sedan_cli.config.result_format import COLUMNS, CONFUSION, LATER_KEYS, SCORE_COLUMNS
from sedan_cli.experiment.tables import extra_columns, later_keys, scene_cells

SCENE_VARIABLE, SCENE_INDEX = "scene", "scene_index"
# Format 1 has the columns and positions of one scene. Format 2 has a list of scenes, which `SCENE_INDEX` points into.
ONE_SCENE, SEVERAL_SCENES = 1, 2


class RecordedScene(NamedTuple):
    columns: dict[str, str]  # as a result CSV has them
    positions: list[list[float]]  # in wavelengths


class SceneRecord(NamedTuple):
    scenes: list[RecordedScene]
    sweep_labels: dict[str, str]  # of the columns that are the config's own
    training: bool

    @classmethod
    def of(cls, experiment: Experiment, scenarios: Sequence[Scenario], training: bool) -> "SceneRecord":
        """Labels and variables tell scenes apart, so a single one goes without them."""
        own = extra_columns(experiment) if len(scenarios) > 1 else {}
        labels = {name: label for name, label in own.items() if name not in (*SCORE_COLUMNS, CONFUSION)}
        kept = {*COLUMNS, *later_keys(experiment), *labels}
        scenes = []
        for scenario in scenarios if len(scenarios) > 1 else [Scenario("", scenarios[0].scene)]:
            columns = {name: cell for name, cell in scene_cells(scenario).items() if cell and name in kept}
            if scenario.formulas:
                columns["formulas"] = json.dumps(dict(scenario.formulas), ensure_ascii=False)
            scenes.append(RecordedScene(columns, scenario.scene.layout.points.tolist()))
        return cls(scenes, labels, training)

    def to_json(self) -> str:
        scenes = [scene._asdict() for scene in self.scenes]
        if len(scenes) == 1:
            return json.dumps({"format_version": ONE_SCENE, **scenes[0], "training": self.training})
        return json.dumps({"format_version": SEVERAL_SCENES, **self._asdict(), "scenes": scenes})

    @classmethod
    def in_file(cls, path: Path) -> "SceneRecord | None":
        """None for a file that is no export of ours, whose variable of that name may hold anything."""
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, NotImplementedError):
            stored = json.loads(_stored_text(path))
            if stored["format_version"] in (ONE_SCENE, SEVERAL_SCENES):
                labels = {str(name): str(label) for name, label in stored.get("sweep_labels", {}).items()}
                kept = {*COLUMNS, *LATER_KEYS, *labels, "formulas"}
                scenes = [
                    RecordedScene(
                        {name: str(cell) for name, cell in item["columns"].items() if name in kept}, item["positions"]
                    )
                    for item in stored.get("scenes", [stored])
                ]
                return cls(scenes, labels, bool(stored.get("training")))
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
