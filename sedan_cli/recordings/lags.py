"""Find the lags of channels that are out of step, and take them out.

A lag shows as a peak in the cross-correlation of two channels. An echo gives such a peak too, and so does a signal that
repeats, but they give the same at the opposite lag, or within each channel alone.

Sources at different frequencies also move that peak, and a shift can then merge them. But their phases are level within
each one's band, where a lag makes a slope. So a lag must also make the channels agree better within narrow bands.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.base.text import numbered

MIN_SNAPSHOTS = 48
# A first look takes this share of the capture, within these bounds, in pieces from all along it.
SHARE, SHORTEST, LONGEST, PIECES = 1 / 64, 4096, 1 << 14, 4
# Channels that it leaves unrelated are searched whole, unless a few of them, folded to this length, have no lag.
# Lags are often whole buffers, so it is no power of two.
FOLDED, LONGEST_SEARCH = 3**9, 1 << 22
# Two sources may cancel in one pair's correlation, so each channel is tried against so many others.
PARTNERS = 3
# Chance makes a peak once in e to this power, and a sure lag's peak is so many times what anything else explains.
SIGNIFICANCE, MARGIN = 14.0, 3.0
# A lag is refined within so many samples, on a stretch of this length, in so many bands, against so many channels.
REACH, REFINED_ON, BANDS, OTHERS = 64, 1 << 12, 16, 7
# Sources at different frequencies move no peak this far, and less if they are broad.
FAR, FAR_IF_WHITE = 512, 8
ALIKE = 0.9  # of two peaks, the lower over the higher
TONE = 5  # the most that a bin counts, over the 99th percentile
EVEN = 0.6  # the least that the bands share, over the most
FRACTIONS = np.linspace(-0.5, 0.5, 65)


class Lags(NamedTuple):
    samples: Array  # by which each channel is behind; NaN where it has nothing in common with the others
    are_sure: bool = False
    may_slip: bool = False  # a channel fits at two lags
    are_plain: bool = False  # no sources at different frequencies could feign them

    @property
    def are_any(self) -> bool:
        return bool(np.nan_to_num(self.samples).any())

    def text(self, indices: Array) -> str:
        """Describe them. ``indices`` are the channels' in their file, from 0."""
        lags = np.nan_to_num(self.samples).round(1)
        parts = [
            f"{numbered('channel', indices[lags == lag] + 1)} by {abs(lag):g} {'behind' if lag > 0 else 'ahead'}"
            for lag in dict.fromkeys(lags[lags != 0])
        ]
        return f"in samples, {'; '.join(parts[:6])}{'; …' if len(parts) > 6 else ''}"


def find_lags(x: Array) -> Lags:
    rough = _rough_lags(x)
    none = Lags(0 * rough.samples, False, rough.may_slip)
    if not rough.are_any:
        return none
    rows = np.flatnonzero(~np.isnan(rough.samples))
    lags, whole = rough.samples[rows], rough.samples[rows].round().astype(int)
    if x.shape[1] - np.ptp(whole) < MIN_SNAPSHOTS:
        return rough
    recorded, aligned = _in_bands(x, rows, whole)
    if aligned.shape[2] > 4 * OTHERS and (rough.are_sure or _gain(recorded, aligned, lags, whole) > 0):
        lags = whole + _refinements(aligned.copy())
    gain = math.inf if rough.are_plain else _gain(recorded, aligned, lags, whole)
    if gain < SIGNIFICANCE / (4 if rough.are_sure else 1):
        return none
    samples = rough.samples.copy()
    samples[rows] = lags - lags[0]
    return Lags(samples, rough.are_sure and gain > 2 * SIGNIFICANCE, rough.may_slip)


