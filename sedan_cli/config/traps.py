"""Configs that are valid, and probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from sedan_cli.base.text import cell_text
from sedan_cli.config.loading import Experiment
from sedan_cli.config.values import EVEN, names_in
from sedan_cli.scenes import geometry, sources
from sedan_cli.scenes.scene import Scene

# On other arrays than a line, two steering vectors this alike share a beam.
SAME_BEAM = 0.7
MOST_SOURCES_COMPARED = 256


def warnings(experiment: Experiment) -> Iterator[str]:
    axes = [axis for grid in experiment.grids.values() for axis in grid.values()]
    yield from dict.fromkeys(axis.doubt for axis in axes if axis.doubt)
    used = names_in(tuple(axis.values for axis in axes))
    yield from (f"no scene key uses the variable {name}" for name in experiment.sweep if name not in used)
    scenes = [scenario.scene for scenario in experiment.scenarios]
    yield from _crowded_defaults(experiment)
    layouts = {scene.layout for scene in scenes}
    most_sources = max(scene.sources for scene in scenes)
    for contender in experiment.contenders:
        method = contender.method()
        if method.needs_uniform_line(contender.settings) and not all(layout.is_uniform_line for layout in layouts):
            yield f"{contender.label} assumes a uniform line array, which some of these scenes are not"
        if method.geometry == "grid" and not all(layout.lags for layout in layouts):
            yield f"{contender.label} needs sensors on a uniform grid along a line, and fails on the other scenes"
        cap = contender.settings["max_sources"]
        if isinstance(cap, int) and cap < most_sources:
            yield f"{contender.label} is capped at {cap} sources, and some of these scenes have {most_sources}"


def _crowded_defaults(experiment: Experiment) -> Iterator[str]:
    meant = {
        label for label, axes in experiment.grids.items() if "angles_deg" in axes and EVEN in axes["angles_deg"].values
    }
    scenes = [scenario.scene for scenario in experiment.scenarios if scenario.label not in meant]
    defaults = [scene for scene in scenes if scene.angles_deg is None and 1 < scene.sources <= MOST_SOURCES_COMPARED]
    distinct = {(scene.layout, scene.sources): scene for scene in defaults}
    crowded = {key: text for key, scene in distinct.items() if (text := _closest_pair(scene))}
    if crowded:
        affected = sum((scene.layout, scene.sources) in crowded for scene in defaults)
        yield (
            f"in {affected} of {len(experiment.scenarios)} scenarios, two of the default angles lie within a "
            f"beamwidth: {next(iter(crowded.values()))}; set angles_deg, to '{EVEN}' if that is meant"
        )


def _closest_pair(scene: Scene) -> str | None:
    angles, points = sources.spread_angles(scene.sources), scene.layout.points
    vectors = geometry.steering(points, angles)
    alike = np.triu(np.abs(vectors.conj().T @ vectors), 1) / scene.sensors
    first, second = np.unravel_index(alike.argmax(), alike.shape)
    pair = f"{cell_text(angles[first].round(1))}° and {cell_text(angles[second].round(1))}°"
    where = f"with {scene.sources} sources, {scene.sensors} sensors"
    if not scene.layout.is_uniform_line:
        return f"{where} can hardly tell {pair} apart" if alike.max() >= SAME_BEAM else None
    phase_steps = vectors[1] / vectors[0]
    turns = abs(np.angle(phase_steps[first] / phase_steps[second])) / (2 * np.pi)
    apart = np.degrees(np.arcsin(min(turns / np.linalg.norm(points[1] - points[0]), 1)))
    return f"{where} see {pair} as {apart:.2g}° apart" if turns < 1 / scene.sensors else None
