"""What real sources and receivers do to a stack of trials. Anything random is drawn anew each trial."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.scenes.streams import Streams

BAND_PARTS = 9


def band_frequencies(bandwidth: float) -> Array:
    """The frequencies of a source's independent parts, as multiples of the centre's."""
    return 1 + bandwidth * (np.arange(BAND_PARTS) - BAND_PARTS // 2) / BAND_PARTS if bandwidth else np.ones(1)


def sending(streams: Streams, sources: int, snapshots: int, duty: float) -> Array:
    """True during each source's one run of snapshots."""
    length = max(1, round(duty * snapshots))
    since_start = np.arange(snapshots) - streams.each(lambda rng: rng.integers(0, snapshots - length + 1, (sources, 1)))
    return (since_start >= 0) & (since_start < length)


def echo_angles(streams: Streams, sources: int, echoes: int) -> Array:
    """Echoes × trials × sources, in degrees and uniform in sine."""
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
