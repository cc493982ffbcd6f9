"""The one way from a file to its count: that of the whole, with other estimators' beside it, or of each window."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import Workload, working_on
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.base.text import plural
from sedan_cli.estimators.deciding import decide
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.estimators.result import Estimate
from sedan_cli.estimators.spectra.angles import snapshots_used, subset_note
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.recordings.cleaning import NonFiniteError
from sedan_cli.recordings.counters import Counted
from sedan_cli.recordings.options import with_flags
from sedan_cli.recordings.readings import Readings, open_readings
from sedan_cli.recordings.recording import UnreadableError
from sedan_cli.recordings.request import Request
from sedan_cli.recordings.results import FileEstimate, Window

MAX_ALIKE = 10
_NUMBERS = r"-?\d+(\.\d+|(, |-)\d+)*"


class WarningLog:
    """Keeps each warning once, and those that differ only in their numbers a few times."""

    def __init__(self, listener: Warn | None = None) -> None:
        self._listener = listener
        self._alike: Counter[str] = Counter()
        self.messages: tuple[str, ...] = ()

    def __call__(self, message: str) -> None:
        message = with_flags(message)
        kind = re.sub(_NUMBERS, "", message)
        if message in self.messages or self._alike[kind] >= MAX_ALIKE:
            return
        self._alike[kind] += 1
        self.messages += (message,)
        if self._alike[kind] == MAX_ALIKE:
            message += " (more like this are not shown)"
        if self._listener:
            self._listener(message)


class WindowWarnings:
    """Passes on a kind of warning from the first window that has it. Another channel makes another kind."""

    def __init__(self, warn: Warn) -> None:
        self._warn, self._window, self._held_back = warn, 0, 0
        self._first_window: dict[str, int] = {}
        self._said: set[str] = set()

    def __call__(self, message: str) -> None:
        channels = "".join(match[0] for match in re.finditer(f"channels? {_NUMBERS}", message))
        kind = channels + re.sub(_NUMBERS, "", message)
        if self._first_window.setdefault(kind, self._window) == self._window:
            self._said.add(message)
            self._warn(message)
        elif message not in self._said:
            self._held_back += 1

    def next_window(self) -> None:
        self._window += 1

    def finish(self) -> None:
        if self._held_back:
            self._warn(
                f"not shown: {plural(self._held_back, 'warning')} like these, with other numbers, in later windows"
            )


# The second opinions that are worth a reader's time: they rest on different assumptions.
USEFUL_OTHERS = ("auto", "sedan", "growth-ratio", "ratio", "mdl", "issm", "coarray", "paths")
# Up to this size, all of them together take less time in Python than numba takes to load.
SMALL_ENTRIES = 20_000


class SecondOpinions(NamedTuple):
    counts: dict[str, int]
    notes: tuple[str, ...] = ()


def _ask_others(counted: Counted, request: Request, everyone: bool, is_the_only_one: bool) -> SecondOpinions:
    """Count with the other estimators: all that apply to these data, or a useful few."""
    data, exact = counted.data, request.counting.exact
    counts: dict[str, int] = {}
    if data is None:
        return SecondOpinions(counts)
    geometries = _known_geometries(data, request)
    entries = data.n_sensors * (data.n_sensors if data.x is None else snapshots_used(data, exact))
    entries *= request.settings.smoothing
    workload = Workload.ONE_SMALL_MATRIX if is_the_only_one and entries <= SMALL_ENTRIES else Workload.MATRICES
    for name in BUILT_IN if everyone else USEFUL_OTHERS:
        method = BUILT_IN[name]
        if method is request.method or method.geometry not in (None, *geometries):
            continue
        given = request.settings.common
        if "exact" in method.options:
            given["exact"] = exact
        with suppress(InputError), working_on(workload):
            counts[name] = int(decide(data, method, method.settings(given)).counts[0])
    if "sedan" not in counts or data.noise_free:
        return SecondOpinions(counts)
    unsaid = [note for note in subset_note(data, exact) if note not in counted.estimate.notes]
    return SecondOpinions(counts, tuple(f"for sedan, {note}" for note in unsaid))


def _known_geometries(data: Decomposition, request: Request) -> tuple[str, ...]:
    """List what the array can serve as: nothing, unless the user has said something of it."""
    if not (request.geometry.is_given or request.method.geometry or request.settings.smooths):
        return ()
    return ("any", "grid", "line") if data.layout.is_uniform_line else ("any", "grid")


def recording_name(paths: Sequence[Path]) -> str:
    return str(paths[0]) if len(paths) == 1 else f"{paths[0]} … {paths[-1]}"


def count_file(
    paths: Sequence[Path], request: Request, warn: WarningLog, ask_everyone: bool, is_the_only_one: bool = False
) -> FileEstimate:
    """Count a recording. For ``is_the_only_one`` of its process, and a small one, numba is not worth loading."""
    with open_readings(paths, request, warn) as readings:
        counted = readings.count(0, readings.recording.snapshots)
    counter = readings.counter
    recording, request = counter.recording, counter.request
    others = _ask_others(counted, request, ask_everyone, is_the_only_one)
    if request.counting.plot:
        from sedan_cli.report.evidence import draw_evidence

        draw_evidence(_short_name(paths), counter.title, counted.data, counted.estimate, request.counting.plot)
    estimate = replace(counted.estimate, notes=tuple(map(with_flags, counted.estimate.notes + others.notes)))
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
        background_snapshots=counted.background_snapshots,
    )


class Windows:
    """Counts each window as it is reached, so only one is in memory at a time."""

    def __init__(self, name: str, readings: Readings, request: Request, warn: WindowWarnings) -> None:
        assert request.counting.window
        self._readings, self.counter, recording = readings, readings.counter, readings.recording
        self.recording, self.length = recording, request.counting.window
        self._name, self._plot, self._warn = name, request.counting.plot, warn
        self.has_directions, self._failures = request.wants_directions, 0
        if self.length > recording.snapshots:
            raise InputError(f"--window {self.length} is longer than its {recording.snapshots} snapshots")
        self._starts = range(0, recording.snapshots - self.length + 1, request.counting.hop or self.length)
        readings.require_window()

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
            estimate = self._readings.count(start, start + self.length).estimate
        except (NonFiniteError, UnreadableError):
            raise
        except InputError as error:
            self._warn(f"a window has no count: {error}")
            self._failures += 1
            if self._failures == len(self):
                raise InputError(f"no window has a count: {error}") from error
            return None
        for note in estimate.notes:
            self._warn(f"in some windows, {note}")
        return replace(estimate, notes=tuple(map(with_flags, estimate.notes)))


@contextmanager
def open_windows(paths: Sequence[Path], request: Request, warn: Warn) -> Iterator[Windows]:
    once = WindowWarnings(warn)
    with open_readings(paths, request, once) as readings:
        yield Windows(_short_name(paths), readings, request, once)


def _short_name(paths: Sequence[Path]) -> str:
    return Path(recording_name(paths)).name
