"""A config's scene keys, and the scenarios that their product makes."""

import itertools
import math
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from sedan_cli.config.numbers import DECIBELS, DEGREES, MAX_SCENARIOS, Number
from sedan_cli.config.yaml_tree import ConfigError, Node
from sedan_cli.errors import InputError
from sedan_cli.names import resolve
from sedan_cli.scenes.geometry import GEOMETRIES
from sedan_cli.scenes.noise import NOISE_MODELS, Noise
from sedan_cli.scenes.scene import Scene, SceneError
from sedan_cli.scenes.sources import BALANCES, SIGNALS

MAX_SENSORS = 4096
MAX_ENTRIES = 50_000_000
_SNR = Number(-300, 300, unit=DECIBELS)
_ANY = Number(-1e12, 1e12)
_NOISE_ALIASES = {alias: name for name, model in NOISE_MODELS.items() for alias in model.aliases}
_PARAMETER_ALIASES = {"γ": "gamma", "β": "beta", "ν": "nu", "A": "impulse_index"}


@dataclass(frozen=True)
class Scenario:
    label: str
    scene: Scene


@dataclass(frozen=True)
class Axis:
    """The values of one key, and the line that gave them."""

    values: tuple[Any, ...]
    line: int


def _words(known: tuple[str, ...], aliases: Mapping[str, str], node: Node, key: str) -> list[str]:
    words = []
    for item in node.each():
        with item.blamed(key):
            words += [resolve(word.strip(), known, key, aliases) for word in item.scalar().split(",")]
    return words


def _noises(node: Node, key: str) -> list[Noise]:
    noises: list[Noise] = []
    for item in node.each():
        with item.blamed(key):
            if item.pairs is None:
                noises += map(Noise.of, _words(tuple(NOISE_MODELS), _NOISE_ALIASES, item, key))
                continue
            named = item.find("model")
            if named is None:
                raise InputError("a noise with parameters needs 'model', as in {model: dcn, beta: 0.5}")
            model = resolve(named.scalar(), NOISE_MODELS, key, _NOISE_ALIASES)
            given = item.mapping(["model", *NOISE_MODELS[model].parameters], f"{model} key", _PARAMETER_ALIASES)
            sweeps = {name: _ANY.several(value, name) for name, value in given.items() if name != "model"}
            _require_small(len(noises) + math.prod(map(len, sweeps.values())))
            for values in itertools.product(*sweeps.values()):
                noises.append(Noise.of(model, **dict(zip(sweeps, values, strict=True))))
    return noises


def _per_source(number: Number, node: Node, key: str) -> list[tuple[float, ...] | None]:
    return [None if node.is_empty or node.items == () else tuple(number.several(node, key))]


def _positions(node: Node, key: str) -> list[tuple[tuple[float, float], ...]]:
    if not any(item.items for item in node.each()):
        return [tuple((x, 0.0) for x in _ANY.several(node, key))]
    if any(len(item.each()) != 2 for item in node.each()):
        raise InputError("give each sensor as [x, y], or all of them as plain numbers along a line")
    return [tuple((_ANY.one(item.each()[0]), _ANY.one(item.each()[1])) for item in node.each())]


