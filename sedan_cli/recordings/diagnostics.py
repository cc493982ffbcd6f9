"""What the order of the snapshots shows: channels that are out of step, and real samples of a narrow band."""

import math

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import Warn
from sedan_cli.base.text import numbered, plural

MIN_SNAPSHOTS = 256
# The stretch that is looked at is this share of the capture, within these bounds, which keeps the check cheap.
SHARE, SHORTEST, LONGEST = 1 / 32, 2048, 1 << 16
MAX_CHANNELS = 64
# A peak must pass chance, in standard deviations, and what an echo or the signal's own rhythm would give.
SIGNIFICANCE, MARGIN = 6.0, 3.0


def warn_of_lags(x: Array, numbers: Array, warn: Warn) -> None:
    """Warn of channels that are out of step.

    ``numbers`` are the channels', from 0. Lags of up to a third of the stretch are found.
    """
    if x.shape[1] < MIN_SNAPSHOTS or len(x) < 2:
        return
    longest = min(x.shape[1], max(SHORTEST, SHARE * x.shape[1]), LONGEST)
    length = 2 ** int(math.log2(longest))
    start = (x.shape[1] - length) // 2
    by_lag: dict[int, list[int]] = {}
    for row, lag in _lags(x[:MAX_CHANNELS, start : start + length]):
        by_lag.setdefault(lag, []).append(numbers[row] + 1)
    if by_lag:
        parts = [_lag_text(channels, lag) for lag, channels in by_lag.items()]
        warn(
            f"the channels are out of step, so a source may count more than once. Against channel {numbers[0] + 1}: "
            f"{'; '.join(parts[:6])}. Align them, or keep those that agree with --channels"
        )


def _lag_text(channels: list[int], lag: int) -> str:
    verb = "starts" if len(channels) == 1 else "start"
    return f"{numbered('channel', channels)} {verb} {plural(abs(lag), 'sample')} {'earlier' if lag > 0 else 'later'}"


def _lags(x: Array) -> list[tuple[int, int]]:
    # Phases alone, so that two impulses on two channels make no peak.
    x = x - x.mean(axis=1, keepdims=True)
    phases = x * (1 / np.maximum(np.abs(x), np.finfo(x.real.dtype).tiny))
    spectra = np.fft.fft(phases.astype(np.complex64))
    cross = np.abs(np.fft.ifft(spectra[1:] * spectra[0].conj()))
    rows, lags, length = np.arange(len(cross)), cross.argmax(axis=1), x.shape[1]
    peaks = cross[rows, lags]
    chance = np.sqrt(np.vecdot(cross, cross) / length)
    suspects = np.flatnonzero(
        (peaks > MARGIN * np.maximum(cross[:, 0], cross[rows, -lags])) & (peaks > SIGNIFICANCE * chance)
    )
    if not len(suspects):
        return []
    rhythm = np.abs(np.fft.ifft(np.abs(spectra) ** 2)).max(axis=0)
    signed = (lags + length // 2) % length - length // 2
    return [
        (int(row) + 1, int(signed[row]))
        for row in suspects
        if peaks[row] > MARGIN * rhythm[lags[row]] and abs(signed[row]) <= length / 3
    ]


def looks_narrowband(x: Array) -> bool:
    """Recognise real samples in which some channels are others a quarter turn later, as a narrowband source makes them.

    Sources that are only mixed onto the channels have no such part.
    """
    if x.dtype.kind == "c" or x.shape[1] < max(MIN_SNAPSHOTS // 2, 8 * len(x)):
        return False
    head = x[:MAX_CHANNELS, :SHORTEST].astype(float)
    if _is_one_sided(head):
        return False
    positive = np.fft.rfft(head / (np.abs(head).max() or 1))[:, 1:]
    covariance = positive @ positive.conj().T
    values, vectors = np.linalg.eigh(covariance.real)
    whitener = vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1] + 1e-300))
    quadrature = np.linalg.norm(whitener.T @ covariance.imag @ whitener, 2)
    return bool(quadrature > max(0.5, 4 * np.sqrt(len(head) / head.shape[1])))


def _is_one_sided(x: Array) -> bool:
    """Recognise intensities, such as spectra, which rise from a baseline where a waveform swings about its mean."""
    deviations = x - x.mean(axis=1, keepdims=True)
    deviations /= np.abs(deviations).max() or 1
    return bool(abs((deviations**3).mean()) > 0.25 * np.abs(deviations**3).mean())


def fluctuates(x: Array) -> bool:
    """Recognise snapshots whose power comes and goes, as speech's does; that of steady noise has a kurtosis of 2."""
    power = np.abs(x[0] / (np.abs(x[0]).max() or 1)) ** 2
    return bool((power**2).mean() > 4 * power.mean() ** 2)
