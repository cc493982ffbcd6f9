"""Find and correct the channels that came late, run on another clock, or have their wires swapped.

Two moments in which the same source sounds have the same phases between the channels. A drift turns those between two
devices in proportion to the time that has passed, and leaves the others alone, which a source that moves does not.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sedan_cli.base.arrays import Array
from sedan_cli.base.text import numbered
from sedan_cli.estimators.methods.wideband.delays import LAGS, LONGEST
from sedan_cli.estimators.methods.wideband.stft import SEGMENT_FRAMES, Fetch, Framing, directness, mean_power, phases_of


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
        """Say what was corrected. ``indices`` are the channels' in their file, from 0."""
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
    """Yield each value but 0, and the channels that have it."""
    for value in dict.fromkeys(values[values != 0].tolist()):
        yield value, numbered("channel", indices[values == value] + 1)


def _resampled(channel: Array, middles: Array, hop: int) -> Array:
    """Join the stretches around these places, which need not be whole, as if they lay ``hop`` apart."""
    whole = np.round(middles).astype(int)
    window = np.hanning(2 * hop + 1)[:-1]
    spectra = np.fft.rfft(sliding_window_view(channel, 2 * hop)[whole - hop] * window)
    frames = np.fft.irfft(spectra * np.exp(2j * np.pi * np.outer(middles - whole, np.fft.rfftfreq(2 * hop))))
    return (frames[:-1, hop:] + frames[1:, :hop]).ravel()


BLOCK_FRAMES, MAX_BLOCKS, MIN_BLOCKS = 8, 48, 6
FASTEST, COARSE = 200e-6, 1.4
# Shifts over the whole stretch, in periods of the highest frequency: the step and the end of the search, and the
# least that counts, since talkers who sit still move by nearly as much.
STEP, FURTHEST, MIN_SHIFT = 0.25, 14.0, 0.125
# What a drift must add to the likeness of the moments: as a share of that, and of what a single jump would add.
MIN_GAIN, OF_A_JUMP = 0.01, 0.9
DRIFT_SIGNIFICANCE = 10.0


def _find_drifts(spectra: Array, times: Array, bins: range) -> Array:
    """Find each channel's drift, in samples per sample. ``times`` are the frames', in frames' lengths."""
    drifts = np.zeros(len(spectra))
    if spectra.shape[1] < MIN_BLOCKS * BLOCK_FRAMES:
        return drifts
    moments = _Moments(spectra, times, np.array(bins))
    for _ in range(len(spectra) - 1):
        device, drift = moments.likeliest_drift()
        if not moments.is_clear(device, drift):
            break
        moments.take_out(device, drift)
        drifts += device * drift
    return drifts


