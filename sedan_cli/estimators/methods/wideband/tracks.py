"""Follow the sources from one segment of a recording to the next."""

import math
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.network import fitted_network
from sedan_cli.estimators.methods.wideband.delays import likeness
from sedan_cli.estimators.methods.wideband.levels import Level, levels
from sedan_cli.estimators.methods.wideband.listening import Candidates

# Likenesses: of one source in two segments, and of a source and a reflection or blur that stands in for it.
SAME_SOURCE, STAND_IN = 0.7, 0.25
# Log odds. A candidate below the first can join a track, but begins none. One above the second is no stand-in.
DOUBTFUL, SURE, SUREST = -3.0, 7.0, 8.0
# While a talker is silent, another's reflection may come from the same place, so a segment's doubt weighs only so much.
MOST_DOUBT = -2.0
# A source is heard where, over so many blocks, it has this share of all direct sound, and of its own at its fullest.
BLOCKS_HEARD, SHARE_OF_ALL, SHARE_OF_OWN = 5, 0.08, 0.1
BLOCKS_OF_A_PHRASE = 31  # two seconds


class Sighting(NamedTuple):
    """One candidate in one segment."""

    segment: int
    log_odds: float
    delays: Array
    activity: Array  # its direct sound in each block
    heard: Array  # in each block
    power: float  # while it sounds
    seconds: float  # for which it sounds

    @property
    def mass(self) -> float:
        return float(self.activity.sum()) + 1e-6


class Track:
    def __init__(self, first: Sighting) -> None:
        self.first, self.delays, self.sightings = first, first.delays, {first.segment: first}
        self.may_be_a_shift = False  # of another track's talker

    def add(self, sighting: Sighting) -> None:
        if sighting.log_odds > self.sightings.setdefault(sighting.segment, sighting).log_odds:
            self.sightings[sighting.segment] = sighting

    @property
    def believed_in(self) -> set[int]:
        return {segment for segment, sighting in self.sightings.items() if sighting.log_odds > 0}

    @property
    def power(self) -> float:
        """Each segment counts by the sound that it holds."""
        powers = np.array([item.power for item in self.sightings.values()])
        energies = powers * [item.seconds for item in self.sightings.values()]
        return max(float(powers @ (energies / (energies.sum() or 1))), 1e-300)

    @property
    def seconds(self) -> float:
        """For which it sounds at that power."""
        return sum(item.power * item.seconds for item in self.sightings.values()) / self.power

    def overlap_with(self, other: "Track") -> float:
        """The share of their sound that falls in the same few seconds, from 0 to 1."""
        ours, theirs = self._shares_of_sound(), other._shares_of_sound()
        return sum(float(np.minimum(ours[segment], theirs[segment]).sum()) for segment in ours.keys() & theirs.keys())

    def _shares_of_sound(self) -> dict[int, Array]:
        total = sum(item.mass for item in self.sightings.values())
        window = np.ones(BLOCKS_OF_A_PHRASE) / (BLOCKS_OF_A_PHRASE * total)
        return {segment: np.convolve(item.activity, window) for segment, item in self.sightings.items()}

    def absorb(self, other: "Track") -> None:
        """Where both were seen in one segment, the surer sighting is then heard at the times of either."""
        for segment, theirs in other.sightings.items():
            ours = self.sightings.get(segment, theirs)
            self.add(theirs)
            self.sightings[segment] = self.sightings[segment]._replace(
                activity=np.maximum(ours.activity, theirs.activity),
                heard=ours.heard | theirs.heard,
                power=max(ours.power, theirs.power),
                seconds=max(ours.seconds, theirs.seconds),
            )

    def log_odds(self, segments: int) -> float:
        """A reflection is doubted in most of the segments that hold it. Each further segment is a further chance
        for a stray one, so a track that is in few of them pays for that."""
        odds, masses = np.array([(item.log_odds, item.mass) for item in self.sightings.values()]).T
        mean = np.maximum(odds, min(MOST_DOUBT, odds.max())) @ masses / masses.sum()
        return float(mean) - 0.5 * math.log(segments / len(odds))


def sightings(found: Candidates, segment: int, loudness: float) -> list[Sighting]:
    """``loudness`` is the segment's power, which its spectra no longer show."""
    everyones, result = _smoothed(found.totals), []
    scores = np.clip(fitted_network("wideband").scores(found.inputs), -SUREST, SUREST)
    possible = np.flatnonzero(scores > DOUBTFUL).tolist()
    level_of: dict[int, Level] = {}
    if possible:
        # The cells of reflections go back to the sources.
        owned, _ = found.model.ownership(list(map(found.model.odds, found.delays[possible])))
        chances = 1 / (1 + np.exp(-scores[possible]))
        level_of = dict(zip(possible, levels(found.model.cells, owned, chances), strict=True))
    for index, log_odds in enumerate(scores.tolist()):
        delays, activity = found.delays[index], found.activity[index]
        own = _smoothed(activity)
        heard = (own > SHARE_OF_ALL * everyones) & (own > SHARE_OF_OWN * np.quantile(own, 0.95)) & (index in possible)
        power, seconds = level_of.get(index, Level())
        result.append(Sighting(segment, log_odds, delays, activity, heard, loudness * power, seconds))
    return result


def join(seen: list[Sighting], band: Array) -> list[Track]:
    """The surest sightings begin the tracks, so that no track's delays are a reflection's."""
    tracks: list[Track] = []
    for sighting in sorted(seen, key=lambda item: -item.log_odds):
        free = [track for track in tracks if sighting.segment not in track.sightings]
        if (track := _likest(sighting.delays, free, band, SAME_SOURCE)) is not None:
            track.add(sighting)
            if sighting.log_odds > 0:
                track.delays = track.delays + (sighting.delays - track.delays) / len(track.sightings)
        elif sighting.log_odds > DOUBTFUL:
            tracks.append(Track(sighting))
    return _without_stand_ins(tracks, band)


def _without_stand_ins(tracks: list[Track], band: Array) -> list[Track]:
    """A track that is believed only where a like and stronger one is not, is that one."""
    kept: list[Track] = []
    for track in sorted(tracks, key=lambda track: -sum(max(item.log_odds, 0) for item in track.sightings.values())):
        own, is_unsure = track.believed_in, 0 < track.first.log_odds < SURE
        apart = [other for other in kept if is_unsure and own.isdisjoint(other.believed_in)]
        if (same := _likest(track.delays, apart, band, STAND_IN)) is None:
            kept.append(track)
        else:
            for sighting in track.sightings.values():
                same.add(sighting)
    return kept


def _likest(delays: Array, tracks: list[Track], band: Array, least: float) -> Track | None:
    if not tracks:
        return None
    alike = likeness(delays[None], np.array([track.delays for track in tracks]), band)[0]
    return tracks[int(alike.argmax())] if alike.max() > least else None


def _smoothed(blocks: Array) -> Array:
    return np.convolve(blocks, np.ones(BLOCKS_HEARD), "full")[BLOCKS_HEARD // 2 :][: len(blocks)]
