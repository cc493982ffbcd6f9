"""The cells of time and frequency in which sound arrives directly, before its echoes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sedan_cli.base.arrays import Array

FRAMES_PER_BLOCK = 4  # in which the same sources are taken to sound
SEGMENT_FRAMES = 750  # 12 seconds, which are heard at a time
KEPT_SHARE = 0.14
# A cell must stand above this many times its bin's 20th percentile, and above the reverberation of earlier frames.
FLOOR_FACTOR, DECAY = 3.0, 0.7
# Sound this far below a bin's loud moments counts half.
QUIET = 0.02
# Bins this far below the loudest hold nothing, as above the band of an upsampled recording.
EMPTY = 1e-6
# The background's share of independent noise, which also allows for microphones that are not quite alike.
LOADING = 0.25


@dataclass(frozen=True)
class Cells:
    """Each array up to ``heights`` has an entry for each cell, in order of time."""

    phases: Array  # cells × channels, of modulus 1
    bins: Array  # each one's index in the transform, which is its frequency
    frames: Array
    weights: Array
    powers: Array
    levels: Array  # the log of the power, against the bin's loud moments
    heights: Array  # and against its floor
    first_bin: int
    spectra: Array  # channels × frames × bins
    sound: Array  # frames × bins: the power above the floor, in every cell
    background: Array  # bins × channels × channels: the real part of the coherence, as a diffuse field has

    @cached_property
    def blocks(self) -> Array:
        return self.frames // FRAMES_PER_BLOCK

    @property
    def channels(self) -> int:
        return self.phases.shape[1]

    @property
    def n_blocks(self) -> int:
        return int(self.blocks[-1]) + 1

    @property
    def band(self) -> Array:
        return self.first_bin + np.arange(len(self.background))

    def by_block(self, values: Array) -> Array:
        """Sums along the last axis."""
        sums = [np.bincount(self.blocks, row, self.n_blocks) for row in np.atleast_2d(values)]
        return np.reshape(sums, (*values.shape[:-1], self.n_blocks))


def direct_cells(spectra: Array, first_bin: int) -> Cells | None:
    """None where there is no sound at all."""
    power = mean_power(spectra)
    sounding = _sounding(power)
    if sounding.sum() < FRAMES_PER_BLOCK:
        return None
    floor, loud = np.percentile(power[sounding], [20, 95], axis=0) + 1e-20
    weights = directness(power, floor) ** 3 * power / (power + QUIET * loud) * (loud > EMPTY * loud.max())
    frames, bins = np.nonzero(weights > np.quantile(weights, 1 - KEPT_SHARE))
    if not len(frames):
        return None

    phases = phases_of(spectra)
    by_bin = np.ascontiguousarray(phases[:, sounding].transpose(2, 0, 1)).view(np.float32)
    coherence = by_bin @ by_bin.mT / sounding.sum()
    padded = np.pad(coherence, [(2, 2), (0, 0), (0, 0)], "edge").astype(float)
    smooth = sum(padded[shift : shift + len(coherence)] for shift in range(5)) / 5
    return Cells(
        phases=np.ascontiguousarray(phases[:, frames, bins].T),
        bins=bins + first_bin,
        frames=frames,
        weights=weights[frames, bins].astype(np.float32),
        powers=power[frames, bins],
        levels=np.log(power[frames, bins] / loud[bins]),
        heights=np.log(power[frames, bins] / floor[bins]),
        first_bin=first_bin,
        spectra=spectra,
        sound=np.maximum(power - floor, 0),
        background=(1 - LOADING) * smooth + LOADING * np.eye(len(spectra)),
    )


def directness(power: Array, floor: Array | None = None) -> Array:
    """From 0 to 1: how far each cell rises above its bin's floor, and above the reverberation of earlier frames."""
    floor = _floor(power) if floor is None else floor
    earlier = np.zeros_like(power)
    earlier[2:] = power[:-2]
    earlier[3:] = np.maximum(earlier[3:], DECAY * power[:-3])
    earlier[:2] = power[:2] / 2
    earlier[:, 1:-1] = (earlier[:, :-2] + 2 * earlier[:, 1:-1] + earlier[:, 2:]) / 4
    return power / (power + 2 * earlier + FLOOR_FACTOR * floor)


def decay_weights(power: Array) -> Array:
    """Near 1 for the cells of reverberation, which lie well above the floor and below the frames before them."""
    floor = _floor(power)
    return ((1 - directness(power, floor)) ** 2 * np.maximum(1 - floor / (power + np.float32(1e-20)), 0)) ** 4


def mean_power(spectra: Array) -> Array:
    """Over the channels."""
    magnitudes = np.abs(spectra)
    return np.einsum("mtf,mtf->tf", magnitudes, magnitudes) / len(spectra)


def phases_of(spectra: Array) -> Array:
    return spectra * (1 / np.maximum(np.abs(spectra), 1e-20))


def _floor(power: Array) -> Array:
    return np.percentile(power[_sounding(power)] if power.any() else power, 20, axis=0) + 1e-20


def _sounding(power: Array) -> Array:
    """Whether each frame is more than digital silence."""
    return power.sum(axis=1) > 1e-9 * power.sum(axis=1).max()
