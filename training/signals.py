"""What emitters send and how noise runs over time. Frequencies are in cycles a snapshot."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import signal

from sedan_cli.base.arrays import Array
from training.family import log_uniform, white


@dataclass(frozen=True)
class Passband:
    """A receiver's low-pass filter."""

    width: float = 1.0  # as a share of the sampled band
    order: int = 0
    is_zero_phase: bool = False  # run forwards and backwards over the capture alone, which disturbs its ends

    @classmethod
    def draw(cls, rng: Generator, snapshots: int) -> "Passband":
        width = log_uniform(rng, max(0.04, min(8 / snapshots, 0.5)), 0.9)
        return cls(width, int(rng.integers(2, 9)), rng.random() < 0.5)

    def apply(self, rows: Array) -> Array:
        """The power is kept."""
        if not self.order or not rows.size:
            return rows
        if self.is_zero_phase:
            sections = signal.butter(self.order, self.width, output="sos")
            padding = min(3 * (self.order + 1), rows.shape[1] - 1)
            filtered = signal.sosfiltfilt(sections, rows, padlen=padding)
        else:
            filtered = shaped(rows, lambda f: _flat_top(f, self.width, 2 * self.order))
        return filtered * (np.linalg.norm(rows) / np.linalg.norm(filtered))


