"""Look from each count, along the last axis, to the counts around it."""

import numpy as np

from sedan_cli.base.arrays import Array


def previous(values: Array, fill: float) -> Array:
    moved = np.empty(values.shape)
    moved[..., 0] = fill
    moved[..., 1:] = values[..., :-1]
    return moved


def following(values: Array, fill: float) -> Array:
    moved = np.empty(values.shape)
    moved[..., :-1] = values[..., 1:]
    moved[..., -1] = fill
    return moved


def largest_so_far(values: Array) -> Array:
    return np.maximum.accumulate(values, axis=-1)


def largest_from_here(values: Array) -> Array:
    return np.maximum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def smallest_from_here(values: Array) -> Array:
    return np.minimum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def around_the_count(traits: dict[str, Array]) -> dict[str, Array]:
    """From a value for each component, those of the components that a count takes in, and of the next."""
    values = np.array(list(traits.values()))
    places = {
        "last counted": previous(values, 0),
        "most among counted": previous(largest_so_far(values), 0),
        "next": values,
    }
    return {f"{name}, {place}": row for place, rows in places.items() for name, row in zip(traits, rows, strict=True)}
