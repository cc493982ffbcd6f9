"""Waveforms in, a count of broadband sources out."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.estimators.api import Estimate, estimate, runner_up_and_clarity
from sedan_cli.estimators.method import COMMON_OPTIONS
from sedan_cli.estimators.methods.wideband.cells import FRAMES_PER_BLOCK
from sedan_cli.estimators.methods.wideband.frames import Framing
from sedan_cli.estimators.methods.wideband.listening import listen
from sedan_cli.estimators.methods.wideband.panning import panned_directions
from sedan_cli.estimators.methods.wideband.picking import MOST_PICKS
from sedan_cli.estimators.methods.wideband.remarks import band_remarks, mean_spectrum, tone_remarks
from sedan_cli.estimators.methods.wideband.survey import Survey
from sedan_cli.estimators.methods.wideband.tracks import join, sightings
from sedan_cli.estimators.spectra.validation import as_matrix, require_finite
from sedan_cli.estimators.verdict import capped

NAME = "wideband"
MOST_CHANNELS = 8
SEGMENT_FRAMES = 750  # 12 seconds
# The first look takes in a segment's worth, in this many excerpts from all over the recording.
EXCERPTS = 12
# Another segment's pauses can hold a source that is too faint to matter, such as a fan.
FAINTEST_DB = 30.0
MOST_DOUBTFUL = 2

Fetch = Callable[[int, int], Array]  # channels × the samples from start to stop


@dataclass(frozen=True, eq=False, kw_only=True)
class WidebandEstimate(Estimate):
    """``scores`` are the probabilities of the possible sources, likeliest first, and ``levels_db`` their powers."""

    activity: Array = field(repr=False)
    """Whether each possible source is heard, at each of ``times``. Empty for sources mixed without delays."""
    times: Array = field(repr=False)
    """In seconds."""
    _faults: tuple[str, ...] = field(default=(), repr=False)
    _channels: int = field(default=0, repr=False)

    @property
    def heard(self) -> Array:
        """The share of the time for which each counted source is heard."""
        return self.activity[: self.count].mean(axis=1)


def estimate_wideband(
    samples: ArrayLike,
    sample_rate: float,
    *,
    band: tuple[float, float] | None = None,
    max_sources: int | None = None,
    dynamic_range_db: float | None = None,
) -> WidebandEstimate:
    """Count the talkers or other broadband sources in real waveforms, given as channels × samples.

    ``band`` is the lowest and highest frequency to use, in Hz. Raises `InputError` for data that cannot give a count.

    >>> rng = np.random.default_rng(0)
    >>> sound = rng.normal(size=16000)
    >>> x = np.array([np.roll(sound, 2 * channel) for channel in range(4)]) + 0.3 * rng.normal(size=(4, 16000))
    >>> estimate_wideband(x, 16000).count
    1
    """
    x = as_matrix(samples)
    if x.dtype.kind == "c":
        raise InputError(f"{NAME} takes real waveforms; complex samples are narrowband, and go to 'estimate'")
    if len(x) > x.shape[1]:
        raise InputError(f"the samples must be channels × samples, not {len(x)} × {x.shape[1]}; transpose them")
    require_finite(x)
    edges = () if band is None else tuple(np.ravel(band))
    if not all(isinstance(value, Real) for value in (sample_rate, *edges)) or (band is not None and len(edges) != 2):
        raise InputError("sample_rate is a number of hertz, and band a pair of them")
    for name, value in {"max_sources": max_sources, "dynamic_range_db": dynamic_range_db}.items():
        COMMON_OPTIONS[name].checked(name, value)
    framing = Framing.of(float(sample_rate), (edges[0], edges[1]) if edges else None)
    result = count_waveforms(
        lambda a, b: x[:, a:b], x.shape[1], np.arange(len(x)), framing, max_sources, dynamic_range_db
    )
    return replace(result, notes=result._faults + result.notes)


def count_waveforms(
    fetch: Fetch, length: int, numbers: Array, framing: Framing, max_sources: int | None, dynamic_range_db: float | None
) -> WidebandEstimate:
    """Only one segment is in memory at a time. ``numbers`` are the channels' in their file, from 0."""
    if len(numbers) < 2 or length < framing.fewest_samples:
        raise InputError(
            f"{len(numbers)} × {length} samples are too small for {NAME}, which takes at least 2 channels and "
            f"{framing.fewest_samples / framing.rate:.2g} s"
        )
    excerpt = _excerpt(fetch, length, framing)
    spectra = framing.spectra(excerpt)
    rows, survey, faults = _microphones(excerpt, spectra, framing, numbers)
    is_mixed = survey.is_mixed_without_delays()
    result = None
    if not is_mixed or survey.looks_diffuse():
        # In an order of their own, so that the file's order changes nothing.
        ordered = rows[np.abs(spectra[rows]).sum(axis=(1, 2), dtype=float).argsort()]
        chosen = ordered[np.linspace(0, len(rows) - 1, min(len(rows), MOST_CHANNELS)).round().astype(int)]
        result = _by_delays(lambda a, b: fetch(a, b)[chosen], length, framing, max_sources, dynamic_range_db)
    if result is None or (is_mixed and result.count):
        result = _by_mixing(excerpt[rows], spectra[rows], framing, max_sources, dynamic_range_db)
    power = mean_spectrum(excerpt[rows], framing)
    # A count of mixed sources takes in the tones too.
    tones = () if is_mixed and result.count else tone_remarks(power, framing, result.count)
    unheard = (*tones, *band_remarks(power, framing))
    if unheard and not result.count:  # the fitted probabilities know nothing of what was left out
        result = replace(result, runner_up=1, clarity=0.0, probabilities=None)
    return replace(result, notes=result.notes + unheard, _faults=faults, _channels=len(rows))


