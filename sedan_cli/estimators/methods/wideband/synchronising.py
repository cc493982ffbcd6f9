"""Find the channels that came late, run on another clock, or have their wires swapped."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.cells import SEGMENT_FRAMES, directness, mean_power, phases_of
from sedan_cli.estimators.methods.wideband.delays import LAGS, LONGEST
from sedan_cli.estimators.methods.wideband.drift import MOST_BLOCKS, find_drifts
from sedan_cli.estimators.methods.wideband.frames import Framing
from sedan_cli.estimators.methods.wideband.recorder import Faults
from sedan_cli.estimators.methods.wideband.settings import Fetch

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
    """From the segment at ``start``, which should hold sound. Longer and longer stretches then refine the drifts."""
    span = min(length, SEGMENT_FRAMES * framing.hop)
    start = min(start, length - span)
    samples = fetch(start, start + span)

    def spectra_with(faults: Faults) -> Array:
        return framing.spectra(faults.taken_out(fetch, length, framing)(start, start + span))

    faults = Faults.none(len(samples))._replace(lags=_rough_lags(samples, framing))
    spectra = spectra_with(faults)
    drifts = find_drifts(spectra, np.arange(spectra.shape[1]) / 2, framing.bins)
    if drifts.any():
        faults = _drifting(faults, drifts, start)
        spectra = spectra_with(faults)
    faults = _with_fine_lags_and_signs(faults, spectra, framing)
    while span < length:
        span = min(GROWTH * span, length)
        spectra, times = _spread_spectra(
            faults.taken_out(fetch, length, framing), min(start, length - span), span, framing
        )
        faults = _drifting(faults, find_drifts(spectra, times, framing.bins), start)
    return Faults(
        faults.lags - _usual(faults.lags), faults.drifts - _usual(faults.drifts), faults.signs * _usual(faults.signs)
    )


def _drifting(faults: Faults, drifts: Array, start: int) -> Faults:
    """With further drifts, which leave the channels as they were at ``start``."""
    return faults._replace(lags=faults.lags - drifts * start, drifts=faults.drifts + drifts)


def _rough_lags(samples: Array, framing: Framing) -> Array:
    """Against the middle channel, and 0 where sound could explain it. Peaks add by power, so no drift hides one."""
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
    """A board may record its own beamformer's output, late and amplified, beside its microphones."""
    spreads = samples.std(axis=1, dtype=float)
    return bool(is_late.sum() == 1 < len(is_late) - 1 and spreads[is_late][0] > AMPLIFIED * spreads[~is_late].max())


def _with_fine_lags_and_signs(faults: Faults, spectra: Array, framing: Framing) -> Faults:
    """A late channel is put where the reverberation is in phase, since that comes from all sides alike."""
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
    """Of short excerpts from all over the span, and each frame's time in frames' lengths."""
    frames = 16
    length = (frames + 1) * framing.hop
    starts = np.linspace(start, start + span - length, MOST_BLOCKS).astype(int)
    spectra = np.concatenate([framing.spectra(fetch(first, first + length)) for first in starts.tolist()], axis=1)
    return spectra, (starts[:, None] / framing.size + np.arange(frames) / 2).ravel()


def _usual(values: Array) -> float:
    """The one that most channels have, which is taken to be right."""
    return float(max(values, key=lambda value: np.count_nonzero(values == value)))
