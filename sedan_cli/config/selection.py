"""Pick one scene out of an experiment."""

from collections.abc import Mapping
from dataclasses import fields

from sedan_cli.config.loading import Experiment
from sedan_cli.config.values import read_values
from sedan_cli.config.yaml_tree import Node
from sedan_cli.errors import InputError
from sedan_cli.names import resolve
from sedan_cli.scenes.noise import Noise
from sedan_cli.scenes.scene import MAIN_KEYS, Scene
from sedan_cli.text import cell_text


def describe_scene(scene: Scene) -> str:
    changed = [item.name for item in fields(scene) if getattr(scene, item.name) != item.default]
    return " ".join([f"scene {scene.identity[:12]}:", *(f"{key}={cell_text(getattr(scene, key))}" for key in changed)])


def pick_scene(experiment: Experiment, label: str | None, identity: str | None, keys: Mapping[str, str]) -> Scene:
    """The one scene with this label, the start of this identity, and these values as a config would spell them."""
    if label is not None:
        label = resolve(label, filter(None, experiment.grids), "scenario")
    scenarios = [item for item in experiment.scenarios if label in (None, item.label)]
    if identity is not None:
        scenarios = [item for item in scenarios if item.scene.identity.startswith(identity.lower())]
        if not scenarios:
            raise InputError(f"it has no scene {identity}; the config may have changed since the run")
    for key, text in keys.items():
        wanted = set(map(_comparable, read_values(key, Node(0, text=text))))
        present = dict.fromkeys(_comparable(getattr(item.scene, key)) for item in scenarios)
        scenarios = [item for item in scenarios if _comparable(getattr(item.scene, key)) in wanted]
        if not scenarios:
            raise InputError(f"no scenario has {key} = {text}; there are {', '.join(map(cell_text, present))}")
    scenes = list(dict.fromkeys(item.scene for item in scenarios))
    if len(scenes) == 1:
        return scenes[0]
    open_keys = [key for key in MAIN_KEYS if len({_comparable(getattr(scene, key)) for scene in scenes}) > 1]
    if len({item.label for item in scenarios}) > 1:
        open_keys = ["scenario"]
    if open_keys:
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in open_keys)
        raise InputError(f"{len(scenes)} scenarios match; pick one with {flags}")
    raise InputError("\n  ".join(["several scenarios match; pick one with --scene", *map(describe_scene, scenes[:50])]))


def _comparable(value: object) -> object:
    return value.model if isinstance(value, Noise) else value
