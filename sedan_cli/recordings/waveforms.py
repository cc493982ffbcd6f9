"""Count the broadband sources in a recording's waveforms."""

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.estimators.methods.wideband.stft import NAME, Framing, Settings
from sedan_cli.recordings.cleaning import clean_waveforms
from sedan_cli.recordings.counter import Counted
from sedan_cli.recordings.recording import Recording
from sedan_cli.recordings.request import Request


class WaveformCounter:
    name = title = NAME

    def __init__(self, recording: Recording, request: Request, warn: Warn) -> None:
        if not recording.is_real:
            raise InputError(
                f"{NAME} takes real waveforms, and these samples are complex, which is taken as narrowband"
            )
        if not recording.sample_rate:
            raise InputError(f"{NAME} needs a sample rate, which this file does not give; pass --sample-rate")
        if request.settings["min_sources"]:
            raise InputError(f"{NAME} takes no --min-sources")
        self._recording, self._options, self._warn = recording, request.counting, warn
        framing = Framing.of(recording.sample_rate, request.counting.band)
        self._settings = Settings(framing, request.settings["max_sources"], request.settings["dynamic_range_db"])

    def require_window(self, length: int) -> None:
        if length < (fewest := self._settings.framing.fewest_samples):
            raise InputError(
                f"--window counts samples, and {NAME} takes at least {fewest}; a few seconds' worth is better"
            )

    def count(self, start: int, stop: int) -> Counted:
        from sedan_cli.estimators.methods.wideband.api import count_waveforms

        indices = self._recording.indices

        def fetch(first: int, last: int) -> Array:
            x = self._recording.read(start + first, start + last)
            return clean_waveforms(x, indices, self._options, self._warn, start + first)

        estimate, rows = count_waveforms(fetch, stop - start, indices, self._settings, self._warn)
        return Counted(estimate, len(rows), stop - start)
