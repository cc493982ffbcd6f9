"""Count the broadband sources in a recording, or in each window of it."""

from collections.abc import Iterator

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.estimators.methods.wideband.api import NAME, WidebandEstimate, count_waveforms
from sedan_cli.estimators.methods.wideband.frames import Framing
from sedan_cli.recordings.cleaning import NonFiniteError
from sedan_cli.recordings.counting import Request, Window, each_window
from sedan_cli.recordings.recording import Recording, Warn


def suits_wideband(recording: Recording, length: int) -> bool:
    """True for real waveforms with a sample rate, of which ``length`` samples are enough."""
    rate = recording.sample_rate
    return bool(rate and recording.is_real and recording.sensors > 1 and length >= Framing.of(rate).fewest_samples)


def count_stretch(recording: Recording, request: Request, start: int, stop: int, warn: Warn) -> WidebandEstimate:
    if not recording.is_real:
        raise InputError(f"{NAME} takes real waveforms, and these samples are complex, so narrowband")
    if not recording.sample_rate:
        raise InputError(f"{NAME} needs a sample rate, which this file does not give; pass --sample-rate")

    def fetch(first: int, last: int) -> Array:
        x = recording.read(start + first, start + last)
        if x.dtype.kind != "f" or (finite := np.isfinite(x)).all():
            return x
        broken = finite.any(axis=1, keepdims=True) & ~finite  # a channel without any number is just dead
        if broken.any() and not request.cleaning.drop_nan:
            sample, row = np.argwhere(broken.T)[0]
            where = f"at channel {recording.indices[row] + 1}, sample {start + first + sample + 1} (counting from 1)"
            raise NonFiniteError(f"NaN or infinity {where}; --drop-nan takes those moments for silence")
        if broken.any():
            warn("moments with NaN or infinity were taken for silence")
        return np.where(finite & ~broken.any(axis=0), x, 0)

    framing, settings = Framing.of(recording.sample_rate, request.band), request.settings
    result = count_waveforms(
        fetch, stop - start, recording.indices, framing, settings["max_sources"], settings["dynamic_range_db"]
    )
    for fault in result._faults:
        warn(fault)
    return result


def count_stretches(recording: Recording, request: Request, length: int, hop: int, warn: Warn) -> Iterator[Window]:
    if recording.sample_rate and length < (fewest := Framing.of(recording.sample_rate, request.band).fewest_samples):
        raise InputError(f"--window counts samples, and {NAME} takes at least {fewest}; a few seconds' worth is better")
    return each_window(recording, length, hop, lambda a, b: count_stretch(recording, request, a, b, warn), warn)
