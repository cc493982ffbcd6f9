"""A random stream for each trial of a stack, so that a trial's numbers do not depend on its neighbours."""

import ctypes
import hashlib
import math
import threading
from collections.abc import Callable, Iterable

import numpy as np
from numpy.random import SFC64, Generator

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import compiled

# SFC64's state is four words, and a fifth that holds the unused half of a 32-bit draw.
_WORDS = 5

Seed = int | str


def training_seed(seed: int) -> Seed:
    """A run's seed is a number, so no run draws from the streams of this one."""
    return f"training {seed}"


class _Engine(threading.local):
    """One generator, whose state is swapped in place: setting it the usual way costs more than a small trial."""

    def __init__(self) -> None:
        bits = SFC64(0)
        self.rng = Generator(bits)
        self.state = np.ctypeslib.as_array((ctypes.c_uint64 * _WORDS).from_address(bits.ctypes.state_address))


_ENGINE = _Engine()


class Streams:
    """Each draw gives an array whose first axis is the trials'."""

    def __init__(self, names: Iterable[str]) -> None:
        # A hash fills the whole state, as a SeedSequence would at ten times the cost.
        digests = np.frombuffer(b"".join([hashlib.sha256(name.encode()).digest() for name in names]), "<u8")
        self._states = np.zeros((len(digests) // 4, _WORDS), np.uint64)
        self._states[:, :4] = digests.reshape(-1, 4)

    def white(self, rows: int, columns: int) -> Array:
        """Circular Gaussian entries of unit power."""
        parts = _normals(_ENGINE.rng, _ENGINE.state, self._states, 2 * rows * columns, math.sqrt(0.5))
        return parts.view(np.complex128).reshape(len(parts), rows, columns)

    def fractions(self) -> Array:
        """A uniform number in [0, 1) for each trial. It is read off the hash, so draw nothing else from the streams."""
        return (self._states[:, 0] >> np.uint64(11)) * 2.0**-53

    def each(self, draw: Callable[[Generator], Array]) -> Array:
        """What ``draw`` gives on each trial's generator."""
        rng, state, drawn = _ENGINE.rng, _ENGINE.state, []
        for saved in self._states:
            state[:] = saved
            drawn.append(draw(rng))
            saved[:] = state
        return np.array(drawn)


@compiled("(NumPyRandomGeneratorType('NumPyRandomGeneratorType'), uint64[::1], uint64[:, ::1], int64, float64)")
def _normals(rng: Generator, state: Array, saved: Array, length: int, scale: float) -> Array:
    """NumPy's normal sampler in a compiled loop, which gives the same numbers in half the time."""
    values = np.empty((len(saved), length))
    for trial in range(len(saved)):
        for word in range(_WORDS):
            state[word] = saved[trial, word]
        for index in range(length):
            values[trial, index] = rng.standard_normal() * scale
        for word in range(_WORDS):
            saved[trial, word] = state[word]
    return values
