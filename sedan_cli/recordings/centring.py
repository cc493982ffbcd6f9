"""Find the zero of an unsigned converter, once for a whole recording."""

from dataclasses import replace

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.recordings.recording import Recording

# The centre is measured on no more than so many snapshots, sensors and samples in all.
_SNAPSHOTS, _SENSORS, _SAMPLES = 1 << 14, 32, 1 << 22


def centred(recording: Recording) -> Recording:
    """Half a step that is left in would count as a source, and so would centres that differ from part to part."""
    if not recording.half_range:
        return recording
    length = min(recording.snapshots, _SNAPSHOTS, _SAMPLES // recording.sensors)
    shift = _shift(recording.read(0, length)[:_SENSORS])
    offset = shift if recording.is_real else complex(shift, shift)

    def fetch(start: int, stop: int) -> Array:
        x = recording.fetch(start, stop)
        x -= offset
        return x

    description = f"{recording.description}, centred on {recording.half_range + shift:.10g}"
    return replace(recording, fetch=fetch, description=description, half_range=0)


def _shift(x: Array) -> float:
    """How far the centre lies from half the range: 0 for offset binary, −½ for most converters, or near those.

    The mean is taken where the sources are weakest.
    """
    parts = np.vstack([x.real, x.imag] if x.dtype.kind == "c" else [x]).astype(float)
    if parts.shape[1] < 4 * len(parts):
        return 0.0
    weights = np.linalg.solve(np.atleast_2d(np.cov(parts)) + np.eye(len(parts)) / 12, np.ones(len(parts)))
    shift, error = weights @ parts.mean(axis=1) / weights.sum(), (weights.sum() * parts.shape[1]) ** -0.5
    usual = 0.0 if shift > -0.25 else -0.5
    return round(float(shift), 3) if 4 * error < abs(shift - usual) < 0.5 else usual
