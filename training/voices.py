"""Sounds to play in simulated rooms, at 16 kHz and unit power. Speech is synthetic, so it needs no one's recordings."""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from sedan_cli.base.arrays import Array

RATE = 16_000


def speech(rng: Generator, length: int) -> Array:
    """Syllables of a gliding pitch through three formants, with hisses, bursts and pauses."""
    sound, position = np.zeros(length + RATE), int(rng.uniform(0, 0.15) * RATE)
    pitch, tilt, breath = rng.uniform(85, 240), rng.uniform(0.6, 0.97), 10 ** rng.uniform(-2, -0.7)
    attack, pauses = rng.uniform(0.008, 0.05), rng.uniform(0.03, 0.25)
    while position < length:
        parts = [_consonant(rng)] if rng.random() < 0.6 else []
        parts.append(_vowel(rng, pitch, tilt, breath, attack))
        syllable = np.concatenate(parts) * 10 ** (rng.normal(0, 4) / 20)
        sound[position : position + len(syllable)] += syllable
        gap = rng.uniform(0.15, 0.7) if rng.random() < pauses else rng.uniform(-0.03, 0.06)
        position += len(syllable) + int(gap * RATE)
    return _unit(sound[:length])


def steady(rng: Generator, length: int) -> Array:
    """A loudspeaker's or a machine's noise: white, sloping or resonant."""
    sound = lfilter([1], [1, -rng.choice([0, rng.uniform(0, 0.95)])], rng.standard_normal(length))
    if rng.random() < 0.3:
        sound = _unit(sound) + 2 * _unit(_resonated(sound, rng.uniform(200, 4000), rng.uniform(50, 600)))
    return _unit(sound)


def fluctuating(rng: Generator, length: int) -> Array:
    """Steady noise, switched or swelling at the pace of syllables."""
    knots = rng.standard_normal(int(length / RATE * rng.uniform(2, 10)) + 2)
    level = np.maximum(np.interp(np.linspace(0, len(knots) - 1, length), np.arange(len(knots)), knots) + 0.3, 0.01)
    return _unit(steady(rng, length) * level)


def sparse(rng: Generator, length: int) -> Array:
    """A sound that fills few cells: a siren or sweep, or claps."""
    if rng.random() < 0.5:
        knots = rng.uniform(300, 5000, int(length / RATE * rng.uniform(0.3, 3)) + 2)
        hertz = np.interp(np.linspace(0, len(knots) - 1, length), np.arange(len(knots)), knots)
        return _unit(np.sin(2 * np.pi * np.cumsum(hertz) / RATE))
    strikes = np.zeros(length)
    strikes[rng.integers(length, size=int(length / RATE * rng.uniform(1, 4)) + 2)] = 1
    return _unit(steady(rng, length) * lfilter([1], [1, -rng.uniform(0.98, 0.998)], strikes))


def _vowel(rng: Generator, pitch: float, tilt: float, breath: float, attack: float) -> Array:
    length = int(rng.uniform(0.07, 0.28) * RATE)
    cycles = np.cumsum(pitch * np.geomspace(*rng.uniform(0.8, 1.25, 2), length) / RATE)
    pulses = np.diff(np.floor(cycles), prepend=-1)
    excitation = lfilter([1], [1, -tilt], _unit(pulses - pulses.mean())) + breath * rng.standard_normal(length)
    formants = zip(rng.uniform([280, 850, 2300, 3400], [850, 2300, 3200, 5000]), (1, 0.6, 0.3, 0.15), strict=True)
    voiced = sum(gain * _resonated(excitation, centre, 60 + centre / 20) for centre, gain in formants)
    time = np.arange(length) / RATE
    return _unit(voiced) * np.minimum(np.minimum(time / attack, (time[-1] - time) / 0.04), 1) ** 1.5


def _consonant(rng: Generator) -> Array:
    is_burst = rng.random() < 0.4
    length = int((rng.uniform(0.01, 0.04) if is_burst else rng.uniform(0.05, 0.13)) * RATE)
    hiss = _unit(_resonated(rng.standard_normal(length), rng.uniform(1500, 6800), rng.uniform(1000, 3500)))
    return hiss * (np.linspace(1, 0, length) if is_burst else np.hanning(length)) * 10 ** rng.uniform(-1.4, -0.3)


def _resonated(sound: Array, centre: float, width: float) -> Array:
    radius = np.exp(-np.pi * width / RATE)
    return lfilter([1 - radius, 0, radius - 1], [1, -2 * radius * np.cos(2 * np.pi * centre / RATE), radius**2], sound)


def _unit(sound: Array) -> Array:
    return sound / (sound.std() or 1)
