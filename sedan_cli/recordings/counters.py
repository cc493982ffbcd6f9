"""Read, clean and count a stretch of a recording, as snapshots or as waveforms."""

from dataclasses import dataclass

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn, describe, locate
from sedan_cli.base.positions import Layout
from sedan_cli.base.text import listed
from sedan_cli.estimators.deciding import ONE_SNAPSHOT
from sedan_cli.estimators.directions.manifold import TooWideError
from sedan_cli.estimators.explaining import explain
from sedan_cli.estimators.methods.wideband.stft import NAME, Framing, WidebandSettings
from sedan_cli.estimators.result import Estimate
from sedan_cli.estimators.spectra.decomposition import Decomposition, decompose, decompose_covariance
from sedan_cli.recordings.background import RecordedBackground
from sedan_cli.recordings.cleaning import (
    Cleaned,
    Columns,
    clean,
    clean_covariance,
    clean_vector,
    clean_waveforms,
)
from sedan_cli.recordings.geometry import better_fitting
from sedan_cli.recordings.narrowband import analytic_length
from sedan_cli.recordings.recording import Recording
from sedan_cli.recordings.request import Request

# The longest time series in which paths can search, and the longest that is smoothed at once, into such subarrays.
MAX_SERIES_FOR_PATHS, MAX_SERIES, TONE_SUBARRAY = 2000, 50_000, 256


def unheard(message: str) -> None:
    """Stand in for `Warn` in a count that only serves to be compared."""


@dataclass(frozen=True)
class Counted:
    estimate: Estimate
    sensors_used: int
    snapshots_used: int | None
    data: Decomposition | None = None  # where snapshots were counted

    @property
    def background_snapshots(self) -> int | None:
        return self.data.whitening.background_snapshots if self.data and self.data.whitening else None


class SnapshotCounter:
    """Counts the narrowband sources in a recording's snapshots, as they were recorded."""

    def __init__(self, recording: Recording, request: Request, warn: Warn) -> None:
        self.recording, self.request, self._warn = recording, request, warn
        self.name = request.method.name
        self.title = request.method.under(request.settings.own).marked(request.method.title)
        self._too_small = request.method.too_small(request.settings)
        self._takes_one_snapshot = request.method.takes_one_snapshot(request.settings)
        # A lone channel is a snapshot that was saved as a vector, or a time series, which is counted as one.
        self._is_vector = recording.sensors == 1 and self._takes_one_snapshot and not request.reading.covariance
        needs_snapshot_count = request.method.needs == "snapshot count" or request.counting.background
        if request.reading.covariance and needs_snapshot_count and not request.counting.snapshots:
            what = "--background" if request.counting.background else self.name
            raise InputError(f"{what} needs the number of snapshots behind the covariance (--snapshots N)")
        self._layouts: list[Layout] = []
        for message in request.geometry.notes(recording.indices):
            warn(message)
        self._background = (
            RecordedBackground(recording, request, self._aligns, warn) if request.counting.background else None
        )
        if request.wants_directions and not request.geometry.is_given:
            which = "sensors" if recording.channels is None else "chosen channels"
            warn(f"the {which} were taken as a half-wavelength line; --positions or --line-array says where they are")

    def require_window(self, length: int) -> None:
        if not self._takes(self.recording.sensors, length):
            raise InputError(f"windows of {self.recording.sensors} × {length} are {self._too_small}")

    def count(self, start: int, stop: int) -> Counted:
        data = self._decomposed(self._cleaned(start, stop))
        return Counted(self._estimate(data), data.n_sensors, data.n_snapshots, data)

    @property
    def _aligns(self) -> bool:
        return False

    def _read(self, start: int, stop: int) -> Array:
        return self.recording.read(start, stop)

    def _takes(self, sensors: int, snapshots: int) -> bool:
        if self._is_vector:
            sensors, snapshots = snapshots, sensors
        return self.request.method.takes_size(sensors, snapshots, self.request.settings)

    def _cleaned(self, start: int, stop: int) -> Cleaned:
        recording = self.recording
        x = self._read(start, stop)
        columns: Columns = range(start, start + x.shape[1])
        if self._background and self._background.stretch and not self.request.counting.window:
            columns = np.delete(columns, self._background.stretch)
            x = x[:, columns]
        if not self._takes(*x.shape):
            raise InputError(
                f"it reads as {recording.sensors} × {recording.snapshots} (sensors × snapshots), which is "
                f"{self._too_small}{'' if self._takes_one_snapshot else _way_out(x)}"
            )
        if self._is_vector or x.shape[1] == 1:
            if x.dtype.kind != "c":
                advice = "; for the tones in a time series, add --analytic" if len(x) == 1 else ""
                raise InputError(f"it is one vector of real numbers, and only a complex one can be counted{advice}")
            return clean_vector(x, self.request.counting, bool(recording.sample_rate), self._warn)
        if self.request.reading.covariance:
            return clean_covariance(x, recording.indices, self.request.counting, self._warn)
        return clean(x, recording.indices, self.request.counting, self._warn, columns)

    def _decomposed(self, cleaned: Cleaned) -> Decomposition:
        request = self.request
        channels = cleaned.channels
        if self._background:
            data, channels = self._background.whitened(cleaned)
        elif request.reading.covariance:
            data = decompose_covariance(cleaned.x, request.counting.snapshots)
        else:
            data = decompose(cleaned.x)
        data.channels = None if self._is_vector else self.recording.indices[channels]
        whole = self._layout(data, channels)
        data.positions = Layout(whole.points[channels])
        if request.method.needs_uniform_line(request.settings) and not data.positions.is_uniform_line:
            why = "these --positions are" if request.geometry.positions is not None else "the chosen --channels are"
            why = "without its dropped channels the array is" if whole.is_uniform_line else why
            raise InputError(f"{why} not a uniform line, which this method or option needs")
        return data

    def _layout(self, data: Decomposition, kept: Array) -> Layout:
        """Place the recording's sensors, of which the data have those that were ``kept``."""
        recording, request = self.recording, self.request
        if self._is_vector:
            return request.geometry.layouts(len(kept), None)[0]
        if len(self._layouts) != 1:
            self._layouts = request.geometry.layouts(recording.file_sensors, recording.channels)
        if len(self._layouts) > 1:
            self._layouts = [self._meant(self._layouts, data, kept)]
        return self._layouts[0]

    def _meant(self, layouts: list[Layout], data: Decomposition, kept: Array) -> Layout:
        """Choose between the geometry in the file's order and in that of --channels, or refuse to guess."""
        request = self.request
        # Then the count does not depend on the order, or no other order would do.
        if request.method.needs_uniform_line(request.settings):
            is_settled = layouts[1].is_uniform_line
        else:
            is_settled = not request.method.geometry
        if is_settled and not request.wants_directions:
            return layouts[1]
        better = better_fitting([Layout(layout.points[kept]) for layout in layouts], data)
        if better is None:
            raise InputError(
                "--channels changes the order, and the geometry could describe the channels in the file's order or in "
                "the new one; list the channels in rising order, and give each one's place with --positions"
            )
        order = "the order of --channels" if better else "the file's order"
        self._warn(f"the geometry was taken to describe the channels in {order}, which fits the data better")
        return layouts[better]

    def _estimate(self, data: Decomposition) -> Estimate:
        method = self.request.method
        try:
            return explain(data, method, self.request.settings, self.request.counting.directions)
        except TooWideError as error:
            if self._is_vector and data.n_sensors > MAX_SERIES_FOR_PATHS:
                flags = _flags_for_tones(self.recording.snapshots, is_complex=True)
                raise InputError(f"it is too long to search; in place of that, {flags} counts the tones") from error
            raise InputError(f"{error}, unless --wavelength gives that in their unit") from error
        except Exception as error:
            if isinstance(error, InputError) or not method.is_plugin:
                raise
            raise InputError(f"the estimator {method.name} failed: {describe(error)}{locate(error)}") from error


