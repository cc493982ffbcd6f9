"""A random stream for each trial of a stack, so that a trial's numbers do not depend on its neighbours."""

import ctypes
import hashlib
import math
import threading
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from numpy.random import SFC64, Generator

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import compiled

# SFC64's state is four words, and a fifth that holds the unused half of a 32-bit draw.
_WORDS = 5
_GENERATOR = "NumPyRandomGeneratorType('NumPyRandomGeneratorType')"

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
        parts = _normals(_ENGINE.rng, _ENGINE.state, self._states, 2 * rows * columns, *_ziggurat())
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


@cache
def _ziggurat() -> tuple[Array, Array]:
    """By a draw's lowest nine bits: its layer's signed width, and a size up to which NumPy accepts it at once.

    The widths are read off NumPy's own sampler, by making it draw a size of 1 in each layer.
    """
    widths = np.empty(512)
    for low_bits in range(512):
        _ENGINE.state[:] = 1 << 9 | low_bits, 0, 0, 0, 0
        widths[low_bits] = _ENGINE.rng.standard_normal()
    # A point is under the curve if it is within the next narrower layer. The topmost has none.
    limits = np.abs(np.roll(widths, 1) / widths) * (1 - 1e-9) * 2**52
    limits[1::256] = 0
    return widths, limits.astype(np.int64)


@compiled(f"({_GENERATOR}, uint64[::1], uint64[:, ::1], int64, float64[::1], int64[::1])", fastmath=False)
def _normals(rng: Generator, state: Array, saved: Array, length: int, widths: Array, limits: Array) -> Array:
    """The very numbers of NumPy's normal sampler, over √2.

    99% of them take one step of SFC64 and one product, done here in registers. For the rest the sampler is called.
    """
    values = np.empty((len(saved), length))
    for trial in range(len(saved)):
        a, b, c, counter = saved[trial, 0], saved[trial, 1], saved[trial, 2], saved[trial, 3]
        for index in range(length):
            bits = a + b + counter
            layer, size = bits & np.uint64(511), np.int64(bits >> np.uint64(9) & np.uint64(2**52 - 1))
            if size < limits[layer]:
                value = size * widths[layer]
                a, b, c = b ^ b >> np.uint64(11), c * np.uint64(9), (c << np.uint64(24) | c >> np.uint64(40)) + bits
                counter += np.uint64(1)
            else:
                state[0], state[1], state[2], state[3] = a, b, c, counter
                value = rng.standard_normal()
                a, b, c, counter = state[0], state[1], state[2], state[3]
            values[trial, index] = value * math.sqrt(0.5)
        saved[trial, 0], saved[trial, 1], saved[trial, 2], saved[trial, 3] = a, b, c, counter
    return values
