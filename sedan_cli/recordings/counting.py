"""The one way from a file to its count: open it, choose the method, and let that read, clean and count."""

import math
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.estimators.methods.wideband.stft import Framing
from sedan_cli.estimators.result import Estimate
from sedan_cli.recordings.cleaning import NonFiniteError
from sedan_cli.recordings.counter import RecordingCounter
from sedan_cli.recordings.formats import open_recording
from sedan_cli.recordings.recording import Recording, UnreadableError
from sedan_cli.recordings.request import Request
from sedan_cli.recordings.results import FileEstimate, Window
from sedan_cli.recordings.second_opinions import ask_others
from sedan_cli.recordings.snapshots import SnapshotCounter
from sedan_cli.recordings.warning_log import WarningLog, WindowWarnings


def recording_name(paths: Sequence[Path]) -> str:
    return str(paths[0]) if len(paths) == 1 else f"{paths[0]} … {paths[-1]}"


def count_file(paths: Sequence[Path], request: Request, warn: WarningLog, ask_everyone: bool) -> FileEstimate:
    with open_recording(paths, request.reading, warn) as recording:
        counter = _choose_counter(recording, recording.snapshots, request, warn)
        counted = counter.count(0, recording.snapshots)
    others = ask_others(counted, request, ask_everyone)
    if request.counting.plot:
        from sedan_cli.report.evidence import draw_evidence

        draw_evidence(_short_name(paths), counter.title, counted.data, counted.estimate, request.counting.plot)
    estimate = replace(counted.estimate, notes=counted.estimate.notes + others.notes)
    sensors, snapshots = (
        recording.sensors,
        request.counting.snapshots if request.reading.covariance else recording.snapshots,
    )
    if sensors == 1:  # a vector, which was counted as one snapshot
        sensors, snapshots = recording.snapshots, 1
    return FileEstimate(
        **vars(estimate),
        warnings=warn.messages,
        others=others.counts,
        sensors=sensors,
        snapshots=snapshots,
        sensors_used=counted.sensors_used,
        snapshots_used=counted.snapshots_used,
        sample_rate=recording.sample_rate,
        variable=recording.variable,
        read_as=recording.description,
    )


class Windows:
    """Counts each window as it is reached, so only one is in memory at a time."""

    def __init__(self, name: str, recording: Recording, request: Request, warn: Warn) -> None:
        assert request.counting.window
        self.recording, self.length = recording, request.counting.window
        self._name, self._plot, self._warn = name, request.counting.plot, WindowWarnings(warn)
        self.has_directions = request.wants_directions
        if self.length > recording.snapshots:
            raise InputError(f"--window {self.length} is longer than its {recording.snapshots} snapshots")
        self._starts = range(0, recording.snapshots - self.length + 1, request.counting.hop or self.length)
        self.counter = _choose_counter(recording, self.length, request, self._warn)
        self.counter.require_window(self.length)

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[Window]:
        if unused := self.recording.snapshots - self._starts[-1] - self.length:
            self._warn(f"the last {unused} snapshots do not fill a window and were left out")
        rate, counts = self.recording.sample_rate, array("f")
        angles: list[Array | None] = []
        for start in self._starts:
            time_s = round(self.recording.elapsed(start) / rate, 9) if rate else None
            window = Window(start, start + self.length, time_s, self._count(start))
            if self._plot:
                counts.append(math.nan if window.count is None else window.count)
                angles.append(window.angles_deg)
            yield window
            self._warn.next_window()
        self._warn.finish()
        if self._plot:
            from sedan_cli.report.evidence import draw_counts_over_time

            starts = map(self.recording.elapsed, self._starts) if rate else self._starts
            middles = [(start + self.length / 2) / (rate or 1) for start in starts]
            unit = "s" if rate else "snapshot"
            draw_counts_over_time(self._name, self.counter.title, middles, counts, angles, unit, self._plot)

    def _count(self, start: int) -> Estimate | None:
        try:
            estimate = self.counter.count(start, start + self.length).estimate
        except (NonFiniteError, UnreadableError):
            raise
        except InputError as error:
            self._warn(f"a window has no count: {error}")
            return None
        for note in estimate.notes:
            self._warn(f"in some windows, {note}")
        return estimate


@contextmanager
def open_windows(paths: Sequence[Path], request: Request, warn: Warn) -> Iterator[Windows]:
    with open_recording(paths, request.reading, warn) as recording:
        yield Windows(_short_name(paths), recording, request, warn)


def _choose_counter(recording: Recording, length: int, request: Request, warn: Warn) -> RecordingCounter:
    """For stretches of ``length`` snapshots."""
    if request.wideband == "asked" or (request.wideband == "if it suits" and _suits_wideband(recording, length)):
        from sedan_cli.recordings.waveforms import WaveformCounter

        return WaveformCounter(recording, request, warn)
    return SnapshotCounter(recording, request, warn)


def _suits_wideband(recording: Recording, length: int) -> bool:
    rate = recording.sample_rate
    return bool(rate and recording.is_real and recording.sensors > 1 and length >= Framing.of(rate).fewest_samples)


def _short_name(paths: Sequence[Path]) -> str:
    return Path(recording_name(paths)).name
