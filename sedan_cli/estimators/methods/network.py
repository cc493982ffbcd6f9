"""The small fitted networks that weigh evidence."""

from functools import cached_property

import numpy as np

from sedan_cli.base.arrays import Array

Layers = list[Array]  # each with a row for each input, then a row of biases


def activations(inputs: Array, layers: Layers) -> list[Array]:
    """The inputs, then each layer's outputs. All but the last pass only their positive part."""
    outputs = [inputs]
    for layer in layers:
        sums = outputs[-1] @ layer[:-1]
        sums += layer[-1]
        outputs.append(sums if layer is layers[-1] else np.maximum(sums, 0, out=sums))
    return outputs


class Network:
    def __init__(self, written: list[tuple[int, str]]) -> None:
        """From each layer's number of outputs and its numbers, as ``make fit`` writes them."""
        self._written = written

    @cached_property
    def _layers(self) -> Layers:
        return [np.array(numbers.split(), float).reshape(-1, outputs) for outputs, numbers in self._written]

    def scores(self, inputs: Array) -> Array:
        return activations(inputs, self._layers)[-1][..., 0]
