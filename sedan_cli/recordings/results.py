"""What reading and counting a file give."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.result import Estimate


@dataclass(frozen=True, eq=False, kw_only=True)
class Capture:
    """A file's samples, as they are before any cleaning."""

    samples: Array = field(repr=False)
    """Sensors × snapshots."""
    sample_rate: float | None
    """Snapshots a second, where the file or a keyword gives it."""
    variable: str | None
    read_as: str
    """How the file was understood, in words."""
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class FileEstimate(Estimate):
    """A file's count, with how the file was read. The names are those of ``sedan estimate --json``."""

    warnings: tuple[str, ...]
    """Faults of the file or its samples, and what was done about them."""
    others: Mapping[str, int] = field(repr=False)
    """The counts of the other estimators that apply."""
    sensors: int
    snapshots: int | None
    """As read. For a covariance, the number behind it if that was given."""
    sensors_used: int = field(repr=False)
    snapshots_used: int | None = field(repr=False)
    """What was left after cleaning."""
    sample_rate: float | None = field(repr=False)
    variable: str | None = field(repr=False)
    read_as: str = field(repr=False)


@dataclass(frozen=True)
class Window:
    start: int
    stop: int
    """Snapshots from 0, without ``stop`` itself."""
    time_s: float | None
    """Of ``start``, from the file's first sample and with its gaps, where there is a sample rate."""
    estimate: Estimate | None
    """None where too little was left to count."""

    @property
    def count(self) -> int | None:
        return None if self.estimate is None else self.estimate.count

    @property
    def angles_deg(self) -> Array | None:
        return None if self.estimate is None else self.estimate.angles_deg


@dataclass(frozen=True)
class Timeline:
    """A file's count in each window."""

    windows: tuple[Window, ...] = field(repr=False)
    warnings: tuple[str, ...]

    @property
    def counts(self) -> list[int | None]:
        return [window.count for window in self.windows]
