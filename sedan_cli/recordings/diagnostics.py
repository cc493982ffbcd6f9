"""What the samples show of other ways to read them: as a covariance, as I and Q, as a narrow band, less an offset."""

from collections.abc import Iterator

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.spectra.channels import GLANCE
from sedan_cli.estimators.spectra.linalg import snapshot_energy, squared
from sedan_cli.estimators.spectra.validation import as_double, is_hermitian
from sedan_cli.recordings.doubts import Doubt, Odds
from sedan_cli.recordings.options import ReadOptions
from sedan_cli.recordings.recording import Recording

MAX_CHANNELS, STRETCH = 64, 1 << 14
# The bandwidth of a narrow band, as a share of its centre; and the least share of a component that is in quadrature.
NARROW, QUADRATURE = 0.3, 0.3
# In pairs of I and Q, the pseudo-covariance is at most this share of the covariance.
CIRCULAR = 0.6
# A mean this many times the power that chance gives it is a constant. Chance reaches it about once in a million.
CONSTANT_SIGNIFICANCE = 25
# One wave reaches like sensors within so many dB, and real ones within twice that.
EVEN_DB = 4.0
# Receivers' offsets lie near their noise. This far above it, a constant that all sensors hear is a reflector.
STRONG_DB = 30.0


def other_readings(recording: Recording, options: ReadOptions, is_waveforms: bool) -> Iterator[Doubt]:
    """Yield what else the samples may be than they were taken for."""
    if options.covariance or recording.sensors < 2:
        return
    if recording.sensors == recording.snapshots and is_hermitian(recording.read(0, recording.snapshots)):
        yield Doubt("the matrix is Hermitian, as a covariance is", {"covariance": True}, Odds.PROVEN)
        return
    if not recording.is_real or recording.is_audio:
        return
    start = max(recording.snapshots - STRETCH, 0) // 4 * 2
    x = recording.read(start, min(start + STRETCH, recording.snapshots))[:MAX_CHANNELS].astype(float)
    x = np.nan_to_num(x, posinf=0, neginf=0)
    x = x / (np.abs(x).max() or 1)
    x -= x.mean(axis=1, keepdims=True)
    if _is_one_sided(x):
        return
    pairings = [] if options.channels else list(_pairings(x, recording, options))
    yield from pairings
    if not any(doubt.odds > Odds.POSSIBLE for doubt in pairings) and has_phase_shifts(x):
        cause = "these real samples have phase shifts between the channels, as a narrow band's do"
        if _is_narrow(x):  # which wideband cannot count
            yield Doubt(cause, {"analytic": True}, Odds.PROVEN if is_waveforms else Odds.LIKELY)
        elif not is_waveforms:
            yield Doubt(f"{cause}, or sound's, which needs `sample_rate`", {"analytic": True})