def _rough_lags(x: Array) -> Lags:
    length = x.shape[1]
    if length < MIN_SNAPSHOTS or len(x) < 2:
        return Lags(np.zeros(len(x)))
    piece = 2 ** int(math.log2(min(max(SHORTEST, SHARE * length), LONGEST))) // PIECES
    if length < 2 * PIECES * piece:
        return _Search(x).lags()
    starts = np.linspace(0, length - piece, PIECES).astype(int)
    glance = _Search(np.hstack([x[:, start : start + piece] for start in starts])).lags()
    unrelated = np.flatnonzero(np.isnan(glance.samples))
    if not len(unrelated) and not glance.are_any and not glance.may_slip:
        return glance
    whole = x[:, :LONGEST_SEARCH]
    if length > 4 * FOLDED and not glance.are_sure and not glance.may_slip:
        first = int(np.isnan(glance.samples).argmin())
        rows = [first, *unrelated[unrelated != first][:2]]
        # Adding up stretches keeps a lag of any size, less a multiple of their length.
        folded = np.array([whole[row, whole.shape[1] % FOLDED :].reshape(-1, FOLDED).sum(axis=0) for row in rows])
        if not _Search(folded).lags(partners=1).are_sure:
            return glance
    return _Search(whole).lags()


def in_step(x: Array, lags: Lags) -> Array:
    """Return the stretch that all channels have."""
    samples = np.nan_to_num(lags.samples)
    starts = (samples.round() - samples.round().min()).astype(int)
    length = x.shape[1] - starts.max()
    if length < max(MIN_SNAPSHOTS, x.shape[1] // 20):
        raise InputError(f"the channels are up to {starts.max()} samples out of step, which leaves too few in common")
    aligned = np.empty((len(x), length), np.result_type(x.dtype, np.float32))
    for row, (start, fraction) in enumerate(zip(starts, samples - samples.round(), strict=True)):
        own = x[row, start : start + length]
        if fraction:
            own = np.fft.ifft(np.fft.fft(own) * np.exp(2j * np.pi * fraction * np.fft.fftfreq(length)))
        aligned[row] = own if x.dtype.kind == "c" else own.real
    return aligned


def _in_bands(x: Array, rows: Array, lags: Array) -> list[Array]:
    """Transform the loudest stretch, as recorded and aligned, into bands × channels × bins that all weigh the same."""
    starts = lags - lags.min()
    in_all = x.shape[1] - starts.max()
    length = min(in_all, REFINED_ON) // BANDS * BANDS
    stretches = np.linspace(0, in_all - length, min(in_all // length, 16)).astype(int)
    first = max(stretches, key=lambda start: np.abs(x[rows[0], starts[0] + start :][:length]).sum())
    both = []
    for own in (np.full(len(rows), starts[0]), starts):
        stretch = np.array([x[row, first + start :][:length] for row, start in zip(rows, own, strict=True)])
        spectra = _spectra(stretch)
        both.append(spectra.astype(complex) / np.linalg.norm(spectra, axis=0).clip(1e-20))
    bands = [spectra.reshape(len(rows), BANDS, -1).swapaxes(0, 1) for spectra in both]
    # Sources that all fill the spectrum cannot be merged, and one band then shows a lag far better.
    shared = np.linalg.norm(np.triu(bands[1] @ bands[1].conj().mT, 1), axis=(1, 2))
    is_filled = np.sort(shared)[1] > max(EVEN * shared.max(), math.sqrt(length / BANDS))
    return [spectra[None] for spectra in both] if is_filled else bands


def _turns(bands: Array, lags: Array) -> Array:
    """Return the factors that take out these lags, as bands × lags × bins."""
    frequencies = np.fft.fftfreq(len(bands) * bands.shape[2]).reshape(len(bands), 1, -1)
    return np.exp(2j * np.pi * lags[:, None] * frequencies)


def _gain(recorded: Array, aligned: Array, lags: Array, taken_out: Array) -> float:
    """Return the log-likelihood that the lags add, for a few channels that span them, less what chance may add."""
    bands, channels, bins = aligned.shape
    few = np.unique(lags.argsort()[np.linspace(0, channels - 1, OTHERS + 1).round().astype(int)])
    loading = 0.01 * bins / channels * np.eye(len(few))
    both = recorded[:, few], aligned[:, few] * _turns(aligned, (lags - taken_out)[few])
    before, after = (np.linalg.slogdet(z @ z.conj().mT + loading)[1].sum() for z in both)
    # A shift brings other noise into the stretch, and turns that within each band.
    renewed = min(np.ptp(lags) / bands, 1)
    return float(bins * (before - after) - 2 * len(few) * math.sqrt(bands * renewed))


def _refinements(bands: Array) -> Array:
    """Move each channel to where the others predict it best. Several sources skew the peak of a single pair."""
    channels, moves = bands.shape[1], np.zeros(bands.shape[1])
    grids = [(shifts, _turns(bands, shifts).mT) for shifts in (np.arange(-REACH, REACH + 1.0), FRACTIONS)]
    # First each channel joins those before it, and then it is moved against those after it too.
    rounds = [(row, np.arange(row)[-OTHERS:]) for row in range(1, channels)]
    rounds += [(row, np.roll(np.arange(channels), -row)[1 : OTHERS + 1]) for row in range(channels)]
    for row, others in rounds:
        basis = np.linalg.qr(bands[:, others].mT)[0].conj().mT
        for shifts, turns in grids:
            own = bands[:, [row]] / np.linalg.norm(bands[:, [row]], axis=2, keepdims=True).clip(1e-20)
            unexplained = (1 - (np.abs(basis * own @ turns) ** 2).sum(axis=1)).clip(1e-6)
            costs = bands.shape[2] * np.log(unexplained).sum(axis=0)
            if costs[len(shifts) // 2] - costs.min() > SIGNIFICANCE:
                moves[row] += shifts[costs.argmin()]
                bands[:, row] *= turns[..., costs.argmin()]
    return moves


def _spectra(x: Array) -> Array:
    """The ends fade, or a tone would spread over all frequencies."""
    centred, length = _centred(x), x.shape[1] // 32
    fade = np.hanning(2 * length + 3)[1 : length + 1].astype(np.float32)
    centred[:, : len(fade)] *= fade
    centred[:, -len(fade) :] *= fade[::-1]
    return np.fft.fft(centred, norm="ortho")  # without a norm, NumPy leaves single precision


def _centred(x: Array) -> Array:
    centred = x - x.mean(axis=1, keepdims=True)
    sizes = np.maximum(np.abs(centred).max(axis=1, keepdims=True), np.finfo(centred.dtype).tiny)
    return (centred / sizes).astype(np.complex64)


def _nearest_peak(size: Array) -> int:
    """A signal that repeats fits about as well a period later, so take the least such lag."""
    high = np.flatnonzero(size >= ALIKE * size.max())
    peaks = high[size[high] >= np.maximum(size[high - 1], size[(high + 1) % len(size)])]
    return int(peaks[np.minimum(peaks, len(size) - peaks).argmin()])


class _Search:
    """Correlations are circular, so that the index of a peak stands for two lags, a length apart."""

    def __init__(self, x: Array) -> None:
        self._x, self._length = x, x.shape[1]
        self._bar = (math.log(self._length) + SIGNIFICANCE) * (1 if x.dtype.kind == "c" else 2)
        self._spectra = np.empty(x.shape, np.complex64)
        for rows in self._in_blocks(range(len(x))):
            spectra = _spectra(x[rows])
            sizes = np.abs(spectra)
            # Tones fit at every lag, and would drown what fits at one.
            some = sizes[:, :: self._length // 2048 + 1]
            most = TONE * np.quantile(some, 0.99, axis=1, keepdims=True).clip(1e-9)
            spectra *= most / np.maximum(sizes, most)
            self._spectra[rows] = spectra / np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-9)

    def lags(self, partners: int = PARTNERS) -> Lags:
        """Place each channel against one that is placed already."""
        samples, findings = np.full(len(self._x), np.nan), np.zeros(3, bool)
        untried = list(range(len(self._x)))
        for tried in range(min(3 * partners, len(untried) - 1)):
            if tried >= partners and not findings[0]:  # more are worth their time once a lag is sure
                break
            partner = min(untried, key=lambda row: math.isnan(samples[row]))
            if math.isnan(samples[partner]) and not np.isnan(samples).all():
                break
            untried.remove(partner)
            lag_of_partner = np.nan_to_num(samples[partner])
            for row, lag, found in self._fits(partner, [row for row in untried if np.isnan(samples[row])]):
                samples[[partner, row]] = lag_of_partner, lag_of_partner + lag
                findings |= found
        lags, rest = Lags(samples, *findings.tolist()), np.isnan(samples)
        # Two sources can leave the odd and the even channels of a line with nothing in common.
        if lags.are_sure and rest.sum() > 1:
            samples[rest] = _Search(self._x[rest]).lags(partners).samples
        return lags

    def _fits(self, partner: int, others: list[int]) -> Iterator[tuple[int, float, tuple[bool, bool, bool]]]:
        """Yield each channel that is related to the partner, with its lag and the flags of `Lags`."""
        own = self._spectra[partner]
        rhythm = np.abs(np.fft.ifft(np.abs(own) ** 2, norm="forward")) if others else np.empty(0)
        for rows in self._in_blocks(others):
            sizes = np.abs(np.fft.ifft(self._spectra[rows] * own.conj(), norm="forward"))
            for row, size in zip(rows, sizes, strict=True):
                chance, peak = math.sqrt(size @ size / self._length), _nearest_peak(size)
                bar = math.sqrt(self._bar) * chance
                # Several tones beat, and make peaks all around.
                around = size.take(np.arange(peak - FAR // 2, peak + FAR // 2), mode="wrap")
                if size[peak] <= bar or (peak and size[peak] < (MARGIN + 1) * np.median(around)):
                    continue
                mirrored = np.roll(size[::-1], 1)
                mirrored[(self._length + 1) // 2 : self._length // 2 + 1] = 0  # the very middle is its own mirror
                explained = np.maximum(rhythm, mirrored)
                # Neighbouring lags of a narrow band err alike.
                is_skewed = size > explained + MARGIN * chance * np.sqrt(2 * (1 - rhythm).clip(1e-4))
                if peak == 0:
                    slips = (size - MARGIN * (explained - 2 * chance).clip(0)).max() > bar
                    yield row, 0.25 * (int(is_skewed[1]) - int(is_skewed[-1])), (False, bool(slips), False)
                    continue
                lag, significance = self._confirmed(partner, row, peak)
                if significance > self._bar and explained[peak] > size[peak] / 2 and not is_skewed[peak]:
                    yield row, 0, (False, False, False)
                elif significance > self._bar and is_skewed[peak]:
                    rival = max(explained[peak], size[0])
                    is_sure = bool(size[peak] > max(MARGIN * (rival - 2 * chance), 2 * rival))
                    is_white = size[peak] > MARGIN * (rhythm[1 : min(REACH, self._length // 2)].max() - 2 * chance)
                    is_plain = is_sure and abs(lag) > (FAR_IF_WHITE if is_white else FAR)
                    yield row, lag, (is_sure, not is_sure, is_plain)

    def _confirmed(self, partner: int, row: int, peak: int) -> tuple[int, float]:
        """Choose between a peak's two lags, by a measure in which an impulse on each channel counts as one sample."""
        first, second, found = self._x[partner], self._x[row], {}
        for lag in (peak, peak - self._length):
            shared = self._length - abs(lag)
            one, other = _centred(np.array([first[max(-lag, 0) :][:shared], second[max(lag, 0) :][:shared]]))
            terms = other * one.conj()
            found[lag] = float(abs(terms.sum()) ** 2 / (np.vdot(terms, terms).real + 1e-30))
        lag = max(found, key=found.__getitem__)
        return lag, found[lag]

    def _in_blocks(self, rows: Sequence[int]) -> Iterator[list[int]]:
        step = max((1 << 15) // self._length, 1)
        return (list(rows[start : start + step]) for start in range(0, len(rows), step))
