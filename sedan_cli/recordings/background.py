"""Read what ``--background`` names as the recording is read, and hold the two to the same channels."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn, error_context
from sedan_cli.base.text import plural
from sedan_cli.estimators.spectra.background import Background, whitened_covariance
from sedan_cli.estimators.spectra.channels import GLANCE
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.recordings.cleaning import Cleaned, clean, clean_covariance
from sedan_cli.recordings.doubts import Doubt
from sedan_cli.recordings.formats import open_recording
from sedan_cli.recordings.lags import find_lags, in_step
from sedan_cli.recordings.options import ReadOptions
from sedan_cli.recordings.recording import Recording
from sedan_cli.recordings.request import Request


class RecordedBackground:
    def __init__(self, recording: Recording, request: Request, aligns: bool, warn: Warn) -> None:
        given, self._request = request.counting.background, request
        assert given is not None
        self.stretch = given if isinstance(given, slice) else None  # of the recording's own snapshots
        self.doubts: list[Doubt] = []

        def warn_of_it(message: str) -> None:
            warn(f"in the background, {message}")

        with error_context("--background"):
            if isinstance(given, slice):
                columns = _stretch(given, recording, request)
                z = recording.read(columns.start, columns.stop)
            else:
                z = _read_like(recording, given, request.reading, warn_of_it, self.doubts)
                columns = range(z.shape[1])
            if request.reading.covariance:
                self._cleaned = clean_covariance(z, recording.indices, request.counting, warn_of_it)
            else:
                self._cleaned = clean(z, recording.indices, request.counting, warn_of_it, columns)
                if aligns and (lags := find_lags(self._cleaned.x)).are_sure:
                    self._cleaned = replace(self._cleaned, x=in_step(self._cleaned.x, lags))
        self._on_rows = lru_cache(maxsize=1)(lambda rows: Background(self._cleaned.x[list(rows)]))
        if not request.reading.covariance:  # so that a fault is named once, and not in every window
            self._on_rows(tuple(range(len(self._cleaned.x)))).require_usable()

    def whitened(self, cleaned: Cleaned) -> tuple[Decomposition, Array]:
        """Decompose the recording against the background, and name the channels that are usable in both."""
        channels, rows, own = np.intersect1d(cleaned.channels, self._cleaned.channels, return_indices=True)
        if self._request.reading.covariance:
            matrix, background = cleaned.x[np.ix_(rows, rows)], self._cleaned.x[np.ix_(own, own)]
            return whitened_covariance(matrix, background, self._request.counting.snapshots), channels
        x = cleaned.x if len(rows) == len(cleaned.x) else cleaned.x[rows]
        return self._on_rows(tuple(own.tolist())).whitened(x), channels


def _stretch(given: slice, recording: Recording, request: Request) -> range:
    if request.reading.covariance:
        raise InputError("a covariance has no stretch of snapshots; name a file with the background's covariance")
    total = recording.snapshots
    columns = range(given.start or 0, total if given.stop is None else given.stop)
    if not columns or columns.stop > total:
        raise InputError(
            f"{columns.start}:{columns.stop} is no stretch of the recording's snapshots, which are 0:{total}"
        )
    if total - len(columns) < 2 and not request.counting.window:
        raise InputError(f"{columns.start}:{columns.stop} leaves none of the recording's {total} snapshots to count")
    return columns


def _read_like(
    recording: Recording, paths: Sequence[Path], options: ReadOptions, warn: Warn, doubts: list[Doubt]
) -> Array:
    if len(paths) > 1 and not options.channel_files:
        raise InputError("give it once, or with --channel-files once for each channel")
    options = replace(options, in_windows=False)
    with error_context(paths[0]), ExitStack() as files:
        try:  # the recording's sensors settle the orientation, which a short background leaves open
            told = replace(options, sensors=options.sensors or recording.file_sensors)
            quiet = files.enter_context(open_recording(paths, told, warn, recording.names))
        except InputError:  # perhaps for a number of sensors that the user never gave
            quiet = files.enter_context(open_recording(paths, options, warn, recording.names))
        if quiet.file_sensors != recording.file_sensors:
            raise InputError(
                f"it has {plural(quiet.file_sensors, 'sensor')}, and the recording {recording.file_sensors}"
            )
        rates = (quiet.sample_rate, recording.sample_rate)
        if rates[0] and rates[1] and not np.isclose(rates[0], rates[1], rtol=1e-4):
            raise InputError(
                f"it has {rates[0]:g} snapshots a second, and the recording {rates[1]:g}: the sample rates differ"
            )
        if quiet.frequency and recording.frequency and quiet.frequency != recording.frequency:
            tunings = f"{quiet.frequency:g} Hz, and for the recording to {recording.frequency:g} Hz"
            doubts.append(Doubt(f"for the background the receiver was tuned to {tunings}"))
        z = np.array(quiet.read(0, quiet.snapshots))
    if quiet.snapshots == recording.snapshots and all(
        np.array_equal(z[:, :stop], recording.read(0, stop)) for stop in (min(GLANCE, quiet.snapshots), quiet.snapshots)
    ):
        warn("the samples are the recording's own, so nothing can be new")
    return z