def _pairings(x: Array, recording: Recording, options: ReadOptions) -> Iterator[Doubt]:
    half, sensors, length = len(x) // 2, recording.sensors, x.shape[1] // 2 * 2
    # In a waveform, neighbouring samples are alike however they are paired.
    even, odd = x[:, 0 : length - 2 : 2] @ x[:, 1 : length - 1 : 2].T, x[:, 1 : length - 1 : 2] @ x[:, 2:length:2].T
    in_phase, in_quadrature = (np.linalg.norm(even + sign * even.T) / 2 for sign in (1, -1))
    covariance = x @ x.T / 2
    by_chance = 6 * covariance.trace() / np.sqrt(max(length, 1))
    stands_out = in_quadrature > max(QUADRATURE * np.linalg.norm(covariance), 3 * in_phase - by_chance)
    stands_out &= np.linalg.norm(even - odd) > max(in_quadrature / 3, by_chance)
    if recording.snapshots % 2 == 0 and length >= 64 and stands_out:
        flags = {"iq_pairs": True, "sensors": sensors}
        yield Doubt("each channel's samples look like I and Q in turn", flags, Odds.LIKELY)
    elif sensors % 2 == 0 and half > 1 and options.sensors is None:
        odds, of_halves = _odds_of_i_and_q(x[0::2] + 1j * x[1::2]), _odds_of_i_and_q(x[:half] + 1j * x[half:])
        if odds != Odds.PROVEN and sensors <= MAX_CHANNELS and of_halves == Odds.PROVEN:
            yield Doubt("the channels look like every I and then every Q; save them as I, Q, I, Q, …", halves=True)
        elif odds:
            yield Doubt("the channels look like pairs of I and Q", {"iq_pairs": True, "sensors": sensors // 2}, odds)


def _odds_of_i_and_q(z: Array) -> Odds | None:
    """Complex signals are circular: they have a covariance, but no pseudo-covariance. Real ones have both."""
    spectra = np.fft.fft(z)
    shared = pseudo = shared_by_chance = pseudo_by_chance = 0.0
    # In bands, since the delays of a broadband sound can cancel its pseudo-covariance over all of them.
    for band in np.array_split(np.arange(z.shape[1]), np.clip(z.shape[1] // 128, 1, 8)):
        own, mirror = spectra[:, band], spectra[:, -band]
        powers = squared(own).sum(axis=1)
        shared += squared(own @ own.conj().T).sum() - powers @ powers
        pseudo += squared(own @ mirror.T).sum()
        shared_by_chance += powers.sum() ** 2 / len(band)
        pseudo_by_chance += powers.sum() * squared(mirror).sum() / len(band)
    if shared <= 8 * shared_by_chance or pseudo - 2 * pseudo_by_chance > CIRCULAR**2 * shared:
        return None
    if pseudo > 8 * pseudo_by_chance:
        return Odds.POSSIBLE
    return Odds.PROVEN if len(z) > 2 and shared > 12 * shared_by_chance else Odds.LIKELY


def has_phase_shifts(x: Array) -> bool:
    """Recognise real samples in which some channels are others a quarter turn later.

    Sources that are only mixed onto the channels have no such part.
    """
    if x.shape[1] < max(64, 4 * len(x)):
        return False
    positive = np.fft.rfft(x)[:, 1:]
    covariance = positive @ positive.conj().T
    values, vectors = np.linalg.eigh(covariance.real)
    whitener = vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1] + 1e-300))
    quadrature = np.linalg.norm(whitener.T @ covariance.imag @ whitener, 2)
    return bool(quadrature > max(QUADRATURE, min(4 * np.sqrt(len(x) / x.shape[1]), 0.9)))


def _is_narrow(x: Array) -> bool:
    """Compare the bins that hold most of the power above the floor with their mean frequency."""
    power = (np.abs(np.fft.rfft(x)) ** 2).mean(axis=0)
    excess = (power - 8 * np.median(power)).clip(0)
    loudest = excess.argsort()[::-1]
    bins = loudest[: np.searchsorted(excess[loudest].cumsum(), 0.9 * excess.sum()) + 1]
    return bool(excess.sum() > 0.05 * power.sum() and len(bins) < NARROW * bins.mean())


def _is_one_sided(x: Array) -> bool:
    """Recognise intensities, such as spectra, which rise from a baseline where a waveform swings about its mean."""
    return bool(abs((x**3).mean()) > 0.25 * np.abs(x**3).mean())


def fluctuates(x: Array) -> bool:
    """Recognise snapshots whose power comes and goes, as speech's does; that of steady noise has a kurtosis of 2."""
    power = np.abs(x[0] / (np.abs(x[0]).max() or 1)) ** 2
    return bool((power**2).mean() > 4 * power.mean() ** 2)


class Constant:
    """The channels' means, which may be a receiver's DC offset or a source that stands still."""

    def __init__(self, x: Array, means: Array) -> None:
        self.means, self._snapshots = means, x.shape[1]
        self._sample = sample = as_double(x[:, :: max(1, x.shape[1] // (16 * GLANCE))])
        with np.errstate(all="ignore"):
            self._sizes = np.abs(means)
            self._deviations = np.sqrt(snapshot_energy((sample - means[:, None]).T) / (sample.shape[1] - 1))
            self._over_the_rest = (self._sizes / self._deviations) ** 2
            self._spread_db = 20 * np.log10(self._sizes.max() / self._sizes.min())

    @property
    def is_there(self) -> bool:
        """Whether some mean is too large for chance. With few snapshots the bar rises, as in a t-test."""
        bar = CONSTANT_SIGNIFICANCE * (1 + CONSTANT_SIGNIFICANCE / self._snapshots)
        if self._snapshots * self._over_the_rest.max() > bar:
            return True
        # Beside strong sources, it shows only in the directions that they leave free.
        scale = self._deviations[:MAX_CHANNELS, None]
        channels, length = len(scale), self._sample.shape[1]
        if length < 4 * channels or not (np.isfinite(scale) & (scale > 0)).all():
            return False
        means = self.means[:MAX_CHANNELS, None] / scale
        centred = self._sample[:MAX_CHANNELS] / scale - means
        covariance = centred @ centred.conj().T / length + 1e-6 * np.eye(channels)
        return bool(self._snapshots * np.vdot(means, np.linalg.solve(covariance, means)).real > bar + 3 * channels)

    def odds_of_an_offset(self, is_alone: bool) -> Odds | None:
        """Return None for a constant that is plainly a source. It ``is_alone`` if there is no other."""
        chance = self._deviations.max() / np.sqrt(self._snapshots)
        is_common = np.abs(self.means - self.means.mean()).max() < 4 * chance + 0.01 * self._sizes.max()
        if self.means.dtype.kind == "c" and not is_common:
            is_strong = self._over_the_rest.min() > 10 ** (STRONG_DB / 10) and self._spread_db < 2 * EVEN_DB
            if (is_alone and is_strong) or self._is_waves_on_a_line(chance):
                return None
            if self._spread_db < EVEN_DB or np.ptp(self._sizes) < 4 * chance:
                return Odds.POSSIBLE
        # In a short capture, a slow source looks constant too.
        return Odds.POSSIBLE if is_alone or self._snapshots < GLANCE // 2 else Odds.LIKELY

    def _is_waves_on_a_line(self, chance: float) -> bool:
        """A few plane waves on a uniform line make a Hankel matrix of low rank."""
        means = self.means[:MAX_CHANNELS]
        if len(means) < 4 or np.median(self._sizes) < 0.2 * self._sizes.max():
            return False
        forward = np.lib.stride_tricks.sliding_window_view(means, len(means) // 2 + 1)
        sizes = np.linalg.svd(np.vstack([forward, forward[:, ::-1].conj()]), compute_uv=False)
        return bool(
            sizes[len(sizes) * 2 // 3]
            < min(2 * chance * np.sqrt(2 * len(forward)), min(len(means) ** 2 / 400, 0.2) * sizes[0])
        )
