"""Count the sources that reach the channels with delays, a segment of the recording at a time."""

import itertools
import math

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.cells import FRAMES_PER_BLOCK
from sedan_cli.estimators.methods.wideband.frames import Framing
from sedan_cli.estimators.methods.wideband.listening import listen
from sedan_cli.estimators.methods.wideband.picking import MOST_PICKS
from sedan_cli.estimators.methods.wideband.settings import NAME, Fetch, Settings
from sedan_cli.estimators.methods.wideband.tracks import Track, join, sightings
from sedan_cli.estimators.result import Estimate, levels_db, runner_up_and_clarity
from sedan_cli.estimators.verdict import capped

SEGMENT_FRAMES = 750  # 12 seconds
# Another segment's pauses can hold a source that is too faint to matter, such as a fan.
FAINTEST_DB = 30.0
MOST_TRACKS, MOST_DOUBTFUL = 4 * MOST_PICKS, 2

Segments = list[tuple[int, int]]


def count_by_delays(fetch: Fetch, length: int, settings: Settings) -> Estimate:
    framing = settings.framing
    segments = _segments(length, framing)
    tracks = _tracks(fetch, segments, framing)
    chances = 1 / (1 + np.exp([-track.log_odds(len(segments)) for track in tracks]))
    powers = np.array([track.power for track in tracks])

    range_db = FAINTEST_DB if settings.dynamic_range_db is None else settings.dynamic_range_db
    is_likely = chances > 0.5
    is_loud = powers >= powers[is_likely].max(initial=0) * 10 ** (-range_db / 10)
    kept = np.flatnonzero(is_loud)[:MOST_TRACKS]
    probabilities = _count_probabilities(chances[kept], settings.max_sources)
    count = int(probabilities.argmax())

    notes = []
    if faint := np.count_nonzero(is_likely & ~is_loud):
        notes.append(f"left out {faint} as more than {range_db:g} dB down; --dynamic-range sets that limit")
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


def _tracks(fetch: Fetch, segments: Segments, framing: Framing) -> list[Track]:
    """The likeliest first. Only one segment is in memory at a time."""
    seen = []
    for segment, (start, stop) in enumerate(segments):
        samples = fetch(start, stop)
        if found := listen(samples, framing):
            seen += sightings(found, segment, _loudness(samples) if len(segments) > 1 else 1)
    return sorted(join(seen, np.array(framing.bins)), key=lambda track: -track.log_odds(len(segments)))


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


def _loudness(samples: Array) -> float:
    """Of the changes from sample to sample, so that rumble and offsets do not count."""
    return float(np.diff(samples[0].astype(float)).var())
