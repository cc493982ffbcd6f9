"""Count snapshots with their faults repaired, and weigh that count against those that a doubt leaves open."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.estimators.deciding import decide
from sedan_cli.estimators.methods.auto.footprints import lone_channels
from sedan_cli.estimators.registry import BUILT_IN, DEFAULT_METHOD
from sedan_cli.estimators.result import Estimate
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.smoothing import fits_a_line, smoothed
from sedan_cli.recordings.cleaning import (
    Cleaned,
)
from sedan_cli.recordings.counters import Counted, SnapshotCounter
from sedan_cli.recordings.diagnostics import Constant, fluctuates
from sedan_cli.recordings.doubts import AS_RECORDED, Doubt, Odds, beside, spelt, unsure
from sedan_cli.recordings.lags import Lags, find_lags, in_step
from sedan_cli.recordings.recording import Recording
from sedan_cli.recordings.request import Request

# A lag that is not sure is judged on so many snapshots; and that of windows is sought in so many values.
JUDGED_ON, SOUGHT_IN = 1 << 14, (1 << 14, 1 << 22)


class RepairingCounter(SnapshotCounter):
    def __init__(self, recording: Recording, request: Request, warn: Warn) -> None:
        super().__init__(recording, request, warn)
        self._lags = self._lags_of_the_whole() if self._aligns and request.counting.window else None

    def count(self, start: int, stop: int) -> Counted:
        cleaned, repairs = self._cleaned(start, stop), []
        if self._lags:
            repairs.append(_aligned_text(self._lags, self.recording.indices))
        lags = find_lags(cleaned.x) if self._aligns else Lags(np.zeros(0))
        if lags.are_sure:
            cleaned = replace(cleaned, x=in_step(cleaned.x, lags))
            repairs.append(_aligned_text(lags, self.recording.indices[cleaned.channels]))
        data = self._decomposed(cleaned)
        estimate = self._estimate(data)
        if not self.request.reading.covariance:
            cleaned, data, estimate = self._with_or_without_the_constant(cleaned, data, estimate)
            estimate = self._beside_other_lags(estimate, cleaned, lags)
        estimate = self._beside_other_arrays(estimate, data, cleaned)
        for doubt in (*self._doubts_of_sound(cleaned), *(self._background.doubts if self._background else ())):
            estimate = unsure(estimate, doubt)
        estimate = replace(estimate, notes=(*repairs, *estimate.notes))
        return Counted(estimate, data.n_sensors, data.n_snapshots, data)

    @property
    def _aligns(self) -> bool:
        """Sound reaches each microphone at a time of its own."""
        return not (self.request.reading.covariance or (self.recording.is_real and self.recording.sample_rate))

    def _other_count(self, cleaned: Cleaned, request: Request | None = None) -> int | None:
        """Count another form of the samples, or in another way, if that can be done."""
        request = request or self.request
        with suppress(InputError):
            return int(decide(self._decomposed(cleaned), request.method, request.settings).counts[0])
        return None

    def _with_or_without_the_constant(
        self, cleaned: Cleaned, data: Decomposition, estimate: Estimate
    ) -> tuple[Cleaned, Decomposition, Estimate]:
        """Choose whether a constant is a source. A background holds an offset too."""
        if cleaned.means is None or self._background or not (constant := Constant(cleaned.x, cleaned.means)).is_there:
            return cleaned, data, estimate
        centred = Cleaned(
            cleaned.x - constant.means[:, None].astype(np.result_type(cleaned.x.dtype, np.float32)), cleaned.channels
        )
        with suppress(InputError):
            other_data = self._decomposed(centred)
            other = self._estimate(other_data)
            odds = constant.odds_of_an_offset(is_alone=not other.count)
            cause = "the channels have a constant, which may be a DC offset or a source that does not move"
            if other.count < estimate.count and odds == Odds.LIKELY:
                cause += f", and it was removed as with {spelt({'remove_mean': True})}"
                return centred, other_data, beside(other, estimate.count, cause, f"with {spelt(AS_RECORDED)}")
            if other.count != estimate.count and odds:
                cause += f", and it was kept as with {spelt(AS_RECORDED)}"
                return cleaned, data, beside(estimate, other.count, cause, f"with {spelt({'remove_mean': True})}")
        return cleaned, data, estimate

    def _beside_other_lags(self, estimate: Estimate, cleaned: Cleaned, lags: Lags) -> Estimate:
        """Doubt a count that falls with lags that are not sure, or with lags that hold at one end alone."""

        def fall(x: Array, by: Lags) -> int:
            with suppress(InputError):
                before, after = (self._other_count(Cleaned(part, cleaned.channels)) for part in (x, in_step(x, by)))
                return before - after if before and after else 0
            return 0

        x = cleaned.x
        if lags.are_any and not lags.are_sure and (fewer := fall(x[:, :JUDGED_ON], lags)) > 0:
            which = lags.text(self.recording.indices[cleaned.channels])
            cause = f"the channels may be out of step ({which}), and were counted as with {spelt(AS_RECORDED)}"
            return beside(estimate, max(estimate.count - fewer, 1), cause, "aligned")
        lengths = (x.shape[1] // 4, x.shape[1] // 16) if lags.are_sure or lags.may_slip else ()
        for end in (end for length in filter(None, lengths) for end in (x[:, :length], x[:, -length:])):
            if (own := find_lags(end)).are_sure:
                with suppress(InputError):
                    other = self._other_count(Cleaned(in_step(end, own), cleaned.channels))
                    if other and other < estimate.count:
                        cause = "the channels slip against each other on the way, as when samples are lost"
                        return beside(estimate, other, cause, f"in a part, as with {spelt({'window': end.shape[1]})}")
        return estimate

    def _beside_other_arrays(self, estimate: Estimate, data: Decomposition, cleaned: Cleaned) -> Estimate:
        """Doubt a count that rests on one odd channel, or on a geometry that the array may not have."""
        request, settings = self.request, self.request.settings
        lone = lone_channels(data, 0)
        for component, channel in lone.items():
            self._warn(
                f"component {component + 1} lies almost wholly on channel {channel}: it is noisy, or a source is "
                "beside it"
            )
        # auto leaves such a channel out by itself, and says so.
        if lone and request.method.name != DEFAULT_METHOD and not self._is_vector:
            indices = self.recording.indices[cleaned.channels]
            rows = np.flatnonzero(~np.isin(indices + 1, list(lone.values())))
            x = cleaned.x[np.ix_(rows, rows)] if request.reading.covariance else cleaned.x[rows]
            other = self._other_count(Cleaned(x, cleaned.channels[rows]))
            estimate = beside(
                estimate, other, "a channel may be noisy", f"with {spelt({'channels': indices[rows] + 1})}"
            )
        if settings.smooths and not fits_a_line(smoothed(data, settings), estimate.count):
            cause = (
                "the data do not look like a uniform line's, which averaging and smoothing need; on a line, coherent "
                "sources may need more --smoothing"
            )
            plain = replace(request, settings=replace(settings, forward_backward=False, smoothing=1))
            other = self._other_count(cleaned, plain)
            return unsure(estimate, Doubt(cause)) if other is None else beside(estimate, other, cause, "without them")
        if request.method.counts_waves and not request.geometry.is_given:
            auto = BUILT_IN[DEFAULT_METHOD]
            other = self._other_count(cleaned, replace(request, method=auto, settings=auto.settings(settings.common)))
            cause = "the array was taken as a line, which --line-array would confirm"
            return beside(estimate, other, cause, f"by {DEFAULT_METHOD}, which needs no geometry")
        return estimate

    def _lags_of_the_whole(self) -> Lags | None:
        """Find lags that may be longer than a window."""
        recording = self.recording
        for values in SOUGHT_IN:
            x = recording.read(0, min(values // recording.sensors, recording.snapshots))
            lags = find_lags(np.nan_to_num(x, posinf=0, neginf=0))
            if lags.are_sure:
                return lags
            if x.shape[1] == recording.snapshots or not np.isnan(lags.samples).any():
                break
        return None

    def _read(self, start: int, stop: int) -> Array:
        """Read a stretch, and for lagging channels the same moments from elsewhere, as far as the file has them."""
        recording = self.recording
        if not self._lags:
            return recording.read(start, stop)
        shifts = np.nan_to_num(self._lags.samples).round().astype(int)
        shifts -= shifts.min()
        if (stop := min(stop, recording.snapshots - shifts.max())) - start < 2:
            raise InputError("not all channels have this stretch, once they are aligned")
        parts = {shift: recording.read(start + shift, stop + shift) for shift in set(shifts.tolist())}
        x = np.array([parts[shift][row] for row, shift in enumerate(shifts.tolist())])
        fractions = self._lags.samples - self._lags.samples.round()
        return in_step(x, Lags(fractions)) if np.nan_to_num(fractions).any() and np.isfinite(x).all() else x

    def _doubts_of_sound(self, cleaned: Cleaned) -> Iterator[Doubt]:
        """Doubt a count of waveforms, in which one source fills several components, and of copies of one channel."""
        recording = self.recording
        if recording.is_one_bin and (recording.is_audio or fluctuates(cleaned.x)):
            yield Doubt(
                "one frequency seldom shows how many sources sound in a room: it holds their echoes, and misses those "
                "that are silent there; without --frequency, wideband uses all"
            )
        elif recording.is_audio:
            yield Doubt(
                "the raw samples were counted, where one sound can fill many components; wideband, the default from "
                "0.3 s of sound on, counts by delays, and --frequency counts one bin"
            )
        if cleaned.are_all_the_same:
            yield Doubt(
                "all channels are the same: one source at broadside without noise, or one channel saved several times"
            )


def _aligned_text(lags: Lags, indices: Array) -> str:
    return f"the channels were out of step, and were aligned ({lags.text(indices)})"
