"""A config's named variables."""

import re
from dataclasses import replace
from typing import NamedTuple

from sedan_cli.base.errors import InputError
from sedan_cli.base.names import fold
from sedan_cli.base.numbers import DECIBELS, DEGREES
from sedan_cli.config.arithmetic import NAME
from sedan_cli.config.result_format import TAKEN_NAMES
from sedan_cli.config.values import ANY_NUMBER, read_ranges, require_small
from sedan_cli.config.yaml_tree import Node, read_label

_VALUE = replace(ANY_NUMBER, unit=f"{DECIBELS}|{DEGREES}")


class Variable(NamedTuple):
    values: tuple[float, ...]
    label: str
    line: int


def read_sweep(node: Node) -> dict[str, Variable]:
    with node.blamed("sweep"):
        typed = [key.text.strip() for key, _ in node.pairs or () if key.text and key.text != "<<"]
        nodes = node.mapping(typed, "variable")
    variables: dict[str, Variable] = {}
    taken, scenarios, longest = set(TAKEN_NAMES), 1, ""
    for name, item in nodes.items():
        with item.blamed(name):
            if not re.fullmatch(NAME, name) or not fold(name) or len(name) > 60:
                raise InputError("a variable's name is a letter, then letters, digits and _")
            if fold(name) in taken:
                raise InputError("a scene key, result column or other variable has that name; choose another")
            parts = item.mapping(["values", "label"], "variable key") if item.find("values", "label") else None
            if parts and "values" not in parts:
                raise InputError("a variable with a label needs 'values', as in {values: 1:10, label: Gap}")
            values: list[float] = []
            for part in (parts["values"] if parts else item).each():
                values += read_ranges(_VALUE, part, len(values))
            label = read_label(parts["label"]) if parts and "label" in parts else name
            variables[name] = Variable(tuple(dict.fromkeys(values)), label, item.line)
        taken.add(fold(name))
        scenarios *= len(variables[name].values)
        longest = max(longest or name, name, key=lambda known: len(variables[known].values))
        with nodes[longest].blamed(longest):
            require_small(scenarios)
    return variables
