"""What real sources and receivers do to a stack of trials. Anything random is drawn anew each trial."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.scenes.streams import Streams

BAND_PARTS = 9
# For 1, 2, … bits, the full scale of the uniform quantiser with the least squared error on a Gaussian input, in
# standard deviations (Max, 1960).
FULL_SCALES = (
    1.596,
    1.991,
    2.344,
    2.682,
    3.01,
    3.33,
    3.64,
    3.938,
    4.224,
    4.498,
    4.761,
    5.014,
    5.258,
    5.492,
    5.719,
    5.938,
)
MAX_BITS = len(FULL_SCALES)


def band_frequencies(bandwidth: float) -> Array:
    """Return the frequencies of a source's independent parts, as multiples of the centre's."""
    return 1 + bandwidth * (np.arange(BAND_PARTS) - BAND_PARTS // 2) / BAND_PARTS if bandwidth else np.ones(1)


def sending(streams: Streams, sources: int, snapshots: int, duty: float) -> Array:
    """Mark each source's one run of snapshots."""
    length = max(1, round(duty * snapshots))
    since_start = np.arange(snapshots) - streams.each(lambda rng: rng.integers(0, snapshots - length + 1, (sources, 1)))
    return (since_start >= 0) & (since_start < length)


def echo_angles(streams: Streams, sources: int, echoes: int) -> Array:
    """Draw echoes × trials × sources, in degrees and uniform in sine."""
    return np.degrees(np.arcsin(streams.each(lambda rng: rng.uniform(-1, 1, (echoes, sources))))).swapaxes(0, 1)


def with_noisy_channel(streams: Streams, x: Array, level_db: float) -> Array:
    trials, sensors, snapshots = x.shape
    channels = streams.each(lambda rng: rng.integers(sensors, size=1))[:, 0]
    x[np.arange(trials), channels] += 10 ** (level_db / 20) * streams.white(1, snapshots)[:, 0]
    return x


def with_iq_images(streams: Streams, x: Array, rejection_db: float) -> Array:
    return x + 10 ** (-rejection_db / 20) * streams.white(x.shape[1], 1) * x.conj()


def with_channel_gains(streams: Streams, x: Array, spread_db: float) -> Array:
    return x * 10 ** (spread_db / 20 * streams.each(lambda rng: rng.standard_normal((x.shape[1], 1))))


def quantised(x: Array, bits: int) -> Array:
    """Turn I and Q into a converter's codes ±1, ±3, …, behind one gain for all channels that follows the trial's power.

    The codes are not scaled back, since their step would tell an estimator what no receiver's output does.
    """
    parts, half = np.ascontiguousarray(x).view(float).reshape(len(x), -1), 2 ** (bits - 1)
    step = FULL_SCALES[bits - 1] / half * np.sqrt((parts**2).mean(axis=1, keepdims=True))
    return (2 * np.clip(np.floor(parts / step), -half, half - 1) + 1).view(complex).reshape(x.shape)
