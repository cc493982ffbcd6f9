"""Count the sources that reach the channels with delays, a segment of the recording at a time."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.text import plural
from sedan_cli.estimators.methods.wideband.bearings import spacings
from sedan_cli.estimators.methods.wideband.cells import FRAMES_PER_BLOCK, SEGMENT_FRAMES
from sedan_cli.estimators.methods.wideband.frames import Framing
from sedan_cli.estimators.methods.wideband.listening import listen
from sedan_cli.estimators.methods.wideband.picking import MOST_PICKS
from sedan_cli.estimators.methods.wideband.settings import NAME, Fetch, Settings
from sedan_cli.estimators.methods.wideband.shifts import without_shifts
from sedan_cli.estimators.methods.wideband.tracks import Sighting, Track, join, sightings
from sedan_cli.estimators.result import Estimate, levels_db, runner_up_and_clarity
from sedan_cli.estimators.verdict import capped

# Another segment's pauses can hold a source that is too faint to matter, such as a fan.
FAINTEST_DB = 30.0
BRIEF_SECONDS, FAINT_DB = 0.7, 12.0
MOST_TRACKS, MOST_DOUBTFUL = 4 * MOST_PICKS, 2
IF_A_SHIFT = 0.7  # the chance of a source that may be another one in a new place
MOST_MEASURED = 7  # segments, for the spacings
MOST_COMPARED = 4 * MOST_TRACKS  # with each other

Segments = list[tuple[int, int]]
ToSpectra = Callable[[Framing, Array], Array]


def count_by_delays(fetch: Fetch, length: int, settings: Settings, to_spectra: ToSpectra = Framing.spectra) -> Estimate:
    """``to_spectra`` is for channels that are not those of microphones."""
    framing = settings.framing
    segments = _segments(length, framing)
    tracks = _tracks(fetch, segments, framing, to_spectra)
    chances = 1 / (1 + np.exp([-track.log_odds(len(segments)) for track in tracks]))
    powers = np.array([track.power for track in tracks])

    chances, is_loud, notes = _without_the_faint(tracks, chances, settings.dynamic_range_db)
    are_unsure = np.array([track.may_be_a_shift for track in tracks], bool) & (chances > 0.5)
    if (are_unsure & is_loud).any():
        chances = np.where(are_unsure, np.minimum(chances, IF_A_SHIFT), chances)
        notes.append("two sources lie close together and are heard at different times, so they may be one that moved")
    kept = np.array([index for index in np.argsort(-chances, kind="stable") if is_loud[index]][:MOST_TRACKS], int)
    probabilities = _count_probabilities(chances[kept], settings.max_sources)
    count = int(probabilities.argmax())

    if count >= (settings.max_sources or MOST_PICKS):
        notes.append(f"{count} is the most that {NAME} can answer at one time here; there may be more sources")
    activity, times = _activity([tracks[index] for index in kept], segments, framing)
    runner_up, clarity = runner_up_and_clarity(probabilities, count)
    return Estimate(
        count=count,
        method=NAME,
        scores=chances[kept],
        candidates=np.arange(1, len(kept) + 1),
        levels_db=levels_db(powers[kept]),
        runner_up=runner_up,
        clarity=clarity,
        probabilities=probabilities,
        notes=tuple(notes),
        activity=activity,
        times=times,
    )


def _segments(length: int, framing: Framing) -> Segments:
    """Of nearly equal length, each beginning with a block."""
    block = FRAMES_PER_BLOCK * framing.hop
    number = math.ceil((length - framing.hop) / (SEGMENT_FRAMES * framing.hop))
    starts = [length * index // number // block * block for index in range(number)]
    return [(start, min(stop + framing.hop, length)) for start, stop in itertools.pairwise([*starts, length])]


def _tracks(fetch: Fetch, segments: Segments, framing: Framing, to_spectra: ToSpectra) -> list[Track]:
    """The likeliest first. Only one segment is in memory at a time."""
    seen: list[Sighting] = []
    measured: list[Array] = []
    for segment, (start, stop) in enumerate(segments):
        samples = fetch(start, stop)
        if found := listen(to_spectra(framing, samples), framing.bins.start):
            own = sightings(found, segment, framing.power(samples[0]) if len(segments) > 1 else 1)
            seen += own
            sources = [item.delays for item in own if item.log_odds > 0]
            if sources and len(measured) < MOST_MEASURED:
                measured.append(spacings(found.model.cells, np.array(sources)))

    def by_odds(tracks: list[Track]) -> list[Track]:
        return sorted(tracks, key=lambda track: -track.log_odds(len(segments)))

    tracks = by_odds(join(seen, np.array(framing.bins)))
    return by_odds(without_shifts(tracks[:MOST_COMPARED], np.median(measured, axis=0))) if measured else tracks


def _without_the_faint(tracks: list[Track], chances: Array, range_db: float | None) -> tuple[Array, Array, list[str]]:
    """The chances of being a source that matters, whether each track is within the range at all, and notes."""
    is_likely, notes = chances > 0.5, []
    if not is_likely.any():
        return chances, np.ones(len(tracks), bool), []
    powers = np.array([track.power for track in tracks])
    powers /= powers[is_likely].max()
    limit_db = FAINTEST_DB if range_db is None else range_db
    is_loud = powers >= 10 ** (-limit_db / 10)
    if faint := np.count_nonzero(is_likely & ~is_loud):
        notes.append(f"left out {faint} as more than {limit_db:g} dB down; --dynamic-range sets that limit")
    if range_db is None:
        # A sound that is both brief and faint, such as a click in a pause, is seldom meant. Neither limit is sharp.
        is_brief = 1 / (1 + (np.array([track.seconds for track in tracks]) / BRIEF_SECONDS) ** 6)
        is_faint = 1 / (1 + (powers * 10 ** (FAINT_DB / 10)) ** 3)
        chances = chances * (1 - is_brief * is_faint)
        if stray := int(np.count_nonzero(is_likely & is_loud & (chances <= 0.5))):
            notes.append(f"left out {plural(stray, 'brief and faint sound')}; --dynamic-range {limit_db:g} keeps them")
    return chances, is_loud, notes


def _count_probabilities(chances: Array, max_sources: int | None) -> Array:
    """Of each count from 0, where each track is a source with its own chance."""
    # A long recording has many doubtful tracks, mostly reflections, which must not add up to a source.
    considered = chances[: np.count_nonzero(chances > 0.5) + MOST_DOUBTFUL]
    probabilities = np.array([1.0, 0])
    for chance in considered:
        probabilities = np.convolve(probabilities, [1 - chance, chance])
    return capped(probabilities[None], max_sources or len(probabilities))[0]


def _activity(tracks: list[Track], segments: Segments, framing: Framing) -> tuple[Array, Array]:
    """Whether each track is heard in each block, and the blocks' middles in seconds."""
    block = FRAMES_PER_BLOCK * framing.hop
    blocks = math.ceil((segments[-1][1] - framing.hop) / block)
    activity = np.zeros((len(tracks), blocks), bool)
    for row, track in zip(activity, tracks, strict=True):
        for segment, sighting in track.sightings.items():
            first = segments[segment][0] // block
            row[first : first + len(sighting.heard)] = sighting.heard
    return activity, (np.arange(blocks) + 0.5) * block / framing.rate