# In the order of the CSV's rows: the last key varies fastest.
SCENE_KEYS: dict[str, Callable[[Node, str], list[Any]]] = {
    "noise": _noises,
    "balance": partial(_words, BALANCES, {"equal": "balanced", "unequal": "disparate"}),
    "sensors": Number(2, MAX_SENSORS, whole=True).several,
    "snapshots": Number(2, MAX_ENTRIES // 2, whole=True).several,
    "sources": Number(0, MAX_SENSORS, whole=True).several,
    "snr_db": _SNR.several,
    "angles_deg": partial(_per_source, Number(-360, 360, unit=DEGREES)),
    "source_snr_db": partial(_per_source, _SNR),
    "signal": partial(_words, SIGNALS, {}),
    "correlation": Number(0, 1).several,
    "array": partial(_words, GEOMETRIES, {"ula": "line", "linear": "line", "uca": "circular", "ura": "rectangular"}),
    "spacing": Number(1e-6, 1e6).several,
    "array_rows": Number(2, MAX_SENSORS, whole=True).several,
    "positions": _positions,
    "gain_error_db": Number(0, 40, unit=DECIBELS).several,
    "phase_error_deg": Number(0, 360, unit=DEGREES).several,
}
ALIASES = {"M": "sensors", "N": "snapshots", "r": "sources", "snr": "snr_db", "angles": "angles_deg"}
# A key, and those that it leaves without meaning.
_REPLACES = {"source_snr_db": ("snr_db", "balance"), "positions": ("array", "spacing", "array_rows")}
# A key with a value for each source or sensor, and the key that its length gives.
_COUNTS = {"angles_deg": "sources", "source_snr_db": "sources", "positions": "sensors"}


def read_axes(nodes: Mapping[str, Node], inherited: Mapping[str, Axis] | None = None) -> dict[str, Axis]:
    """The scene keys among ``nodes``, laid over the inherited ones."""
    own = {}
    for key in filter(SCENE_KEYS.__contains__, nodes):
        with nodes[key].blamed(key):
            own[key] = Axis(tuple(dict.fromkeys(SCENE_KEYS[key](nodes[key], key))), nodes[key].line)
    for key, counted in _COUNTS.items():
        if key in own and own[key].values[0] is not None:
            own.setdefault(counted, Axis((len(own[key].values[0]),), own[key].line))
    axes = dict(inherited or {}) | own
    for key, replaced in _REPLACES.items():
        if key not in axes or axes[key].values[0] is None:
            continue
        for other in filter(axes.__contains__, replaced):
            if key in own and other in own:
                raise ConfigError(own[other].line, other, f"has no effect beside {key}; keep one of them")
            axes.pop(other if key in own else key, None)
    return {key: axes[key] for key in SCENE_KEYS if key in axes}


def read_grids(top: Mapping[str, Node]) -> dict[str, dict[str, Axis]]:
    """The axes of each labelled scenario; without ``scenarios``, one grid with no label."""
    base = read_axes(top)
    if "scenarios" not in top:
        _check_grid(base, None, 0)
        return {"": base}
    grids: dict[str, dict[str, Axis]] = {}
    total = 0
    with top["scenarios"].blamed("scenarios"):
        for item in top["scenarios"].each():
            with item.blamed("scenarios"):
                nodes = item.mapping(["label", *SCENE_KEYS], "scenario key", ALIASES | {"name": "label"})
                if "label" not in nodes:
                    raise InputError("each scenario needs a label")
                label = read_label(nodes["label"])
                if label in grids:
                    raise InputError(f"duplicate label {label!r}; give each scenario its own")
            grids[label] = read_axes(nodes, base)
            total = _check_grid(grids[label], item.line, total)
    return grids


def read_label(node: Node) -> str:
    with node.blamed("label"):
        label = " ".join(node.scalar().split())
        if len(label) > 200 or any(unicodedata.category(char) in ("Cc", "Cs") for char in label):
            raise InputError("a label is printable text of at most 200 characters")
        return label


def expand(label: str, axes: Mapping[str, Axis]) -> list[Scenario]:
    scenes = []
    for values in itertools.product(*(axis.values for axis in axes.values())):
        given = dict(zip(axes, values, strict=True))
        if given.get("array") != "rectangular":
            given.pop("array_rows", None)
        try:
            scenes.append(Scene(**given))
        except SceneError as error:
            where = f" (scenario {label!r})" if label else ""
            raise ConfigError(axes.get(error.key, axes["sources"]).line, error.key, f"{error}{where}") from error
    return [Scenario(label, scene) for scene in dict.fromkeys(scenes)]


def _check_grid(axes: Mapping[str, Axis], line: int | None, earlier: int) -> int:
    """Refuse a grid before it is built, and return the running number of scenarios."""
    for key in ("sensors", "snapshots", "sources"):
        if key not in axes:
            raise ConfigError(line, key, "missing; a scene needs sensors, snapshots and sources")
    if "array_rows" in axes and "rectangular" not in axes.get("array", Axis((), 0)).values and line is None:
        raise ConfigError(axes["array_rows"].line, "array_rows", "has no effect without 'array: rectangular'")
    sensors, snapshots = max(axes["sensors"].values), max(axes["snapshots"].values)
    if sensors * snapshots > MAX_ENTRIES:
        message = f"a {sensors} × {snapshots} matrix is past the limit of {MAX_ENTRIES:,} entries"
        raise ConfigError(axes["snapshots"].line, "snapshots", message)
    total = earlier + math.prod(len(axis.values) for axis in axes.values())
    longest = max(axes, key=lambda key: len(axes[key].values))
    with Node(axes[longest].line).blamed(longest):
        _require_small(total)
    return total


def _require_small(scenarios: int) -> None:
    if scenarios > MAX_SCENARIOS:
        raise InputError(f"the grid has {scenarios:,} scenarios, past the limit of {MAX_SCENARIOS:,}")