def _way_out(x: Array) -> str:
    """Give advice for data that are too small."""
    is_complex = x.dtype.kind == "c"
    advice = ONE_SNAPSHOT if min(x.shape) == 1 and is_complex and x.size <= MAX_SERIES_FOR_PATHS else ""
    if len(x) == 1:
        advice += (
            f". In one time series, {_flags_for_tones(x.size, is_complex)} counts the tones. Other sources take two "
            "sensors or more: if each has a file of its own, name them all with --channel-files"
        )
    return advice


def _flags_for_tones(samples: int, is_complex: bool) -> str:
    length = samples if is_complex else analytic_length(samples)
    window = f" --window {MAX_SERIES}" if length > MAX_SERIES else ""
    smoothing = f"--smoothing {min(length, MAX_SERIES) - TONE_SUBARRAY + 1}{window}"
    return ("" if is_complex else "--analytic ") + ("--method paths" if length <= MAX_SERIES_FOR_PATHS else smoothing)


class WaveformCounter:
    """Counts the broadband sources in a recording's waveforms."""

    name = title = NAME

    def __init__(self, recording: Recording, request: Request, warn: Warn) -> None:
        if not recording.is_real:
            raise InputError(
                f"{NAME} takes real waveforms, and these samples are complex, which is taken as narrowband"
            )
        if not recording.sample_rate:
            raise InputError(f"{NAME} needs a sample rate, which this file does not give; pass --sample-rate")
        if request.settings.min_sources:
            raise InputError(f"{NAME} takes no --min-sources")
        if request.counting.background:
            raise InputError(f"{NAME} cannot use a --background; with --frequency HZ, one bin is counted against it")
        if flags := request.qualifying_flags:
            warn(
                f"{NAME} counts sound, and has no use for {listed(flags)}; with --frequency HZ, one bin is counted as "
                "narrowband snapshots"
            )
        self.recording, self.request, self._warn = recording, request, warn
        framing = Framing.of(recording.sample_rate, request.counting.band)
        self._settings = WidebandSettings(
            framing, request.settings.max_sources, request.settings.dynamic_range_db, request.counting.as_recorded
        )

    def require_window(self, length: int) -> None:
        if length < (fewest := self._settings.framing.min_samples):
            raise InputError(
                f"--window counts samples, and {NAME} takes at least {fewest}; a few seconds' worth is better"
            )

    def count(self, start: int, stop: int) -> Counted:
        from sedan_cli.estimators.methods.wideband.api import count_waveforms

        indices = self.recording.indices

        def fetch(first: int, last: int) -> Array:
            x = self.recording.read(start + first, start + last)
            return clean_waveforms(x, indices, self.request.counting, self._warn, start + first)

        estimate, rows = count_waveforms(fetch, stop - start, indices, self._settings, self._warn)
        return Counted(estimate, len(rows), stop - start)
