"""Follow the sources from one segment of a recording to the next."""

import math
from dataclasses import dataclass, field

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.estimators.network import Network
from sedan_cli.estimators.wideband.delays import likeness
from sedan_cli.estimators.wideband.listening import Candidates
from sedan_cli.estimators.wideband.weights import LAYERS

SAME_SOURCE = 0.7
# A candidate with lower log odds can join a track, but begins none.
LEAST_LOG_ODDS = -3.0
SUREST = 8.0
# A source is heard where, over so many blocks, it has this share of all direct sound, and of its own at its fullest.
BLOCKS_HEARD, SHARE_OF_ALL, SHARE_OF_OWN = 5, 0.08, 0.1

_NETWORK = Network(LAYERS)


@dataclass
class Track:
    delays: Array
    mass: float = 0.0
    evidence: float = 0.0  # log odds, times the mass behind them
    power: float = 0.0  # while it is heard, at its loudest
    heard: dict[int, Array] = field(default_factory=dict)  # in each block, by segment

    def log_odds(self, segments: int) -> float:
        """A reflection is doubted in most of the segments that hold it. Each further segment is a further chance
        for a stray one, so a track that is in few of them pays for that."""
        return self.evidence / self.mass - 0.5 * math.log(segments / len(self.heard))


def extend(tracks: list[Track], found: Candidates, segment: int, loudness: float, band: Array) -> None:
    """``loudness`` is the segment's power, which its spectra no longer show."""
    log_odds = np.clip(_NETWORK.scores(found.inputs), -SUREST, SUREST)
    alike = likeness(found.delays, np.array([track.delays for track in tracks]), band) if tracks else None
    for index in (-log_odds).argsort(kind="stable"):
        if alike is not None and alike[index].max() > SAME_SOURCE:
            track = tracks[best := int(alike[index].argmax())]
            alike[:, best] = 0
        elif log_odds[index] > LEAST_LOG_ODDS:
            tracks.append(track := Track(found.delays[index]))
        else:
            continue
        own, everyones = (
            np.convolve(row, np.ones(BLOCKS_HEARD), "full")[BLOCKS_HEARD // 2 :][: len(row)]
            for row in (found.activity[index], found.totals)
        )
        heard = (own > SHARE_OF_ALL * everyones) & (own > SHARE_OF_OWN * np.quantile(own, 0.95))
        mass = float(found.activity[index].sum()) + 1e-6
        track.mass += mass
        track.evidence += mass * log_odds[index]
        track.heard[segment] = heard & (log_odds[index] > LEAST_LOG_ODDS)
        if log_odds[index] > LEAST_LOG_ODDS:
            track.delays = track.delays + (found.delays[index] - track.delays) * mass / track.mass
            track.power = max(track.power, loudness * found.powers[index] / max(heard.sum(), 1), 1e-300)
