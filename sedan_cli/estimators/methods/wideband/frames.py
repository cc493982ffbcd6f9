"""Short-time spectra on a grid of seconds and hertz, so that the sample rate changes nothing."""

import math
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
FEWEST_FRAMES, FEWEST_BINS = 16, 12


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
        if len(bins) < FEWEST_BINS:
            width = (FEWEST_BINS + 1) * rate / size
            raise InputError(
                f"the band is too narrow to show delays: it needs {width:.3g} Hz; for one frequency, use --frequency"
            )
        return cls(rate, size, bins, band is not None)

    @property
    def hop(self) -> int:
        return self.size // 2

    @property
    def fewest_samples(self) -> int:
        return (FEWEST_FRAMES + 1) * self.hop

    def hertz(self, index: int) -> float:
        return index * self.rate / self.size

    def within_band(self, samples: Array) -> Array:
        """As many samples as hold the band's frequencies, and nothing else."""
        per_bin = samples.shape[1] / self.size
        spectrum = np.fft.rfft(samples.astype(float))[:, int(self.bins.start * per_bin) : int(self.bins.stop * per_bin)]
        return np.fft.irfft(spectrum)

    def spectra(self, samples: Array) -> Array:
        """Channels × frames × bins, each channel at unit power, so that no gain matters."""
        spectra = np.empty((len(samples), (samples.shape[1] - self.size) // self.hop + 1, len(self.bins)), np.complex64)
        for channel, target in zip(samples, spectra, strict=True):
            centred = channel - channel.mean(dtype=float)
            target[:] = self.transform(centred / (np.abs(centred).max() or 1))
            target /= np.sqrt(np.vdot(target, target).real / target.size) or 1
        return spectra

    def transform(self, samples: Array) -> Array:
        """Frames × bins, after any leading axes, in single precision."""
        from scipy import fft

        window = np.hanning(self.size + 1)[:-1].astype(np.float32)
        frames = sliding_window_view(samples.astype(np.float32), self.size, axis=-1)[..., :: self.hop, :] * window
        return fft.rfft(frames, overwrite_x=True)[..., self.bins.start : self.bins.stop]

    def power(self, channel: Array) -> float:
        """Within the band."""
        peak = float(np.abs(channel).max()) or 1.0
        return peak**2 * float((np.abs(self.transform(channel / peak)) ** 2).mean())
