"""Pick one scene out of an experiment."""

from collections.abc import Collection, Mapping
from dataclasses import fields

from sedan_cli.base.errors import InputError
from sedan_cli.base.text import cell_text, fold, listed, resolve
from sedan_cli.config.grid import Scenario
from sedan_cli.config.loading import Experiment
from sedan_cli.config.tree import Node
from sedan_cli.config.values import ANY_NUMBER, EVEN, ValueReader, read_ranges
from sedan_cli.scenes.noise import NOISE_MODELS, Noise
from sedan_cli.scenes.scene import ALIASES, KEYS, MAIN_KEYS, Scene


def describe_scene(scene: Scene) -> str:
    changed = [item.name for item in fields(scene) if getattr(scene, item.name) != item.default]
    return " ".join([f"scene {scene.identity[:12]}:", *(f"{key}={cell_text(getattr(scene, key))}" for key in changed)])


def pick_scenarios(
    experiment: Experiment, label: str | None, identity: str | None, keys: Mapping[str, str], several: bool
) -> list[Scenario]:
    """Pick the scenarios with this label, the start of this identity, and these values as a config spells them.

    Each scene comes once. Unless ``several`` may match, exactly one must.
    """
    if label is not None:
        label = resolve(label, filter(None, experiment.grids), "scenario")
    scenarios = [item for item in experiment.scenarios if label in (None, item.label)]
    if identity is not None:
        scenarios = [item for item in scenarios if item.scene.identity.startswith(identity.lower())]
        if not scenarios:
            raise InputError(f"it has no scene {identity}; the config may have changed since the run")
    for typed, text in keys.items():
        key = typed if typed in experiment.sweep else resolve(typed, [*KEYS, *experiment.sweep], "key", ALIASES)
        present = dict.fromkeys(_value(item, key) for item in scenarios)
        # A random value goes by the text that a message or a CSV shows for it.
        wanted = {value for value in present if cell_text(value) == text} or _wanted(key, text, experiment.sweep)
        scenarios = [item for item in scenarios if _value(item, key) in wanted]
        if not scenarios:
            raise InputError(f"no scenario has {key} = {text}; there are {', '.join(map(cell_text, present))}")
    by_scene: dict[Scene, Scenario] = {}
    for item in scenarios:
        by_scene.setdefault(item.scene, item)
    if len(by_scene) > 1 and not several:
        raise InputError(_how_to_pick(experiment, scenarios, list(by_scene)))
    for key in ("sensors", "snapshots"):
        if len(sizes := dict.fromkeys(str(getattr(scene, key)) for scene in by_scene)) > 1:
            raise InputError(
                f"the scenes have {listed(list(sizes))} {key}, and one array holds matrices of one size; "
                f"pick one with --{key}"
            )
    return list(by_scene.values())


def _how_to_pick(experiment: Experiment, scenarios: list[Scenario], scenes: list[Scene]) -> str:
    derived = {key for item in scenarios for key, _ in item.formulas}
    varying = [key for key in (*experiment.sweep, *MAIN_KEYS) if len({_value(item, key) for item in scenarios}) > 1]
    flags = [
        f"--{key.replace('_', '-')}" if key in KEYS else f"--where {key}=…" for key in varying if key not in derived
    ]
    if len({item.label for item in scenarios}) > 1:
        flags = ["--scenario"]
    if flags:
        return f"{len(scenes)} scenarios match; pick one with {', '.join(flags)}, or take them --all"
    lead = "several scenarios match; take them --all, or pick one with --scene"
    return "\n  ".join([lead, *map(describe_scene, scenes[:50])])


def _value(scenario: Scenario, key: str) -> object:
    value = dict(scenario.variables).get(key, getattr(scenario.scene, key, None))
    return value.model if isinstance(value, Noise) else value


def _wanted(key: str, text: str, variables: Collection[str]) -> set[object]:
    if key == "noise":
        return {
            text,
            *(name for name, model in NOISE_MODELS.items() if fold(text) in map(fold, (name, *model.aliases))),
        }
    node = Node(0, text=text.strip("[]"))
    if key in variables:
        return set(read_ranges(ANY_NUMBER, node))
    return {None if value == EVEN else value for value in ValueReader().values(key, node)}