def _excerpt(fetch: Fetch, length: int, framing: Framing) -> Array:
    most = (SEGMENT_FRAMES + 1) * framing.hop
    if length <= most:
        return fetch(0, length)
    starts = np.linspace(0, length - most // EXCERPTS, EXCERPTS).astype(int).tolist()
    return np.hstack([fetch(start, start + most // EXCERPTS) for start in starts])


def _microphones(
    excerpt: Array, spectra: Array, framing: Framing, numbers: Array
) -> tuple[Array, Survey, tuple[str, ...]]:
    """The channels to use, their survey, and a warning about the others."""
    distinct = list(
        {
            channel.tobytes(): row for row, channel in list(enumerate(excerpt))[::-1] if channel.min() < channel.max()
        }.values()
    )
    rows = np.sort(np.array(distinct, int))
    if not len(rows):
        return np.arange(len(excerpt)), Survey(spectra, framing.bins.start), ("all channels are silent",)
    if len(rows) == 1:
        raise InputError(
            f"only channel {numbers[rows[0]] + 1} has a sound of its own, and one cannot show where it comes from"
        )
    survey = Survey(spectra[rows], framing.bins.start)
    kept = np.delete(rows, survey.strangers()) if len(rows) > 2 else rows
    if 1 < len(kept) < len(rows):
        rows, survey = kept, Survey(spectra[kept], framing.bins.start)
    if len(rows) == len(excerpt):
        return rows, survey, ()
    strangers = np.delete(numbers, rows) + 1
    subject = f"channels {', '.join(map(str, strangers))} do" if len(strangers) > 1 else f"channel {strangers[0]} does"
    fault = (
        f"{subject} not behave like a microphone of this array (counting from 1), being dead, a duplicate or unrelated "
        f"to the rest; the count is without, as with --channels {','.join(map(str, numbers[rows] + 1))}"
    )
    return rows, survey, (fault,)


def _segments(length: int, framing: Framing) -> Iterator[tuple[int, int]]:
    """Of nearly equal length, each beginning with a block."""
    block = FRAMES_PER_BLOCK * framing.hop
    number = math.ceil((length - framing.hop) / (SEGMENT_FRAMES * framing.hop))
    starts = [length * index // number // block * block for index in range(number)]
    return ((start, min(stop + framing.hop, length)) for start, stop in itertools.pairwise([*starts, length]))


def _by_delays(
    fetch: Fetch, length: int, framing: Framing, max_sources: int | None, dynamic_range_db: float | None
) -> WidebandEstimate:
    seen = []
    segments, block = list(_segments(length, framing)), FRAMES_PER_BLOCK * framing.hop
    for segment, (start, stop) in enumerate(segments):
        samples = fetch(start, stop)
        if found := listen(samples, framing):
            seen += sightings(found, segment, _loudness(samples) if len(segments) > 1 else 1)
    tracks = sorted(join(seen, np.array(framing.bins)), key=lambda track: -track.log_odds(len(segments)))
    chances = 1 / (1 + np.exp([-track.log_odds(len(segments)) for track in tracks]))
    powers = np.array([track.power for track in tracks])
    range_db = FAINTEST_DB if dynamic_range_db is None else dynamic_range_db
    loud = powers >= powers[chances > 0.5].max(initial=0) * 10 ** (-range_db / 10)
    notes = []
    if faint := int((~loud & (chances > 0.5)).sum()):
        notes.append(f"left out {faint} as more than {range_db:g} dB down; --dynamic-range sets that limit")
    kept = np.flatnonzero(loud)[: 4 * MOST_PICKS]
    support = np.array([1.0, 0])
    # A long recording has many doubtful tracks, mostly reflections, which must not add up to a source.
    for chance in chances[kept][: int((chances[kept] > 0.5).sum()) + MOST_DOUBTFUL]:
        support = np.convolve(support, [1 - chance, chance])
    support = capped(support[None], max_sources or len(support))[0]
    count = int(support.argmax())
    if count >= (max_sources or MOST_PICKS):
        notes.append(f"{count} is the most that {NAME} can answer at one time here; there may be more sources")
    activity = np.zeros((len(kept), -(-(length - framing.hop) // block)), bool)
    for row, index in enumerate(kept):
        for segment, sighting in tracks[index].sightings.items():
            activity[row, segments[segment][0] // block :][: len(sighting.heard)] = sighting.heard
    runner_up, clarity = runner_up_and_clarity(support, count)
    return WidebandEstimate(
        count=count,
        method=NAME,
        scores=chances[kept],
        runner_up=runner_up,
        clarity=clarity,
        probabilities=support,
        notes=tuple(notes),
        activity=activity,
        times=(np.arange(activity.shape[1]) + 0.5) * block / framing.rate,
        _first=1,
        _eigenvalues=powers[kept],
    )


def _by_mixing(
    excerpt: Array, spectra: Array, framing: Framing, max_sources: int | None, dynamic_range_db: float | None
) -> WidebandEstimate:
    samples = (
        framing.within_band(excerpt)
        if framing.is_chosen
        else excerpt - excerpt.mean(axis=1, keepdims=True, dtype=float)
    )
    found = estimate(samples, max_sources=max_sources, dynamic_range_db=dynamic_range_db)
    directions = min(panned_directions(spectra), max_sources or MOST_PICKS)
    if directions > found.count and directions >= len(excerpt) and dynamic_range_db is None:
        how = "are the directions that single moments and frequencies crowd into"
        found = replace(found, count=directions, runner_up=None, clarity=None, probabilities=None, notes=())
    else:
        how = "are the components of the samples, by auto"
    notes = (f"the channels have no delays between them, so the sources {how}", *found.notes)
    given: dict[str, Any] = vars(found) | {"method": NAME, "notes": notes}
    return WidebandEstimate(**given, activity=np.zeros((0, 1), bool), times=np.zeros(1))


def _loudness(samples: Array) -> float:
    """Of the changes from sample to sample, so that rumble and offsets do not count."""
    return float(np.diff(samples[0].astype(float)).var())
