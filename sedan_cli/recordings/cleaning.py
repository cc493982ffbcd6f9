"""Take out of a real capture what would be miscounted, and say so."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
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


def clean(x: Array, numbers: Array, options: CleanOptions, warn: Warn, first_snapshot: int = 0) -> Cleaned:
    """``numbers`` are the channels' in the file, from 0. Positions in messages count from 1."""
    sums, rows = _channel_sums(x), np.arange(len(x))
    if not np.isfinite(sums).all():
        rows = _finite_channels(x, numbers, options.drop_nan, warn)
        x = _without_non_finite(
            x[rows] if len(rows) < len(x) else x, numbers[rows], options.drop_nan, warn, first_snapshot
        )
        sums = _channel_sums(x)
    if not x[:, :GLANCE].any() and not x.any():
        warn("all samples are zero")
        return Cleaned(x, rows)
    if is_hermitian(x):
        warn("the matrix is Hermitian, so it looks like a covariance, but was counted as snapshots; see --covariance")

    silent = silent_snapshots(x)
    if len(silent):
        warn(f"dropped {len(silent)} all-zero snapshot{'s' * (len(silent) > 1)}")
        x = np.delete(x, silent, axis=1)
    channels = _live_channels(x, numbers[rows], warn)
    if len(channels) < len(x):
        x = x[channels]
    if options.remove_mean:
        return Cleaned(x - x.mean(axis=1, keepdims=True, dtype=as_double(x[:0]).dtype), rows[channels])
    if _has_offset(x, sums[channels]):
        warn("the channels have a DC offset, which counts as a source; --remove-mean takes it out")
    return Cleaned(x, rows[channels])


def clean_covariance(matrix: Array, numbers: Array, warn: Warn) -> Cleaned:
    if len(matrix) != matrix.shape[1] or not matrix.any() or not np.isfinite(matrix).all():
        return Cleaned(matrix, np.arange(len(matrix)))  # refused or counted as it stands
    channels = _distinct_channels(matrix, np.flatnonzero(matrix.diagonal()), numbers, warn)
    return Cleaned(matrix[np.ix_(channels, channels)], channels)


def _channel_sums(x: Array) -> Array:
    with np.errstate(all="ignore"):
        return x.sum(axis=1, dtype=as_double(x[:0]).dtype)


def _finite_channels(x: Array, numbers: Array, drop: bool, warn: Warn) -> Array:
    """All but those that have no number at all; or, where snapshots may be dropped, that would cost most of them."""
    shares = np.isfinite(x).mean(axis=1)
    lost = shares < 0.5 * np.median(shares) if drop else shares == 0
    if not lost.any() or lost.all():
        return np.arange(len(x))
    how = "mostly" if shares[lost].any() else "all"
    warn(f"dropped channel {_listed(numbers[lost])} (counting from 1), which is {how} NaN or infinity")
    return np.flatnonzero(~lost)


def _without_non_finite(x: Array, numbers: Array, drop: bool, warn: Warn, first_snapshot: int) -> Array:
    finite = np.isfinite(x)
    good = finite.all(axis=0)
    if good.all():  # only the sum overflowed
        return x
    snapshot = int(good.argmin())
    sensor = int(finite[:, snapshot].argmin())
    where = (
        f"{'NaN' if np.isnan(x[sensor, snapshot]) else 'infinity'} at sensor {numbers[sensor] + 1}, "
        f"snapshot {first_snapshot + snapshot + 1} (counting from 1)"
    )
    if not drop:
        raise NonFiniteError(f"{where}, in {(~good).sum()} snapshots in all; --drop-nan leaves those out")
    if not good.any():
        raise InputError(f"every snapshot has a NaN or infinity, so none is left; the first is {where}")
    warn(f"dropped {(~good).sum()} of the snapshots for NaN or infinity")
    return x[:, good]


def _live_channels(x: Array, numbers: Array, warn: Warn) -> Array:
    """Those that vary and copy no other. A stuck converter gives a constant, not always zero."""
    if x.shape[1] < 2:
        return np.arange(len(x))
    suspects = np.flatnonzero((x[:, :GLANCE] == x[:, :1]).all(axis=1))
    dead = [row for row in suspects if (x[row] == x[row, 0]).all()]
    kept = _distinct_channels(x, np.delete(np.arange(len(x)), dead), numbers, warn)
    ramps = [row for row in kept if _is_ramp(x[row, :GLANCE]) and (np.diff(x[row].real) >= 0).all()]
    if ramps:
        warn(f"dropped channel {_listed(numbers[ramps])} (counting from 1), which rises as a time or index does")
    return np.setdiff1d(kept, ramps) if ramps else kept


def _is_ramp(values: Array) -> bool:
    if len(values) < 16 or not values[0].real < values[1].real < values[2].real or values.imag.any():
        return False
    steps = np.diff(values.real.astype(float))
    return bool(np.allclose(steps, steps.mean(), 0.05, 0))


def _distinct_channels(x: Array, live: Array, numbers: Array, warn: Warn) -> Array:
    if len(live) < len(x):
        warn(f"dropped dead channel {_listed(np.delete(numbers, live))} (counting from 1)")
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
            warn(
                f"dropped channel {numbers[row] + 1}, a duplicate of channel {numbers[original] + 1} (counting from 1)"
            )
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
