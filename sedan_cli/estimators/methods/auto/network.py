"""The small network that turns a count's evidence into its score."""

from functools import cache

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.estimators.methods.auto.weights import LAYERS

Layers = list[Array]  # each with a row for each input, then a row of biases


def activations(inputs: Array, layers: Layers) -> list[Array]:
    """The inputs, then each layer's outputs. All but the last pass only their positive part."""
    outputs = [inputs]
    for layer in layers:
        sums = outputs[-1] @ layer[:-1]
        sums += layer[-1]
        outputs.append(sums if layer is layers[-1] else np.maximum(sums, 0, out=sums))
    return outputs


def scores(inputs: Array) -> Array:
    """Log probabilities, up to a constant."""
    return activations(inputs, _fitted())[-1][..., 0]


@cache
def _fitted() -> Layers:
    return [np.array(numbers.split(), float).reshape(-1, outputs) for outputs, numbers in LAYERS]