class _Moments:
    """The cross-spectra of neighbouring channels, in the blocks with most direct sound."""

    def __init__(self, spectra: Array, times: Array, bins: Array) -> None:
        channels, blocks = len(spectra), spectra.shape[1] // BLOCK_FRAMES
        pairs = sorted(
            {
                tuple(sorted((i, (i + apart) % channels)))
                for i in range(channels)
                for apart in (1, 2)
                if apart < channels
            }
        )
        self._firsts, self._seconds = np.array(pairs).T
        # High frequencies show a small shift best, and differ most between sources.
        weights = (directness(mean_power(spectra)) ** 2 * bins).astype(np.float32)
        frames = np.arange(blocks * BLOCK_FRAMES).reshape(blocks, BLOCK_FRAMES)
        frames = frames[np.sort(weights[frames].sum(axis=(1, 2)).argsort()[-MAX_BLOCKS:])]
        phases = phases_of(spectra[:, frames])
        crosses = (phases[self._firsts] * phases[self._seconds].conj() * weights[frames]).sum(axis=2)
        self._crosses = crosses / (np.linalg.norm(crosses, axis=(0, 2), keepdims=True) + 1e-20)
        self._times, self._bins = times[frames].mean(axis=1) - times[frames].mean(), bins
        self._unit = 1 / (bins[-1] * np.ptp(self._times))  # the drift that shifts by one period in all
        # A device has one channel, or all from some channel on.
        rows = np.arange(channels)
        self._devices = np.unique(np.vstack([rows == rows[1:, None], rows >= rows[1:, None]]), axis=0).astype(float)

    def likeliest_drift(self) -> tuple[Array, float]:
        """Find whether each channel is on the other clock, and that clock's drift."""
        # Moments that lie close together are alike for a wide range of drifts, so a coarse search comes near.
        fastest = max(min(FURTHEST * self._unit, FASTEST), MIN_SHIFT * self._unit)
        drifts = np.geomspace(
            MIN_SHIFT * self._unit, fastest, 1 + math.ceil(math.log(fastest / (MIN_SHIFT * self._unit), COARSE))
        )
        ways = self._ways(self._devices)
        still = np.tensordot(ways == 0, self._likenesses(0 * self._times), 1)
        scores = []
        for drift in drifts:
            ahead, behind = (self._likenesses(sign * drift * self._times) for sign in (1, -1))
            for up, down in ((ahead, behind), (behind, ahead)):
                scores.append(_score(still + np.tensordot(ways > 0, up, 1) + np.tensordot(ways < 0, down, 1)))
        place, best = np.unravel_index(np.argmax(scores), (len(scores), len(ways)))
        device, found = self._devices[best], drifts[place // 2] * (-1) ** place
        for reach, step in ((abs(found) * (COARSE - 1), STEP * self._unit), (STEP * self._unit, STEP / 8 * self._unit)):
            near = found + np.arange(-round(reach / step), round(reach / step) + 1) * step
            found = near[np.argmax([_score(self._together(device, drift * self._times)) for drift in near])]
        return device, float(found)

    def is_clear(self, device: Array, drift: float) -> bool:
        if abs(drift) < MIN_SHIFT * self._unit:
            return False
        before, after = self._together(device, 0 * self._times), self._together(device, drift * self._times)
        # In noise alone, two moments are as often unlike as alike.
        chance = np.sqrt(np.triu(np.minimum(after, 0) ** 4, 1).sum())
        if _score(after) - _score(-after) < DRIFT_SIGNIFICANCE * chance:
            return False
        gain = _score(after) - _score(before)
        return bool(gain > MIN_GAIN * _score(after) and gain > OF_A_JUMP * self._gain_of_a_jump(device, drift))

    def take_out(self, device: Array, drift: float) -> None:
        self._crosses = self._turned(self._ways(device)[:, None] * drift * self._times)

    def _gain_of_a_jump(self, device: Array, drift: float) -> float:
        """Return the most that one shift at one time would add, as when a talker moves or another takes over."""
        before, best = np.maximum(self._together(device, 0 * self._times), 0) ** 2, 0.0
        parts = self._crosses.view(np.float32).swapaxes(0, 1).reshape(len(self._times), -1)
        for share in np.linspace(0.1, 1.2, 23):
            shifted = self._turned(self._ways(device)[:, None] * share * drift * np.ptp(self._times))
            across = parts @ shifted.view(np.float32).swapaxes(0, 1).reshape(len(parts), -1).T
            gains = np.maximum(across, 0) ** 2 - before
            best = max(best, *(gains[:cut, cut:].sum() for cut in range(1, len(gains))))
        return best

    def _ways(self, devices: Array) -> Array:
        """Mark each pair of channels 1 or −1 if just the first or the second is the device's, and else 0."""
        return devices[..., self._firsts] - devices[..., self._seconds]

    def _turned(self, shifts: Array) -> Array:
        turns = (2 * np.pi * shifts[..., None] * self._bins).astype(np.float32)
        return self._crosses * (np.cos(turns) + 1j * np.sin(turns))

    def _likenesses(self, shifts: Array) -> Array:
        """Compare the moments, each shifted back by so much, as pairs of channels × moments × moments."""
        parts = self._turned(shifts).view(np.float32)
        return parts @ parts.mT

    def _together(self, device: Array, shifts: Array) -> Array:
        return self._likenesses(self._ways(device)[:, None] * shifts).sum(axis=0)


def _score(likenesses: Array) -> Array:
    """Sum the likenesses. Squares give the most weight to moments with the same source."""
    return (np.triu(np.maximum(likenesses, 0), 1) ** 2).sum(axis=(-2, -1))


# Offsets are sought in stretches of so many frames, up to a quarter of that: 128 ms.
LONG_FRAME = 16
# A peak must be this many times its rivals: those at the delays of sound, and those of the other sign.
OVER_SOUND, OVER_OTHER_SIGN = 3.0, 1.5
SIGNIFICANCE = 7.0
AMPLIFIED = 4.0  # 12 dB
# Channels whose offsets agree within this share of a frame, 1 ms, are one device's.
SAME_OFFSET = 1 / 32
# Each measurement of a drift covers this many times as long as the one before.
GROWTH = 5


def find_faults(fetch: Fetch, length: int, start: int, framing: Framing) -> Faults:
    """Find the faults in the segment at ``start``, which should hold sound. Ever longer stretches refine the drifts."""
    span = min(length, SEGMENT_FRAMES * framing.hop)
    start = min(start, length - span)
    samples = fetch(start, start + span)

    def spectra_with(faults: Faults) -> Array:
        return framing.spectra(faults.taken_out(fetch, length, framing)(start, start + span))

    faults = Faults.none(len(samples))._replace(lags=_rough_lags(samples, framing))
    spectra = spectra_with(faults)
    drifts = _find_drifts(spectra, np.arange(spectra.shape[1]) / 2, framing.bins)
    if drifts.any():
        faults = _drifting(faults, drifts, start)
        spectra = spectra_with(faults)
    faults = _with_fine_lags_and_signs(faults, spectra, framing)
    while span < length:
        span = min(GROWTH * span, length)
        spectra, times = _spread_spectra(
            faults.taken_out(fetch, length, framing), min(start, length - span), span, framing
        )
        faults = _drifting(faults, _find_drifts(spectra, times, framing.bins), start)
    return Faults(
        faults.lags - _usual(faults.lags), faults.drifts - _usual(faults.drifts), faults.signs * _usual(faults.signs)
    )


def _drifting(faults: Faults, drifts: Array, start: int) -> Faults:
    """Add further drifts, which leave the channels as they were at ``start``."""
    return faults._replace(lags=faults.lags - drifts * start, drifts=faults.drifts + drifts)


def _rough_lags(samples: Array, framing: Framing) -> Array:
    """Find each channel's lag against the middle one, or 0 where sound could explain it.

    Peaks add by power, so no drift hides one.
    """
    from scipy import fft

    size = min(LONG_FRAME * framing.size, samples.shape[1])
    band = slice(*(edge * size // framing.size for edge in (framing.bins.start, framing.bins.stop)))
    points = fft.next_fast_len(band.stop)
    lags = np.fft.fftfreq(points) * size

    def phases(channel: Array) -> Array:
        scaled = (channel / (np.abs(channel).max() or 1)).astype(np.float32)
        return phases_of(
            fft.rfft(sliding_window_view(scaled, size)[::size] * np.hanning(size).astype(np.float32))[:, band]
        )

    reference, found = phases(samples[len(samples) // 2]).conj(), np.zeros(len(samples))
    for row, channel in enumerate(samples):
        power = (np.abs(fft.ifft(phases(channel) * reference, points)) ** 2).mean(axis=0)
        power = sum(np.roll(power, shift) for shift in range(-3, 4)) * (np.abs(lags) <= size / 4)
        of_sound, usual = (
            power[np.abs(lags) <= LONGEST * framing.size].max(),
            np.median(power[power > 0] if power.any() else 0),
        )
        if power.max() > OVER_SOUND * max(of_sound, usual):
            found[row] = lags[power.argmax()]
    return np.zeros(len(found)) if _is_processed_output(found != 0, samples) else found


def _is_processed_output(is_late: Array, samples: Array) -> bool:
    """Tell whether the one late channel is no microphone.

    A board may record its own beamformer's output, late and amplified, beside its microphones.
    """
    spreads = samples.std(axis=1, dtype=float)
    return bool(is_late.sum() == 1 < len(is_late) - 1 and spreads[is_late][0] > AMPLIFIED * spreads[~is_late].max())


def _with_fine_lags_and_signs(faults: Faults, spectra: Array, framing: Framing) -> Faults:
    """Refine the lags, and find the polarities.

    A late channel is put where the reverberation is in phase, since that comes from all sides alike.
    """
    phases = phases_of(spectra)
    crosses = phases * phases[len(phases) // 2].conj()
    reach = int(LONGEST * LAGS)

    def correlation(weights: Array | float) -> Array:
        padded = np.pad((crosses * weights).sum(axis=1), [(0, 0), (framing.bins.start, 0)])
        return np.roll(np.fft.irfft(padded, LAGS), reach, axis=1)[:, : 2 * reach + 1]

    plain = correlation(1.0)
    highest, lowest = plain.max(axis=1), -plain.min(axis=1)
    chance = np.sqrt(2 * crosses[0].size) / LAGS
    is_clear = np.maximum(highest, lowest) > np.maximum(
        OVER_OTHER_SIGN * np.minimum(highest, lowest), SIGNIFICANCE * chance
    )
    signs = np.where(is_clear & (lowest > highest), -1.0, 1.0)
    is_late = is_clear & (faults.lags != 0)
    lags = np.where(is_clear | (faults.drifts != 0), faults.lags, 0)
    if is_late.any():
        reverberation = (1 - directness(mean_power(spectra))) ** 2 / np.array(framing.bins) ** 2
        centres = (signs[:, None] * correlation(reverberation)).argmax(axis=1) - reach
        lags[is_late] += centres[is_late] * framing.size / LAGS
        for row in np.flatnonzero(is_late):
            same = is_late & (np.abs(lags - lags[row]) < SAME_OFFSET * framing.size)
            lags[same] = np.median(lags[same])
    return Faults(lags, faults.drifts, signs)


def _spread_spectra(fetch: Fetch, start: int, span: int, framing: Framing) -> tuple[Array, Array]:
    """Return the spectra of short excerpts from all over the span, and each frame's time in frames' lengths."""
    frames = 16
    length = (frames + 1) * framing.hop
    starts = np.linspace(start, start + span - length, MAX_BLOCKS).astype(int)
    spectra = np.concatenate([framing.spectra(fetch(first, first + length)) for first in starts.tolist()], axis=1)
    return spectra, (starts[:, None] / framing.size + np.arange(frames) / 2).ravel()


def _usual(values: Array) -> float:
    """Return the value that most channels have, which is taken to be right."""
    return float(max(values, key=lambda value: np.count_nonzero(values == value)))
