"""Pick one scene out of an experiment."""

from collections.abc import Mapping
from dataclasses import fields

from sedan_cli.base.errors import InputError
from sedan_cli.base.names import fold, resolve
from sedan_cli.base.text import cell_text
from sedan_cli.config.grid import Scenario
from sedan_cli.config.loading import Experiment
from sedan_cli.config.values import ANY_NUMBER, EVEN, ValueReader, read_ranges
from sedan_cli.config.yaml_tree import Node
from sedan_cli.scenes.noise import NOISE_MODELS, Noise
from sedan_cli.scenes.scene import ALIASES, KEYS, MAIN_KEYS, Scene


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
    for typed, text in keys.items():
        key = typed if typed in experiment.sweep else resolve(typed, [*KEYS, *experiment.sweep], "key", ALIASES)
        wanted, present = _wanted(key, text), dict.fromkeys(_value(item, key) for item in scenarios)
        scenarios = [item for item in scenarios if _value(item, key) in wanted]
        if not scenarios:
            raise InputError(f"no scenario has {key} = {text}; there are {', '.join(map(cell_text, present))}")
    scenes = list(dict.fromkeys(item.scene for item in scenarios))
    if len(scenes) == 1:
        return scenes[0]
    derived = {key for item in scenarios for key, _ in item.formulas}
    varying = [key for key in (*experiment.sweep, *MAIN_KEYS) if len({_value(item, key) for item in scenarios}) > 1]
    flags = [
        f"--{key.replace('_', '-')}" if key in KEYS else f"--where {key}=…" for key in varying if key not in derived
    ]
    if len({item.label for item in scenarios}) > 1:
        flags = ["--scenario"]
    if flags:
        raise InputError(f"{len(scenes)} scenarios match; pick one with {', '.join(flags)}")
    raise InputError("\n  ".join(["several scenarios match; pick one with --scene", *map(describe_scene, scenes[:50])]))


def _value(scenario: Scenario, key: str) -> object:
    value = getattr(scenario.scene, key) if key in KEYS else dict(scenario.variables)[key]
    return value.model if isinstance(value, Noise) else value


def _wanted(key: str, text: str) -> set[object]:
    if key == "noise":
        return {
            text,
            *(name for name, model in NOISE_MODELS.items() if fold(text) in map(fold, (name, *model.aliases))),
        }
    node = Node(0, text=text.strip("[]"))
    if key not in KEYS:
        return set(read_ranges(ANY_NUMBER, node))
    return {None if value == EVEN else value for value in ValueReader().values(key, node)}
