"""A Python mapping as the tree that its YAML would give."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np

from sedan_cli.base.errors import InputError
from sedan_cli.config.yaml_tree import MAX_DEPTH, Node


def as_node(value: Any, name_of: Callable[[Callable[..., Any]], str], depth: int = 0) -> Node:
    """A function stands for the name that ``name_of`` gives it."""
    if depth > MAX_DEPTH:
        raise InputError(f"the config is nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, Number):
        # Without the last digits, 0.1 + 0.2 is the scene that a file's 0.3 is.
        return Node(0, text="null" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value))
    if isinstance(value, str) or callable(value):
        return Node(0, text=value if isinstance(value, str) else name_of(value), quoted=True)
    if isinstance(value, Mapping):
        return Node(
            0, pairs=tuple((Node(0, str(key)), as_node(item, name_of, depth + 1)) for key, item in value.items())
        )
    if isinstance(value, range) and len(value) > 2:
        return Node(0, text=f"{value[0]}:{value.step}:{value[-1]}")
    if isinstance(value, Iterable):
        return Node(0, items=tuple(as_node(item, name_of, depth + 1) for item in value))
    raise InputError(f"a config holds numbers, text, lists and mappings, not {value!r:.60}")
