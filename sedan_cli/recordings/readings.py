"""Count a recording in its likeliest reading, and in each other one that is open.

Another reading is the same file opened with other flags, so the flags that a note names give the count that it states.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from sedan_cli.base.errors import InputError, Warn, error_context
from sedan_cli.recordings.counters import Counted, SnapshotCounter, WaveformCounter, unheard
from sedan_cli.recordings.diagnostics import other_readings
from sedan_cli.recordings.doubts import AS_RECORDED, Doubt, Odds, beside, noted, spelt, unsure
from sedan_cli.recordings.formats import open_recording
from sedan_cli.recordings.repairs import RepairingCounter
from sedan_cli.recordings.request import Request

Counter = SnapshotCounter | WaveformCounter


class Readings:
    """Stretches are numbered as in the file's own ``recording``, whichever reading counts them."""

    def __init__(self, paths: Sequence[Path], request: Request, warn: Warn, files: ExitStack) -> None:
        self._paths, self._request, self._files = paths, request, files
        self.recording = files.enter_context(open_recording(paths, request.reading, warn))
        self._length = request.counting.window or self.recording.snapshots
        self._doubts = [] if request.counting.as_recorded else list(self._open_questions())
        self._taken: Doubt | None = None
        for doubt in sorted(self._doubts, key=lambda doubt: -doubt.odds):
            if doubt.odds > Odds.POSSIBLE and not self._taken:
                with self._trying(doubt):
                    self.counter, self._taken = self._counter(doubt, warn), doubt
        if not self._taken:
            self.counter = self._counter(None, warn)
        self._others: dict[str, Counter] = {}
        for doubt in self._doubts:
            if doubt.flags and doubt.odds < Odds.PROVEN:
                with suppress(InputError):
                    self._others[doubt.cause] = self._counter(None if doubt is self._taken else doubt, unheard)

    def require_window(self) -> None:
        self.counter.require_window(len(self._stretch(self.counter, 0, self._length)))

    def count(self, start: int, stop: int) -> Counted:
        with error_context(self._taken_text) if self._taken else ExitStack():
            counted = self._count(self.counter, start, stop)
        estimate = counted.estimate
        for doubt in self._doubts:
            other = None
            if doubt.cause in self._others:
                with suppress(InputError):
                    other = self._count(self._others[doubt.cause], start, stop).estimate.count
            if doubt is self._taken and other not in (None, estimate.count):
                estimate = beside(estimate, other, self._taken_text, f"with {spelt(AS_RECORDED)}")
            elif doubt is self._taken:
                estimate = noted(estimate, self._taken_text)
            elif doubt.flags:
                estimate = beside(estimate, other, doubt.cause, f"with {spelt(doubt.flags)}")
            elif not doubt.at or any(start < snapshot < stop for snapshot in doubt.at):
                estimate = unsure(estimate, doubt)
        return replace(counted, estimate=estimate)

    @property
    def _taken_text(self) -> str:
        assert self._taken
        return f"{self._taken.cause}, so the file was read as with {spelt(self._taken.flags)}"

    def _open_questions(self) -> Iterator[Doubt]:
        recording, request = self.recording, self._request
        yield from (doubt for doubt in recording.doubts if request.uses_geometry or not doubt.is_of_geometry)
        if request.method.needs != "waveforms":
            is_waveforms = request.suited_to(recording, self._length).method.needs == "waveforms"
            yield from other_readings(recording, request.reading, is_waveforms)

    @contextmanager
    def _trying(self, doubt: Doubt) -> Iterator[None]:
        """A reading that cannot be had is passed over, unless it is the only right one."""
        with error_context(doubt.cause) if doubt.odds == Odds.PROVEN else suppress(InputError):
            yield

    def _counter(self, doubt: Doubt | None, warn: Warn) -> Counter:
        recording, request = self.recording, self._request
        if doubt:
            request = request.read_with(doubt.flags)
            recording = self._files.enter_context(open_recording(self._paths, request.reading, unheard))
        request = request.suited_to(recording, self._length)
        if request.method.needs == "waveforms":
            return WaveformCounter(recording, request, warn)
        return (SnapshotCounter if request.counting.as_recorded else RepairingCounter)(recording, request, warn)

    def _count(self, counter: Counter, start: int, stop: int) -> Counted:
        stretch = self._stretch(counter, start, stop)
        return counter.count(stretch.start, stretch.stop)

    def _stretch(self, counter: Counter, start: int, stop: int) -> range:
        return range(*(end * counter.recording.snapshots // self.recording.snapshots for end in (start, stop)))


@contextmanager
def open_readings(paths: Sequence[Path], request: Request, warn: Warn) -> Iterator[Readings]:
    with ExitStack() as files:
        yield Readings(paths, request, warn, files)
