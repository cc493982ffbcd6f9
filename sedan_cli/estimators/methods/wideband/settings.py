"""What a count of waveforms is asked for."""

from collections.abc import Callable
from typing import NamedTuple

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.frames import Framing

NAME = "wideband"

Fetch = Callable[[int, int], Array]  # channels × the samples from start to stop


class Settings(NamedTuple):
    framing: Framing
    max_sources: int | None
    dynamic_range_db: float | None