def shaped(rows: Array, response: Callable[[Array], Array]) -> Array:
    """Filtered on a mirrored continuation, so that the end does not wrap round to the beginning."""
    length = rows.shape[1]
    continued = np.hstack([rows, rows[:, : length // 2 : -1], rows[:, length // 2 : 0 : -1].conj()])
    return np.fft.ifft(np.fft.fft(continued) * response(np.fft.fftfreq(continued.shape[1])))[:, :length]


def slow_process(rng: Generator, rows: int, length: int, cycles: float) -> Array:
    """Rows of zero mean and unit power that turn about so many times."""
    frequencies = cycles * rng.uniform(-1, 1, 8)
    process = white(rng, rows, 8) @ np.exp(2j * np.pi * np.outer(frequencies, np.arange(length) / length))
    process -= process.mean(axis=1, keepdims=True)
    return process / process.std()


def pink(rng: Generator, rows: Array) -> Array:
    """With a power that falls as a power of frequency, above a knee."""
    knee, slope = log_uniform(rng, 1 / rows.shape[1], 0.1), rng.uniform(0.5, 2)
    filtered = shaped(rows, lambda f: (np.abs(f) + knee) ** (-slope / 2))
    return filtered * (np.linalg.norm(rows) / np.linalg.norm(filtered))


def with_envelopes(rng: Generator, rows: Array) -> Array:
    """Some emitters send a packet, some fade or swell, and some come and go as talkers do."""
    count, length = rows.shape
    chance = rng.random()
    if chance < 0.13:
        duration = max(12, length * log_uniform(rng, 0.03, 0.7))
        since_start = np.arange(length) - rng.uniform(0, length - duration, (count, 1))
        return rows * ((since_start >= 0) & (since_start < duration))
    if chance < 0.25:
        return rows * np.exp(rng.uniform(0.2, 1) * slow_process(rng, count, length, log_uniform(rng, 1, 20)).real)
    if chance < 0.35 and length > 40:
        moods = slow_process(rng, count, length, log_uniform(rng, 2, length / 10)).real
        return rows * (log_uniform(rng, 0.003, 0.2) + np.maximum(moods - moods.std(axis=1, keepdims=True) / 3, 0))
    return rows


def _broad(rng: Generator, count: int, length: int, band: float) -> Array:
    """Noise-like, QPSK or BPSK."""
    drawn, chance = white(rng, count, length), rng.random()
    if chance < 0.7:
        return drawn
    return np.sign(drawn.real) + 1j * np.sign(drawn.imag) * (chance < 0.88)


def _one_channel(rng: Generator, count: int, length: int, band: float) -> Array:
    width = band * log_uniform(rng, min(max(0.05, 4 * count / (band * length)), 0.9), 0.95)
    centre = (band - width) * rng.uniform(-0.5, 0.5) * (rng.random() < 0.5)
    return shaped(_broad(rng, count, length, band), lambda f: _flat_top(f - centre, width, 12))


def _neighbouring_channels(rng: Generator, count: int, length: int, band: float) -> Array:
    spacing = band / count * rng.uniform(0.3, 1)
    centres = spacing * (rng.permutation(count) - (count - 1) / 2)[:, None]
    widths = np.maximum(spacing * log_uniform(rng, 0.1, 1.5) * rng.uniform(0.5, 1, (count, 1)), 2 / length)
    return shaped(white(rng, count, length), lambda f: _flat_top(f - centres, widths, 8))


def _tones(rng: Generator, count: int, length: int, band: float) -> Array:
    """At least a bin apart, with some phase noise, and perhaps an amplitude modulation."""
    widest = min(0.8 * band, 12 * count / length if rng.random() < 0.3 else 1)
    span = log_uniform(rng, min(2 * count / length, widest), widest)
    frequencies = span * (np.sort(rng.random(count)) - 0.5) + (np.arange(count) - count / 2) / length
    wander = log_uniform(rng, 0.01, 3) * np.cumsum(rng.standard_normal((count, length)), axis=1) / math.sqrt(length)
    phases = 2 * np.pi * (np.outer(rng.permutation(frequencies), np.arange(length)) + rng.random((count, 1)))
    modulation = (
        (rng.random() < 0.3) * rng.uniform(0, 0.5) * slow_process(rng, count, length, log_uniform(rng, 1, 50)).real
    )
    return np.exp(modulation + 1j * (phases + wander))


def _pilots(rng: Generator, count: int, length: int, band: float) -> Array:
    """A symbol with a flat spectrum over most subcarriers, sent again and again."""
    size = int(min(max(2 ** rng.integers(4, 9), 4 * count), length))
    frequencies = np.fft.fftfreq(size)
    if rng.random() < 0.5:
        phases = rng.random((count, size))
    else:  # chirps
        phases = size * frequencies**2 * rng.uniform(-4, 4, (count, 1)) + size * frequencies * rng.random((count, 1))
    symbols = np.fft.ifft(np.exp(2j * np.pi * phases) * (np.abs(frequencies) <= rng.uniform(0.3, 0.5)))
    return symbols[:, np.arange(length) % size]


def _sweeps(rng: Generator, count: int, length: int, band: float) -> Array:
    """Each runs from one frequency to another, once or several times."""
    begin, end = band * rng.uniform(-0.45, 0.45, (2, count, 1))
    begin = begin[:1] if rng.random() < 0.3 else begin
    progress = np.arange(length) / length * rng.choice([1, log_uniform(rng, 1, max(2, length / 32))]) % 1
    return np.exp(2j * np.pi * np.cumsum(begin + (end - begin) * progress, axis=1))


def _each_its_own(rng: Generator, count: int, length: int, band: float) -> Array:
    kinds = [_broad, _broad, _one_channel, _tones, _tones, _pilots, _sweeps]
    rows = np.vstack([kinds[index](rng, 1, length, band) for index in rng.integers(len(kinds), size=count)])
    return rows * np.exp(2j * np.pi * band * rng.uniform(-0.3, 0.3, (count, 1)) * np.arange(length))


def _profiles(rng: Generator, count: int, length: int, band: float) -> Array:
    """Smooth and positive, as spectra are. They may be repeated for several specimens, each with its own amounts."""
    specimens = int(log_uniform(rng, 1, max(1.5, length / 16)))
    place = np.arange(length) * specimens / length
    centres, widths = rng.random((2, count, 2, 1))
    profiles = np.exp(-0.5 * ((place % 1 - centres) / (0.03 + 0.15 * widths)) ** 2).sum(axis=1)
    return profiles * rng.exponential(size=(count, specimens))[:, place.astype(int)] + 0j


def _flat_top(frequencies: Array, width: Array | float, steepness: int) -> Array:
    return 1 / np.sqrt(1 + np.abs(2 * frequencies / width) ** (2 * steepness))


# Each takes the number of emitters, of snapshots, and the width of the receiver's band.
EMITTERS: dict[str, Callable[[Generator, int, int, float], Array]] = {
    "broad": _broad,
    "one channel": _one_channel,
    "neighbouring channels": _neighbouring_channels,
    "tones": _tones,
    "pilots": _pilots,
    "sweeps": _sweeps,
    "each its own": _each_its_own,
    "profiles": _profiles,
}
