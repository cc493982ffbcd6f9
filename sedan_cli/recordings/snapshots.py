"""Count the narrowband sources in a recording's snapshots."""

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn, describe, locate
from sedan_cli.base.positions import Layout
from sedan_cli.estimators.api import explain
from sedan_cli.estimators.deciding import ONE_SNAPSHOT
from sedan_cli.estimators.method import smooths
from sedan_cli.estimators.methods.auto.footprints import lone_channels
from sedan_cli.estimators.result import Estimate
from sedan_cli.estimators.spectra.decomposition import Decomposition, decompose, decompose_covariance
from sedan_cli.estimators.spectra.smoothing import fits_a_line, smoothed
from sedan_cli.recordings.cleaning import Cleaned, clean, clean_covariance, clean_vector
from sedan_cli.recordings.counter import Counted
from sedan_cli.recordings.recording import Recording
from sedan_cli.recordings.request import Request
from sedan_cli.recordings.timing import fluctuates, looks_narrowband, warn_of_lags


class SnapshotCounter:
    def __init__(self, recording: Recording, request: Request, warn: Warn) -> None:
        self._recording, self._request, self._warn = recording, request, warn
        self.name = request.method.name
        self.title = request.method.under(request.settings).marked(request.method.title)
        self._takes_one_snapshot = request.method.takes_one_snapshot(request.settings)
        # A lone channel is a snapshot that was saved as a vector, or a time series, which is counted as one.
        self._is_vector = recording.sensors == 1 and self._takes_one_snapshot and not request.reading.covariance
        if request.wants_directions and not request.describes_the_array:
            warn("the sensors were taken as a half-wavelength line; --positions or --line-array says where they are")

    def require_window(self, length: int) -> None:
        if not self._takes(self._recording.sensors, length):
            raise InputError(f"windows of {self._recording.sensors} × {length} are too small for {self.name}")

    def count(self, start: int, stop: int) -> Counted:
        data = self._decomposed(self._cleaned(start, stop))
        estimate = self._estimate(data)
        for component, channel in lone_channels(data, 0).items():
            self._warn(
                f"component {component + 1} lies almost wholly on channel {channel}: it is noisy, or a source is "
                "beside it"
            )
        self._warn_if_no_line(data, estimate.count)
        return Counted(estimate, data.n_sensors, data.n_snapshots, data)

    def _takes(self, sensors: int, snapshots: int) -> bool:
        if self._is_vector:
            sensors, snapshots = snapshots, sensors
        smallest = self._request.method.min_size
        return sensors >= smallest and (snapshots >= smallest or self._takes_one_snapshot)

    def _cleaned(self, start: int, stop: int) -> Cleaned:
        recording, smallest = self._recording, self._request.method.min_size
        x = recording.read(start, stop)
        if not self._takes(*x.shape):
            raise InputError(
                f"it reads as {recording.sensors} × {recording.snapshots} (sensors × snapshots), which is too small "
                f"for {self.name}: it needs at least {smallest} of each{_way_out(x)}"
            )
        if self._is_vector or x.shape[1] == 1:
            return clean_vector(x, self._request.counting)
        if self._request.reading.covariance:
            return clean_covariance(x, recording.indices, self._warn)
        cleaned = clean(x, recording.indices, self._request.counting, self._warn, start)
        self._warn_if_no_snapshots(cleaned)
        # Sound reaches each microphone at a time of its own.
        if cleaned.x.dtype.kind == "c" or not recording.sample_rate:
            warn_of_lags(cleaned.x, recording.indices[cleaned.channels], self._warn)
        return cleaned

    def _warn_if_no_snapshots(self, cleaned: Cleaned) -> None:
        """In waveforms, one source fills several components."""
        recording = self._recording
        if recording.is_one_bin and (recording.is_audio or fluctuates(cleaned.x)):
            self._warn(
                "one frequency seldom shows how many sources sound in a room: it holds their echoes, and misses those "
                "that are silent there; without --frequency, wideband uses all"
            )
        elif recording.is_audio:
            self._warn(
                "the raw samples were counted, where one sound can fill many components; wideband, the default from "
                "0.3 s of sound on, counts by delays, and --frequency counts one bin"
            )
        elif looks_narrowband(cleaned.x):
            otherwise = "--method wideband" if recording.sample_rate else "--method wideband with --sample-rate"
            self._warn(
                "these real samples have phase shifts between the channels, so each source fills two components or "
                f"more; pass --analytic if the signals are narrowband, or else {otherwise}"
            )

    def _warn_if_no_line(self, data: Decomposition, count: int) -> None:
        settings = self._request.settings
        if smooths(settings) and not fits_a_line(
            smoothed(data, settings["smoothing"], settings["forward_backward"]), count
        ):
            self._warn(
                "the data do not look like a uniform line's, which averaging and smoothing need: on another array, or "
                "with channels out of order or uncalibrated, they count each source more than once. On a line, "
                "coherent sources may need more --smoothing"
            )

    def _decomposed(self, cleaned: Cleaned) -> Decomposition:
        request = self._request
        if request.reading.covariance:
            data = decompose_covariance(cleaned.x, request.counting.snapshots)
        else:
            data = decompose(cleaned.x)
        whole = self._layout(len(cleaned.x) if self._is_vector else self._recording.sensors)
        data.positions = Layout(whole.points[cleaned.channels])
        data.channels = None if self._is_vector else self._recording.indices[cleaned.channels]
        if request.method.needs_uniform_line(request.settings) and not data.positions.is_uniform_line:
            why = "without its dropped channels the array is" if whole.is_uniform_line else "these --positions are"
            raise InputError(f"{why} not a uniform line, which this method or option needs")
        return data

    def _layout(self, sensors: int) -> Layout:
        """Positions may be given for the chosen channels, or for all of the file's."""
        recording, positions = self._recording, self._request.positions
        if positions is None:
            return Layout.line(sensors, self._request.spacing)
        given = max(positions.shape) if 1 in positions.shape else len(positions)
        if recording.channels and given > max(sensors, *recording.channels):
            return Layout(Layout.of(positions, given).points[recording.indices])
        return Layout.of(positions, sensors)

    def _estimate(self, data: Decomposition) -> Estimate:
        method = self._request.method
        try:
            return explain(data, method, self._request.settings, self._request.counting.directions)
        except Exception as error:
            if isinstance(error, InputError) or not method.is_plugin:
                raise
            raise InputError(f"the estimator {method.name} failed: {describe(error)}{locate(error)}") from error


def _way_out(x: Array) -> str:
    """For data that are too small."""
    advice = ONE_SNAPSHOT if min(x.shape) == 1 and x.dtype.kind == "c" else ""
    if len(x) == 1:
        flags = "--method paths" if x.dtype.kind == "c" else "--analytic --method paths"
        advice += (
            f". In one time series, {flags} counts the tones. Other sources take two sensors or more: if each has a "
            "file of its own, name them all with --channel-files"
        )
    return advice
