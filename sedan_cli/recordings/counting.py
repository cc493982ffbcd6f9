"""From a recording, or each window of it, to a count."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, describe, locate
from sedan_cli.base.positions import Layout
from sedan_cli.estimators.api import Estimate, explain
from sedan_cli.estimators.deciding import decide
from sedan_cli.estimators.method import COMMON_OPTIONS, Method, smooths
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.estimators.spectra.angles import subset_note
from sedan_cli.estimators.spectra.decomposing import decompose, decompose_covariance
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.footprints import lone_channels
from sedan_cli.recordings.cleaning import Cleaned, CleanOptions, NonFiniteError, clean, clean_covariance
from sedan_cli.recordings.recording import Recording, UnreadableError, Warn
from sedan_cli.recordings.timing import fluctuates, looks_narrowband, warn_of_lags

# The second opinions that are worth a reader's time: they rest on different assumptions.
USEFUL_OTHERS = ("auto", "sedan", "growth-ratio", "ratio", "mdl", "issm", "coarray")


@dataclass(frozen=True)
class Request:
    method: Method
    settings: Mapping[str, Any]
    cleaning: CleanOptions
    line_array: bool
    exact: bool
    covariance: bool
    covariance_snapshots: int | None
    positions: Array | None = None
    band: tuple[float, float] | None = None
    wideband: Literal["asked", "if it suits", "no"] = "no"  # in place of the method

    @property
    def title(self) -> str:
        return self.method.under(self.settings).marked(self.method.title)


@dataclass(frozen=True)
class Counted:
    data: Decomposition
    estimate: Estimate
    geometries: set[str | None]  # those that the sensors are known to have


@dataclass(frozen=True)
class SecondOpinions:
    counts: dict[str, int]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Window:
    start: int
    stop: int
    estimate: Estimate | None  # None where too little was left to count


def count_recording(recording: Recording, request: Request, warn: Warn) -> Counted:
    matrix = recording.read(0, recording.snapshots)
    if min(matrix.shape) < request.method.min_size:
        raise InputError(
            f"it reads as {recording.sensors} × {recording.snapshots} (sensors × snapshots), which is too small for "
            f"{request.method.name}: that takes at least {request.method.min_size} of each"
        )
    cleaned = _cleaned(matrix, recording, request, warn, 0)
    del matrix
    return _count(cleaned, request, recording, warn)


def ask_others(counted: Counted, request: Request, everyone: bool) -> SecondOpinions:
    """What the other estimators that apply to these data say: all of them, or a useful few."""
    counts = {}
    for method in map(BUILT_IN.__getitem__, BUILT_IN if everyone else USEFUL_OTHERS):
        if method is not request.method and method.geometry in counted.geometries:
            given = {name: request.settings[name] for name in COMMON_OPTIONS}
            if "exact" in method.options:
                given["exact"] = request.exact
            with suppress(InputError):
                counts[method.name] = int(decide(counted.data, method, method.settings(given)).counts[0])
    notes = subset_note(counted.data, request.exact) if "sedan" in counts and not counted.data.noise_free else ()
    return SecondOpinions(counts, tuple(f"for sedan, {note}" for note in notes if note not in counted.estimate.notes))


def window_starts(recording: Recording, length: int, hop: int) -> range:
    if length > recording.snapshots:
        raise InputError(f"--window {length} is longer than its {recording.snapshots} snapshots")
    return range(0, recording.snapshots - length + 1, hop)


def count_windows(recording: Recording, request: Request, length: int, hop: int, warn: Warn) -> Iterator[Window]:
    if min(recording.sensors, length) < request.method.min_size:
        raise InputError(f"windows of {recording.sensors} × {length} are too small for {request.method.name}")

    def count(start: int, stop: int) -> Estimate:
        return _count(
            _cleaned(recording.read(start, stop), recording, request, warn, start), request, recording, warn
        ).estimate

    return each_window(recording, length, hop, count, warn)


def each_window(
    recording: Recording, length: int, hop: int, count: Callable[[int, int], Estimate], warn: Warn
) -> Iterator[Window]:
    """Only one window is in memory at a time."""
    starts = window_starts(recording, length, hop)
    if unused := recording.snapshots - starts[-1] - length:
        warn(f"the last {unused} snapshots do not fill a window and were left out")
    for start in starts:
        try:
            estimate = count(start, start + length)
        except (NonFiniteError, UnreadableError):
            raise
        except InputError as error:
            warn(f"a window has no count: {error}")
            estimate = None
        yield Window(start, start + length, estimate)


def _cleaned(x: Array, recording: Recording, request: Request, warn: Warn, first_snapshot: int) -> Cleaned:
    if request.covariance:
        return clean_covariance(x, recording.indices, warn)
    cleaned = clean(x, recording.indices, request.cleaning, warn, first_snapshot)
    if recording.is_one_bin and (recording.is_audio or fluctuates(cleaned.x)):
        warn(
            "one frequency seldom shows how many sources sound in a room: it holds their echoes, and misses those "
            "that are silent there; without --frequency, wideband uses all"
        )
    elif recording.is_audio:
        warn(
            "the raw samples were counted, where one sound can fill many components; wideband, the default from "
            "0.3 s of sound on, counts by delays, and --frequency counts one bin"
        )
    elif looks_narrowband(cleaned.x):
        warn(
            "these real samples have phase shifts between the channels, so each source fills two components or more; "
            "pass --analytic if the signals are narrowband, or else --method wideband"
            + " with --sample-rate"
            * (not recording.sample_rate)
        )
    # Sound reaches each microphone at a time of its own.
    if cleaned.x.dtype.kind == "c" or not recording.sample_rate:
        warn_of_lags(cleaned.x, recording.indices[cleaned.channels], warn)
    return cleaned


def _layout(request: Request, recording: Recording) -> Layout:
    """Positions may be given for the chosen channels, or for all of the file's."""
    if request.positions is None:
        return Layout.line(recording.sensors)
    given = max(request.positions.shape) if 1 in request.positions.shape else len(request.positions)
    if recording.channels and given > max(recording.sensors, *recording.channels):
        return Layout(Layout.of(request.positions, given).points[recording.indices])
    return Layout.of(request.positions, recording.sensors)


def _count(cleaned: Cleaned, request: Request, recording: Recording, warn: Warn) -> Counted:
    method, settings = request.method, request.settings
    data = decompose_covariance(cleaned.x, request.covariance_snapshots) if request.covariance else decompose(cleaned.x)
    whole = _layout(request, recording)
    data.positions = Layout(whole.points[cleaned.channels])
    data.channels = recording.indices[cleaned.channels]
    if method.needs_uniform_line(settings) and not data.positions.is_uniform_line:
        why = "without its dropped channels the array is" if whole.is_uniform_line else "these --positions are"
        raise InputError(f"{why} no uniform line, which this method or option needs")
    geometries: set[str | None] = {None}
    if request.line_array or request.positions is not None or method.geometry or smooths(settings):
        geometries |= {"grid", "line"} if data.positions.is_uniform_line else {"grid"}
    try:
        estimate = explain(data, method, settings)
    except Exception as error:
        if isinstance(error, InputError) or not request.method.is_plugin:
            raise
        raise InputError(f"the estimator {request.method.name} failed: {describe(error)}{locate(error)}") from error
    for component, channel in lone_channels(data, 0).items():
        warn(
            f"component {component + 1} lies almost wholly on channel {channel}: it is noisy, or a source is beside it"
        )
    return Counted(data, estimate, geometries)
