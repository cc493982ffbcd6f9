"""A first look at a recording: a segment's worth, from all over it."""

from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.cells import SEGMENT_FRAMES
from sedan_cli.estimators.methods.wideband.frames import Framing
from sedan_cli.estimators.methods.wideband.settings import Fetch

PIECES = 12


class Excerpt(NamedTuple):
    samples: Array
    first_sound: int  # where the first piece begins that is within 10 dB of the loudest

    @classmethod
    def of(cls, fetch: Fetch, length: int, framing: Framing) -> "Excerpt":
        most = (SEGMENT_FRAMES + 1) * framing.hop
        if length <= most:
            return cls(fetch(0, length), 0)
        starts = np.linspace(0, length - most // PIECES, PIECES).astype(int).tolist()
        pieces = [fetch(start, start + most // PIECES) for start in starts]
        powers = np.array([piece.var(axis=1, dtype=float).mean() for piece in pieces])
        return cls(np.hstack(pieces), starts[(powers >= powers.max() / 10).argmax()])
