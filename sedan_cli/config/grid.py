"""A config's scene keys, and the scenarios that their product makes."""

import itertools
import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sedan_cli.config.values import read_values, require_small
from sedan_cli.config.yaml_tree import ConfigError, Node
from sedan_cli.errors import InputError
from sedan_cli.scenes.keys import PerSource, Positions
from sedan_cli.scenes.scene import KEYS, MAX_ENTRIES, Scene, SceneError

ALIASES = {alias: name for name, key in KEYS.items() for alias in key.aliases}
# A key with a value for each source or sensor, and the key that its length gives.
_COUNTED = {PerSource: "sources", Positions: "sensors"}


@dataclass(frozen=True)
class Scenario:
    label: str
    scene: Scene


@dataclass(frozen=True)
class Axis:
    """The values of one key, and the line that gave them."""

    values: tuple[Any, ...]
    line: int


def read_axes(nodes: Mapping[str, Node], inherited: Mapping[str, Axis] | None = None) -> dict[str, Axis]:
    """The scene keys among ``nodes``, laid over the inherited ones."""
    own = {}
    for key in filter(KEYS.__contains__, nodes):
        with nodes[key].blamed(key):
            own[key] = Axis(tuple(dict.fromkeys(read_values(key, nodes[key]))), nodes[key].line)
    for key in filter(own.__contains__, KEYS):
        if (counted := _COUNTED.get(type(KEYS[key].takes))) and own[key].values[0] is not None:
            own.setdefault(counted, Axis((len(own[key].values[0]),), own[key].line))
    axes = dict(inherited or {}) | own
    for key, declared in KEYS.items():
        if key not in axes or axes[key].values[0] is None:
            continue
        for other in filter(axes.__contains__, declared.replaces):
            if key in own and other in own:
                raise ConfigError(own[other].line, other, f"has no effect beside {key}; keep one of them")
            axes.pop(other if key in own else key, None)
    return {key: axes[key] for key in KEYS if key in axes}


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
                nodes = item.mapping(["label", *KEYS], "scenario key", ALIASES | {"name": "label"})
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
        require_small(total)
    return total
