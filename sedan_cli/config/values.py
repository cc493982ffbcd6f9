"""Read a scene key's values from its YAML node, by what the key declares that it takes."""

import itertools
import math
from dataclasses import replace
from typing import Any

from sedan_cli.config.yaml_tree import Node
from sedan_cli.errors import InputError
from sedan_cli.names import resolve
from sedan_cli.numbers import DECIBELS, Number, Range
from sedan_cli.scenes.keys import NoiseChoice, PerSource, Positions, Words
from sedan_cli.scenes.noise import NOISE_MODELS, NOISE_PARAMETERS, Noise
from sedan_cli.scenes.scene import KEYS, Points

MAX_SCENARIOS = 100_000
_ANY = Number(-1e12, 1e12)
_NOISES = Words(tuple(NOISE_MODELS), {alias: name for name, model in NOISE_MODELS.items() for alias in model.aliases})
_SYMBOLS = {parameter.symbol: name for name, parameter in NOISE_PARAMETERS.items() if parameter.symbol}


def read_values(key: str, node: Node) -> list[Any]:
    match takes := KEYS[key].takes:
        case Number():
            return read_numbers(takes, node, key)
        case Words():
            return _words(takes, node, key)
        case PerSource():
            return [None if node.is_empty or node.items == () else tuple(read_numbers(takes.number, node, key))]
        case Positions():
            return [_positions(node, key)]
        case NoiseChoice():
            return _noises(node, key)


def read_numbers(number: Number, node: Node, key: str) -> list[float]:
    """A value, a range, or a list of either."""
    values: list[float] = []
    for item in node.each():
        with item.blamed(key):
            for start, step, length in _ranges(number, item):
                if len(values) + length > MAX_SCENARIOS:
                    raise InputError(f"more values than the limit of {MAX_SCENARIOS:,}; use a coarser step")
                values += [number.checked(start + index * step) for index in range(length)]
    return values


def require_small(scenarios: int) -> None:
    if scenarios > MAX_SCENARIOS:
        raise InputError(f"the grid has {scenarios:,} scenarios, past the limit of {MAX_SCENARIOS:,}")


def _ranges(number: Number, node: Node) -> list[Range]:
    if node.pairs is None:
        return number.ranges(node.scalar())
    parts = node.mapping(("start", "stop", "step"), "range key", {"from": "start", "to": "stop", "end": "stop"})
    if "start" not in parts or "stop" not in parts:
        raise InputError("a range needs both start and stop")
    return [number.range([parts[name].scalar() for name in ("start", "step", "stop") if name in parts])]


def _words(takes: Words, node: Node, key: str) -> list[str]:
    words = []
    for item in node.each():
        with item.blamed(key):
            words += [resolve(word.strip(), takes.known, key, takes.aliases) for word in item.scalar().split(",")]
    return words


def _noises(node: Node, key: str) -> list[Noise]:
    noises: list[Noise] = []
    for item in node.each():
        with item.blamed(key):
            if item.pairs is None:
                noises += map(Noise.of, _words(_NOISES, item, key))
                continue
            named = item.find("model")
            if named is None:
                raise InputError("a noise with parameters needs 'model', as in {model: dcn, beta: 0.5}")
            model = resolve(named.scalar(), _NOISES.known, key, _NOISES.aliases)
            given = item.mapping(["model", *NOISE_MODELS[model].parameters], f"{model} key", _SYMBOLS)
            sweeps = {
                name: read_numbers(_unit_of(name), value, name) for name, value in given.items() if name != "model"
            }
            require_small(len(noises) + math.prod(map(len, sweeps.values())))
            for values in itertools.product(*sweeps.values()):
                noises.append(Noise.of(model, **dict(zip(sweeps, values, strict=True))))
    return noises


def _unit_of(name: str) -> Number:
    return replace(_ANY, unit=DECIBELS) if name.endswith("_db") else _ANY


def _positions(node: Node, key: str) -> Points:
    if not any(item.items for item in node.each()):
        return tuple((x, 0.0) for x in read_numbers(_ANY, node, key))
    if any(len(item.each()) != 2 for item in node.each()):
        raise InputError("give each sensor as [x, y], or all of them as plain numbers along a line")
    return tuple((_ANY.one(x.scalar()), _ANY.one(y.scalar())) for x, y in (item.each() for item in node.each()))
