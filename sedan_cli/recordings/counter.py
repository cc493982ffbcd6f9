"""What the count of snapshots and the count of waveforms have in common."""

from dataclasses import dataclass
from typing import Protocol

from sedan_cli.estimators.result import Estimate
from sedan_cli.estimators.spectra.decomposition import Decomposition


@dataclass(frozen=True)
class Counted:
    estimate: Estimate
    sensors_used: int
    snapshots_used: int | None
    data: Decomposition | None = None  # where snapshots were counted


class RecordingCounter(Protocol):
    """A method at work on one recording."""

    name: str
    title: str

    def require_window(self, length: int) -> None:
        """Refuse a length at which no window could have a count."""

    def count(self, start: int, stop: int) -> Counted:
        """Read, clean and count these snapshots."""
