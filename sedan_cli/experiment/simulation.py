"""The trials of some of a config's scenes as named arrays: all that ``sedan simulate`` and `simulate` share."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.config.grid import Scenario
from sedan_cli.config.loading import Experiment
from sedan_cli.experiment.batch import STACK_ENTRIES
from sedan_cli.experiment.scene_record import SCENE_INDEX, SceneRecord
from sedan_cli.scenes.drawing import Trials
from sedan_cli.scenes.streams import Seed, training_seed

_VARIABLES = {"X": "<c16", "sources": "<i8", "angles_deg": "<f8", "snr_db": "<f8", "trial": "<i8"}
_PER_SOURCE = ("angles_deg", "snr_db")
# A trial's stream takes about as much memory as so many entries.
_STREAM_ENTRIES = 16


@dataclass(frozen=True)
class Simulation:
    """The same ``indices`` of each scene, scene after scene. The scenes' matrices have one size."""

    experiment: Experiment
    scenarios: Sequence[Scenario]
    indices: Sequence[int]
    for_training: bool
    is_single: bool = False  # then no array has an axis of trials
    advance: Callable[[int], None] = lambda trials: None  # is told of the matrices as they are drawn

    @property
    def trials(self) -> int:
        return len(self.scenarios) * len(self.indices)

    @property
    def seed(self) -> Seed:
        return training_seed(self.experiment.seed) if self.for_training else self.experiment.seed

    @property
    def variables(self) -> dict[str, str]:
        """The type of each."""
        return _VARIABLES | ({SCENE_INDEX: "<i8"} if len(self.scenarios) > 1 else {})

    @property
    def description(self) -> str:
        return SceneRecord.of(self.experiment, self.scenarios, self.for_training).to_json()

    def shape(self, name: str) -> tuple[int, ...]:
        each = self._shape_of_a_trial(name)
        return each if self.is_single else (self.trials, *each)

    def size(self, name: str) -> int:
        """Return a variable's size in bytes."""
        return math.prod(self.shape(name)) * np.dtype(self.variables[name]).itemsize

    def parts(self, name: str) -> Iterator[Array]:
        """A variable, some trials at a time."""
        size = max(STACK_ENTRIES // (int(np.prod(self._shape_of_a_trial(name))) + _STREAM_ENTRIES), 1)
        for number, scenario in enumerate(self.scenarios):
            for start in range(0, len(self.indices), size):
                yield self._part(name, number, Trials(scenario.scene, self.seed, self.indices[start : start + size]))

    def whole(self, name: str) -> Array:
        values = np.empty((self.trials, *self._shape_of_a_trial(name)), self.variables[name])
        filled = 0
        for part in self.parts(name):
            values[filled : filled + len(part)] = part
            filled += len(part)
        return values.reshape(self.shape(name))

    @cached_property
    def _most_sources(self) -> int:
        return max(scenario.scene.most_sources for scenario in self.scenarios)

    def _shape_of_a_trial(self, name: str) -> tuple[int, ...]:
        if name == "X":
            return self.scenarios[0].scene.sensors, self.scenarios[0].scene.snapshots
        return (self._most_sources,) if name in _PER_SOURCE else ()

    def _part(self, name: str, scene_number: int, trials: Trials) -> Array:
        if name == "X":
            self.advance(len(trials.indices))
            return trials.matrices()
        if name in _PER_SOURCE:
            values = trials.truth()[_PER_SOURCE.index(name)]
            return np.pad(values, [(0, 0), (0, self._most_sources - values.shape[1])], constant_values=np.nan)
        if name == "sources":
            return trials.counts
        return np.array(trials.indices) if name == "trial" else np.full(len(trials.indices), scene_number)
