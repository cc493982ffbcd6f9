"""A recorder's faults of timing and polarity, and how they are taken out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sedan_cli.base.arrays import Array
from sedan_cli.base.text import numbered
from sedan_cli.estimators.methods.wideband.delays import LONGEST
from sedan_cli.estimators.methods.wideband.frames import Framing
from sedan_cli.estimators.methods.wideband.settings import Fetch


class Faults(NamedTuple):
    """For each channel. What should be its sample n is ``sign`` times its sample n + ``lag`` + ``drift`` · n."""

    lags: Array
    drifts: Array
    signs: Array

    @classmethod
    def none(cls, channels: int) -> "Faults":
        return cls(np.zeros(channels), np.zeros(channels), np.ones(channels))

    @property
    def are_any(self) -> bool:
        return bool(self.lags.any() or self.drifts.any() or (self.signs < 0).any())

    def taken_out(self, fetch: Fetch, length: int, framing: Framing) -> Fetch:
        if not self.are_any:
            return fetch
        moved = np.flatnonzero((self.lags != 0) | (self.drifts != 0))
        hop = 2 * framing.size

        def corrected(start: int, stop: int) -> Array:
            middles = np.arange(start, stop + hop, hop)
            shifts = self.lags[:, None] + self.drifts[:, None] * middles
            margin = int(np.abs(shifts).max()) + 3 * hop
            first, last = max(start - margin, 0), min(stop + margin, length)
            x = fetch(first, last).astype(float)
            x -= x.mean(axis=1, keepdims=True)
            x = np.pad(x, [(0, 0), (first - start + margin, stop + margin - last)]) * self.signs[:, None]
            result = x[:, margin:-margin].copy()
            for row in moved:
                result[row] = _resampled(x[row], middles - start + margin + shifts[row], hop)[: stop - start]
            return result

        return corrected

    def warnings(self, indices: Array, framing: Framing) -> Iterator[str]:
        """``indices`` are the channels' in their file, from 0."""
        for drift, channels in _by_value(self.drifts * 1e6, indices):
            yield f"corrected a clock drift of {drift:.3g} ppm in {channels}, as between two recording devices"
        # A drift leaves a small lag that is no fault of its own.
        for lag, channels in _by_value(
            np.where(np.abs(self.lags) > LONGEST * framing.size / 2, self.lags, 0) / framing.rate * 1e3, indices
        ):
            late = "late" if lag > 0 else "early"
            yield f"corrected a time offset in {channels}, which came {abs(lag):.3g} ms {late} against the others"
        for _, channels in _by_value(self.signs < 0, indices):
            yield f"corrected the reversed polarity of {channels}"


def _by_value(values: Array, indices: Array) -> Iterator[tuple[float, str]]:
    """Each value but 0, and the channels that have it."""
    for value in dict.fromkeys(values[values != 0].tolist()):
        yield value, numbered("channel", indices[values == value] + 1)


def _resampled(channel: Array, middles: Array, hop: int) -> Array:
    """Join the stretches around these places, which need not be whole, as if they lay ``hop`` apart."""
    whole = np.round(middles).astype(int)
    window = np.hanning(2 * hop + 1)[:-1]
    spectra = np.fft.rfft(sliding_window_view(channel, 2 * hop)[whole - hop] * window)
    frames = np.fft.irfft(spectra * np.exp(2j * np.pi * np.outer(middles - whole, np.fft.rfftfreq(2 * hop))))
    return (frames[:-1, hop:] + frames[1:, :hop]).ravel()
