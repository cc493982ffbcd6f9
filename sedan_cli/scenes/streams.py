"""A random stream for each trial of a stack, so that a trial's numbers do not depend on its neighbours."""

import ctypes
import hashlib
import math
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.random import SFC64, Generator

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import compiled

# SFC64's state is four words, and a fifth that holds the unused half of a 32-bit draw.
_WORDS = 5
_UNUSED_HALF = ("has_uint32", "uinteger")
_GENERATOR = "NumPyRandomGeneratorType('NumPyRandomGeneratorType')"

Seed = int | str


def training_seed(seed: int) -> Seed:
    """Return the seed of a training set. A run's seed is a number, so no run draws from the streams of this one."""
    return f"training {seed}"


class Streams:
    """Each draw gives an array whose first axis is the trials'."""

    def __init__(self, names: Iterable[str]) -> None:
        self._states = _states_of(names)

    def white(self, rows: int, columns: int) -> Array:
        """Draw circular Gaussian entries of unit power."""
        parts = _sampler().normals(self._states, 2 * rows * columns)
        return parts.view(np.complex128).reshape(len(parts), rows, columns)

    def fractions(self) -> Array:
        """Give each trial a uniform number in [0, 1).

        It is read off the hash, so draw nothing else from the streams.
        """
        return (self._states[:, 0] >> np.uint64(11)) * 2.0**-53

    def each(self, draw: Callable[[Generator], Array]) -> Array:
        """Return what ``draw`` gives on each trial's generator."""
        return _sampler().each(self._states, draw)


def _states_of(names: Iterable[str]) -> Array:
    """Fill each stream's state with a hash of its name, as a SeedSequence would at ten times the cost."""
    digests = np.frombuffer(b"".join([hashlib.sha256(name.encode()).digest() for name in names]), "<u8")
    states = np.zeros((len(digests) // 4, _WORDS), np.uint64)
    states[:, :4] = digests.reshape(-1, 4)
    return states


class _Sampler(threading.local):
    """Draws through NumPy's public interface, and advances each trial's state. This defines a seed's numbers."""

    def __init__(self) -> None:
        self._rng = Generator(SFC64(0))

    def each(self, states: Array, draw: Callable[[Generator], Array]) -> Array:
        bits, drawn = self._rng.bit_generator, []
        for saved in states:
            unused = dict(zip(_UNUSED_HALF, saved[4:].view(np.uint32).tolist(), strict=True))
            bits.state = {"bit_generator": "SFC64", "state": {"state": saved[:4]}, **unused}
            drawn.append(draw(self._rng))
            state = bits.state
            saved[:4] = state["state"]["state"]
            saved[4:].view(np.uint32)[:] = [state[name] for name in _UNUSED_HALF]
        return np.array(drawn)

    def normals(self, states: Array, length: int) -> Array:
        """Draw ``length`` normal numbers of variance 1/2 for each trial."""
        return self.each(states, lambda rng: rng.standard_normal(length)).reshape(len(states), length) * math.sqrt(0.5)


class _FastSampler(_Sampler):
    """Gives the same numbers from NumPy's inner workings. Its public way to set a state takes longer than a draw."""

    def __init__(self) -> None:
        super().__init__()
        bits = self._rng.bit_generator
        self._state = np.ctypeslib.as_array((ctypes.c_uint64 * _WORDS).from_address(bits.ctypes.state_address))
        if self._state.tolist() != [*bits.state["state"]["state"].tolist(), 0]:
            raise RuntimeError("SFC64 keeps its state in another form, so it must not be written there")
        self._ziggurat = self._read_ziggurat()

    def each(self, states: Array, draw: Callable[[Generator], Array]) -> Array:
        rng, state, drawn = self._rng, self._state, []
        for saved in states:
            state[:] = saved
            drawn.append(draw(rng))
            saved[:] = state
        return np.array(drawn)

    def normals(self, states: Array, length: int) -> Array:
        return _normals(self._rng, self._state, states, length, *self._ziggurat)

    def _read_ziggurat(self) -> tuple[Array, Array]:
        """Find each layer's signed width, and a size up to which NumPy accepts a draw at once, by its lowest nine bits.

        The widths are read off NumPy's own sampler, by making it draw a size of 1 in each layer.
        """
        widths = np.empty(512)
        for low_bits in range(512):
            self._state[:] = 1 << 9 | low_bits, 0, 0, 0, 0
            widths[low_bits] = self._rng.standard_normal()
        # A point is under the curve if it is within the next narrower layer. The topmost has none.
        limits = np.abs(np.roll(widths, 1) / widths) * (1 - 1e-9) * 2**52
        limits[1::256] = 0
        return widths, limits.astype(np.int64)


@cache
def _sampler() -> _Sampler:
    """Choose the fast sampler only if it agrees with the installed NumPy, whose inner workings may change."""
    plain = _Sampler()
    with suppress(Exception), np.errstate(all="ignore"):
        fast = _FastSampler()
        if np.array_equal(_sample_of(fast), _sample_of(plain)):
            return fast
    return plain


def _sample_of(sampler: _Sampler) -> Array:
    """Draw enough to reach every layer of the ziggurat and its tail, between the two halves of one 64-bit draw."""
    states = _states_of("ab")

    def halves() -> Array:
        return sampler.each(states, lambda rng: rng.integers(2**32, size=1, dtype=np.uint32))

    return np.hstack([halves(), sampler.normals(states, 1 << 15), halves()])


@compiled(f"({_GENERATOR}, uint64[::1], uint64[:, ::1], int64, float64[::1], int64[::1])", fastmath=False)
def _normals(rng: Generator, state: Array, saved: Array, length: int, widths: Array, limits: Array) -> Array:
    """Draw the very numbers of NumPy's normal sampler, over √2.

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
