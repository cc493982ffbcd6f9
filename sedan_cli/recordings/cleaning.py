"""Take out of a real capture what would be miscounted, and say so."""

from dataclasses import dataclass

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.base.text import plural
from sedan_cli.estimators.spectra.channels import (
    GLANCE,
    ChannelSurvey,
    channel_list,
    survey_channels,
    survey_covariance,
)
from sedan_cli.estimators.spectra.validation import as_double, silent_snapshots
from sedan_cli.recordings.options import CountOptions

Columns = range | Array


class NonFiniteError(InputError):
    """NaN or infinity that no option allows to drop."""


@dataclass(frozen=True)
class Cleaned:
    x: Array
    channels: Array  # the indices of those that were kept
    means: Array | None = None  # of snapshots, unless they were removed
    are_all_the_same: bool = False


def clean(x: Array, indices: Array, options: CountOptions, warn: Warn, columns: Columns) -> Cleaned:
    """Drop bad channels and snapshots, with a warning for each.

    ``indices`` are the channels' in the file and ``columns`` the snapshots', from 0. Positions
    in messages count from 1.
    """
    sums, rows = _channel_sums(x), np.arange(len(x))
    if not np.isfinite(sums).all():
        rows = rows if options.as_recorded else _finite_channels(x, indices, options.drop_nan, warn)
        x = _without_non_finite(_with_rows(x, rows), indices[rows], options.drop_nan, warn, columns)
        sums = _channel_sums(x)
    if not x[:, :GLANCE].any() and not x.any():
        warn("all samples are zero")
        return Cleaned(x, rows)
    silent = silent_snapshots(x)
    if len(silent):
        warn(f"dropped {plural(len(silent), 'all-zero snapshot')}")
        x = np.delete(x, silent, axis=1)
    usable, are_all_the_same = _usable(survey_channels(x), indices[rows], options, warn)
    x, means = _with_rows(x, usable), sums[usable] / x.shape[1]
    if options.remove_mean:
        x = x - means[:, None]
    return Cleaned(x, rows[usable], None if options.remove_mean or min(x.shape) < 2 else means, are_all_the_same)


def clean_vector(x: Array, options: CountOptions, is_in_time: bool, warn: Warn) -> Cleaned:
    """Check one snapshot, or one channel's time series, which ``is_in_time`` for certain if it has a sample rate.

    No entry can be told dead or copied, and none can be left out.
    """
    if not (finite := np.isfinite(x).ravel()).all():
        raise NonFiniteError(
            f"NaN or infinity at entry {finite.argmin() + 1} (counting from 1); a single snapshot or time series is "
            "counted whole, so nothing can be dropped from it"
        )
    if options.remove_mean:
        if len(x) > 1 or (not is_in_time and (options.line_array or options.positions is not None)):
            raise InputError("--remove-mean removes each sensor's mean over time, and a single snapshot has none")
        if not is_in_time:
            warn("the vector was taken as a time series; from one snapshot, --remove-mean removes the source at 0°")
        x = x - x.mean()
    return Cleaned(x.reshape(-1, 1), np.arange(x.size))


def clean_covariance(matrix: Array, indices: Array, options: CountOptions, warn: Warn) -> Cleaned:
    if len(matrix) != matrix.shape[1] or not matrix.diagonal().any() or not np.isfinite(matrix).all():
        return Cleaned(matrix, np.arange(len(matrix)))  # refused or counted as it stands
    usable, are_all_the_same = _usable(survey_covariance(matrix), indices, options, warn)
    return Cleaned(matrix[np.ix_(usable, usable)], usable, None, are_all_the_same)


def clean_waveforms(x: Array, indices: Array, options: CountOptions, warn: Warn, first_sample: int) -> Array:
    """Silence the samples that are not finite, since none can be left out of a waveform."""
    finite = np.isfinite(x)
    if finite.all():
        return x
    broken = finite.any(axis=1, keepdims=True) & ~finite  # a channel without any number is just dead
    if broken.any():
        if not options.drop_nan:
            sample, row = np.argwhere(broken.T)[0]
            where = f"at channel {indices[row] + 1}, sample {first_sample + sample + 1} (counting from 1)"
            raise NonFiniteError(f"NaN or infinity {where}; --drop-nan treats those samples as silence")
        warn("samples with NaN or infinity were treated as silence")
    return np.where(finite & ~broken.any(axis=0), x, 0)


def _usable(channels: ChannelSurvey, indices: Array, options: CountOptions, warn: Warn) -> tuple[Array, bool]:
    """Return the rows to keep, and name the others. Copies stay if nothing else is left, which is also returned."""
    if options.as_recorded:
        return np.arange(len(indices)), False
    if are_all_the_same := bool(channels.copies) and len(channels.usable) == 1:
        channels = channels._replace(usable=np.union1d(channels.usable, list(channels.copies)), copies={})
    for message in channels.warnings(indices):
        warn(message)
    return channels.usable, are_all_the_same


def _with_rows(x: Array, rows: Array) -> Array:
    """Keep these rows, without a copy where they are all."""
    return x if len(rows) == len(x) else x[rows]


def _channel_sums(x: Array) -> Array:
    with np.errstate(all="ignore"):
        return x.sum(axis=1, dtype=as_double(x[:0]).dtype)


def _finite_channels(x: Array, indices: Array, drop: bool, warn: Warn) -> Array:
    """Keep the channels that have any number; or, where snapshots may be dropped, that would not cost most of them."""
    shares = np.isfinite(x).mean(axis=1)
    lost = shares < 0.5 * np.median(shares) if drop else shares == 0
    if not lost.any() or lost.all():
        return np.arange(len(x))
    how = "mostly" if shares[lost].any() else "all"
    warn(f"dropped channel {channel_list(indices[lost])} (counting from 1), which is {how} NaN or infinity")
    return np.flatnonzero(~lost)


def _without_non_finite(x: Array, indices: Array, drop: bool, warn: Warn, columns: Columns) -> Array:
    finite = np.isfinite(x)
    good = finite.all(axis=0)
    if good.all():  # only the sum overflowed
        return x
    snapshot = int(good.argmin())
    sensor = int(finite[:, snapshot].argmin())
    where = (
        f"{'NaN' if np.isnan(x[sensor, snapshot]) else 'infinity'} at sensor {indices[sensor] + 1}, "
        f"snapshot {columns[snapshot] + 1} (counting from 1)"
    )
    if not drop:
        raise NonFiniteError(f"{where}, in {(~good).sum()} snapshots in all; --drop-nan leaves those out")
    if not good.any():
        raise InputError(f"every snapshot has a NaN or infinity, so none is left; the first is {where}")
    warn(f"dropped {(~good).sum()} of the snapshots for NaN or infinity")
    return x[:, good]
