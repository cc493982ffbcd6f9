"""Take out of a real capture what would be miscounted, and say so."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.errors import InputError
from sedan_cli.estimators.spectra.products import snapshot_energy
from sedan_cli.estimators.spectra.validation import as_double, is_hermitian, silent_snapshots
from sedan_cli.recordings.recording import Warn

# Snapshots that a first look uses, so that a long capture is read in full only to confirm a suspicion.
GLANCE = 256
# A mean this many times the power that chance gives it is an offset. Chance reaches it about once in a million.
OFFSET_SIGNIFICANCE = 25


class NonFiniteError(InputError):
    """NaN or infinity that no option allows to drop."""


@dataclass(frozen=True)
class CleanOptions:
    remove_mean: bool = False
    drop_nan: bool = False


@dataclass(frozen=True)
class Cleaned:
    x: Array
    channels: Array  # the indices of those that were kept


def clean(x: Array, options: CleanOptions, warn: Warn, first_snapshot: int = 0) -> Cleaned:
    """Positions in messages count from 1."""
    sums = _channel_sums(x)
    if not np.isfinite(sums).all():
        x = _without_non_finite(x, options.drop_nan, warn, first_snapshot)
        sums = _channel_sums(x)
    if not x[:, :GLANCE].any() and not x.any():
        warn("all samples are zero")
        return Cleaned(x, np.arange(len(x)))
    if is_hermitian(x):
        warn("the matrix is Hermitian, so it looks like a covariance, but was counted as snapshots; see --covariance")

    silent = silent_snapshots(x)
    if len(silent):
        warn(f"dropped {len(silent)} all-zero snapshot{'s' * (len(silent) > 1)}")
        x = np.delete(x, silent, axis=1)
    channels = _live_channels(x, warn)
    if len(channels) < len(x):
        x = x[channels]
    if options.remove_mean:
        return Cleaned(x - x.mean(axis=1, keepdims=True, dtype=as_double(x[:0]).dtype), channels)
    if _has_offset(x, sums[channels]):
        warn("the channels have a DC offset, which counts as a source; --remove-mean takes it out")
    return Cleaned(x, channels)


def clean_covariance(matrix: Array, warn: Warn) -> Cleaned:
    if len(matrix) != matrix.shape[1] or not matrix.any() or not np.isfinite(matrix).all():
        return Cleaned(matrix, np.arange(len(matrix)))  # refused or counted as it stands
    channels = _distinct_channels(matrix, np.flatnonzero(matrix.diagonal()), warn)
    return Cleaned(matrix[np.ix_(channels, channels)], channels)


def _channel_sums(x: Array) -> Array:
    with np.errstate(all="ignore"):
        return x.sum(axis=1, dtype=as_double(x[:0]).dtype)


def _without_non_finite(x: Array, drop: bool, warn: Warn, first_snapshot: int) -> Array:
    finite = np.isfinite(x)
    good = finite.all(axis=0)
    if good.all():  # only the sum overflowed
        return x
    snapshot = int(good.argmin())
    sensor = int(finite[:, snapshot].argmin())
    where = (
        f"{'NaN' if np.isnan(x[sensor, snapshot]) else 'infinity'} at sensor {sensor + 1}, "
        f"snapshot {first_snapshot + snapshot + 1} (counting from 1)"
    )
    if not drop:
        raise NonFiniteError(f"{where}, in {(~good).sum()} snapshots in all; --drop-nan leaves those out")
    if not good.any():
        raise InputError(f"every snapshot has a NaN or infinity, so none is left; the first is {where}")
    warn(f"dropped {(~good).sum()} of the snapshots for NaN or infinity")
    return x[:, good]


def _live_channels(x: Array, warn: Warn) -> Array:
    """Those that vary and copy no other. A stuck converter gives a constant, not always zero."""
    if x.shape[1] < 2:
        return np.arange(len(x))
    suspects = np.flatnonzero((x[:, :GLANCE] == x[:, :1]).all(axis=1))
    dead = [row for row in suspects if (x[row] == x[row, 0]).all()]
    return _distinct_channels(x, np.delete(np.arange(len(x)), dead), warn)


def _distinct_channels(x: Array, live: Array, warn: Warn) -> Array:
    if len(live) < len(x):
        warn(f"dropped dead channel {_listed(np.delete(np.arange(len(x)), live))} (counting from 1)")
    stride = max(1, x.shape[1] // GLANCE)
    alike: dict[bytes, list[int]] = {}
    kept = []
    for row in live:
        earlier = alike.setdefault((x[row, ::stride] + 0).tobytes(), [])
        original = next((other for other in earlier if np.array_equal(x[row], x[other])), None)
        if original is None:
            earlier.append(row)
            kept.append(row)
        else:
            warn(f"dropped channel {row + 1}, a duplicate of channel {original + 1} (counting from 1)")
    return np.array(kept, dtype=int)


def _has_offset(x: Array, sums: Array) -> bool:
    """True if some channel has a mean too large for chance. With few snapshots the bar rises, as in a t-test."""
    if min(x.shape) < 2:
        return False
    sample = as_double(x[:, :: max(1, x.shape[1] // (16 * GLANCE))])
    with np.errstate(all="ignore"):
        mean = sums / x.shape[1]
        variance = snapshot_energy((sample - mean[:, None]).T) / (sample.shape[1] - 1)
        significance = x.shape[1] * np.abs(mean) ** 2 / variance
    return bool(significance.max() > OFFSET_SIGNIFICANCE * (1 + OFFSET_SIGNIFICANCE / x.shape[1]))


def _listed(indices: Iterable[int]) -> str:
    return ", ".join(str(index + 1) for index in indices)
