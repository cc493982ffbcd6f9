"""Short-time spectra on a grid of seconds and hertz, and the cells in which sound arrives before its echoes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError

FRAME_SECONDS = 0.032
BAND = (200.0, 7000.0)
# At other rates the samples are no sound, and are treated as if they were sound at 16 kHz.
AUDIO_RATES, USUAL_RATE = (6000.0, 400_000.0), 16_000.0
# Above this share of the rate, filters and resamplers have left little but aliases.
HIGHEST_SHARE = 0.45
MIN_FRAMES, MIN_BINS = 16, 12


class Framing(NamedTuple):
    rate: float
    size: int  # frames overlap by half
    bins: range
    is_chosen: bool  # the band is the user's

    @classmethod
    def of(cls, rate: float, band: tuple[float, float] | None = None) -> "Framing":
        if not 0 < rate < math.inf:
            raise InputError(f"the sample rate must be above 0, not {rate}")
        speed = 1 if AUDIO_RATES[0] <= rate <= AUDIO_RATES[1] else rate / USUAL_RATE
        low, high = band or (BAND[0] * speed, min(BAND[1] * speed, HIGHEST_SHARE * rate))
        if not 0 <= low < high <= rate / 2:
            raise InputError(
                f"the band must go from low to high, within 0 to {rate / 2:g} Hz; it is {low:g} to {high:g}"
            )
        # A higher band gets shorter frames, and a much lower one longer frames, so that it has a like number of bins.
        speed = min(max(speed, high / (USUAL_RATE / 2)), high / 1000) if band else speed
        size = 2 * round(FRAME_SECONDS * rate / speed / 2)
        bins = range(max(math.ceil(low * size / rate), 1), min(math.floor(high * size / rate + 0.01) + 1, size // 2))
        if len(bins) < MIN_BINS:
            width = (MIN_BINS + 1) * rate / size
            raise InputError(
                f"the band is too narrow to show delays: it needs {width:.3g} Hz; for one frequency, use `frequency`"
            )
        return cls(rate, size, bins, band is not None)

    @property
    def hop(self) -> int:
        return self.size // 2

    @property
    def min_samples(self) -> int:
        return (MIN_FRAMES + 1) * self.hop

    def hertz(self, index: int) -> float:
        return index * self.rate / self.size

    def within_band(self, samples: Array) -> Array:
        """Return as many samples as hold the band's frequencies, and nothing else."""
        per_bin = samples.shape[1] / self.size
        spectrum = np.fft.rfft(samples.astype(float))[:, int(self.bins.start * per_bin) : int(self.bins.stop * per_bin)]
        return np.fft.irfft(spectrum)

    def spectra(self, samples: Array) -> Array:
        """Return channels × frames × bins, each channel at unit power, so that no gain matters."""
        spectra = np.empty((len(samples), (samples.shape[1] - self.size) // self.hop + 1, len(self.bins)), np.complex64)
        for channel, target in zip(samples, spectra, strict=True):
            centred = channel - channel.mean(dtype=float)
            target[:] = self.transform(centred / (np.abs(centred).max() or 1))
            target /= np.sqrt(np.vdot(target, target).real / target.size) or 1
        return spectra

    def transform(self, samples: Array) -> Array:
        """Take the STFT in single precision: frames × bins, after any leading axes."""
        from scipy import fft

        window = np.hanning(self.size + 1)[:-1].astype(np.float32)
        frames = sliding_window_view(samples.astype(np.float32), self.size, axis=-1)[..., :: self.hop, :] * window
        return fft.rfft(frames, overwrite_x=True)[..., self.bins.start : self.bins.stop]

    def power(self, channel: Array) -> float:
        """Return a channel's power within the band."""
        peak = float(np.abs(channel).max()) or 1.0
        return peak**2 * float((np.abs(self.transform(channel / peak)) ** 2).mean())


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
        """Sum the cells of each block, along the last axis."""
        sums = [np.bincount(self.blocks, row, self.n_blocks) for row in np.atleast_2d(values)]
        return np.reshape(sums, (*values.shape[:-1], self.n_blocks))


def direct_cells(spectra: Array, first_bin: int) -> Cells | None:
    """Pick the cells with most direct sound; None where there is no sound at all."""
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
    """Measure from 0 to 1 how far each cell rises above its bin's floor and the reverberation of earlier frames."""
    floor = _floor(power) if floor is None else floor
    earlier = np.zeros_like(power)
    earlier[2:] = power[:-2]
    earlier[3:] = np.maximum(earlier[3:], DECAY * power[:-3])
    earlier[:2] = power[:2] / 2
    earlier[:, 1:-1] = (earlier[:, :-2] + 2 * earlier[:, 1:-1] + earlier[:, 2:]) / 4
    return power / (power + 2 * earlier + FLOOR_FACTOR * floor)


def decay_weights(power: Array) -> Array:
    """Weigh the cells of reverberation near 1: they lie well above the floor, and below the frames before them."""
    floor = _floor(power)
    return ((1 - directness(power, floor)) ** 2 * np.maximum(1 - floor / (power + np.float32(1e-20)), 0)) ** 4


def mean_power(spectra: Array) -> Array:
    """Average the power over the channels."""
    magnitudes = np.abs(spectra)
    return np.einsum("mtf,mtf->tf", magnitudes, magnitudes) / len(spectra)


def phases_of(spectra: Array) -> Array:
    return spectra * (1 / np.maximum(np.abs(spectra), 1e-20))


def _floor(power: Array) -> Array:
    return np.percentile(power[_sounding(power)] if power.any() else power, 20, axis=0) + 1e-20


def _sounding(power: Array) -> Array:
    """Tell whether each frame is more than digital silence."""
    return power.sum(axis=1) > 1e-9 * power.sum(axis=1).max()


NAME = "wideband"

Fetch = Callable[[int, int], Array]  # channels × the samples from start to stop


class WidebandSettings(NamedTuple):
    framing: Framing
    max_sources: int | None
    dynamic_range_db: float | None
    as_recorded: bool = False


PIECES = 12


class Excerpt(NamedTuple):
    samples: Array
    first_sound: int  # where the first piece begins that is within 10 dB of the loudest

    @classmethod
    def of(cls, fetch: Fetch, length: int, framing: Framing) -> "Excerpt":
        most = (SEGMENT_FRAMES + 1) * framing.hop
        if length <= most:
            return cls(fetch(0, length), 0)
        starts = np.linspace(0, length - most // PIECES, PIECES).astype(int).tolist()
        pieces = [fetch(start, start + most // PIECES) for start in starts]
        powers = np.array([piece.var(axis=1, dtype=float).mean() for piece in pieces])
        return cls(np.hstack(pieces), starts[(powers >= powers.max() / 10).argmax()])
