"""Apply a method to a stack of trials, with the options that all methods share."""

import errno
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, RunError, describe, locate
from sedan_cli.estimators.directions.finding import Directions
from sedan_cli.estimators.method import Method, Settings
from sedan_cli.estimators.registry import DEFAULT_METHOD
from sedan_cli.estimators.result import clarities, levels_db
from sedan_cli.estimators.spectra.decomposition import NEEDS_SNAPSHOT_COUNT, Decomposition, Whitening
from sedan_cli.estimators.spectra.smoothing import smoothed
from sedan_cli.estimators.verdict import Verdict, at_least, at_most, capped, no_notes

FAILED = -1  # in place of a count
_EXHAUSTED = (
    errno.ENOSPC,
    errno.EDQUOT,
    errno.EFBIG,
    errno.ENOMEM,
    errno.EMFILE,
    errno.ENFILE,
    errno.EIO,
    errno.ESTALE,
)
# The odds against the answer of a count that the data cannot rule out. They are not measured, but mark it as uncertain.
DOUBT = 1 / 3
ONE_SNAPSHOT = "; one snapshot can be counted by paths, or on a uniform line with smoothing"


class Failure(NamedTuple):
    trial: int
    message: str


class Counts(NamedTuple):
    counts: Array  # or `FAILED`
    failure: Failure | None  # the first
    own_directions: Callable[[int], Directions | None]  # of a trial, where the method found its directions
    clarity: Array | None = None  # of each count, where the method gives probabilities

    @classmethod
    def failed(cls, message: str) -> "Counts":
        return cls(np.array([FAILED]), Failure(0, message), lambda trial: None)


def decide(data: Decomposition, method: Method, settings: Settings) -> Verdict:
    """Count each trial of a stack with a method, and apply the options that all methods share."""
    _require_applicable(data, method, settings)
    data = smoothed(data, settings)
    if not (data.noise_free or method.takes_size(data.n_sensors, data.rank, Settings())):
        raise InputError(f"a {_shape(data)} matrix of rank {data.rank} is {method.too_small(settings)}")
    most = max(data.n_sensors, data.positions.lags - 1) if data.positions else data.n_sensors
    max_sources = min(settings.max_sources or most, most)
    goes_by_rank = not (method.counts_waves or method.is_plugin or method.needs == "waveforms")
    if data.noise_free and goes_by_rank:
        verdict = _by_rank(data, max_sources, method)
    else:
        verdict = method.function(data, max_sources, **settings.own)
    if method.is_plugin and settings.max_sources:
        verdict = at_most(verdict, settings.max_sources)
    if data.noise_is_doubtful and goes_by_rank:
        verdict = _with_the_other_count(verdict, data, max_sources, method, settings)
    if data.whitening:
        verdict = _only_new(verdict, data.whitening)
    if settings.dynamic_range_db is not None:
        verdict = _within_range(verdict, levels_db(data.eigenvalues), settings.dynamic_range_db)
    if (floor := method.floor(settings)) > most:
        raise InputError(f"min_sources is {floor}, more than {data.n_sensors} sensors can count")
    return at_least(verdict, floor) if floor else verdict


def attempt(data: Decomposition, method: Method, settings: Settings) -> Verdict | str:
    """Return the verdict, or else the message of the estimator's error."""
    try:
        return decide(data, method, settings)
    except (Exception, SystemExit) as error:
        message = describe(error)[:500] + (locate(error) if method.is_plugin else "")
        if _is_the_machines_fault(error, method):
            raise RunError(f"{method.name} cannot run on this machine: {message}") from error
        return message


def _is_the_machines_fault(error: BaseException, method: Method) -> bool:
    """Tell a lack of memory, space or a package from an estimator's own error.

    Such an error would not recur elsewhere or later, so it must not be stored as the estimator's failure.
    """
    if isinstance(error, OSError):
        # A user's estimator may well time out, or miss a solver's output, on a hard trial.
        return not method.is_plugin or error.errno in _EXHAUSTED
    return isinstance(error, MemoryError | ImportError | RunError)


def count_each(data: Decomposition, method: Method, settings: Settings) -> Counts:
    """Count each trial, and mark those that fail. A stack that fails is done again trial by trial."""
    if data.trials == 1 or method.is_batched:
        outcome = attempt(data, method, settings)
        if isinstance(outcome, Verdict):
            clarity = None if outcome.probabilities is None else clarities(outcome.probabilities, outcome.counts)
            return Counts(outcome.counts, None, outcome.own_directions, clarity)
        if data.trials == 1:
            return Counts.failed(outcome)
    singles = [count_each(single, method, settings) for single in data.singles()]
    failed = (Failure(trial, one.failure.message) for trial, one in enumerate(singles) if one.failure)
    counts = np.concatenate([one.counts for one in singles])
    clarity = np.array([np.nan if one.clarity is None else one.clarity[0] for one in singles])
    return Counts(counts, next(failed, None), lambda trial: singles[trial].own_directions(0), clarity)


def require_takes_a_background(method: Method, settings: Settings) -> None:
    if method.geometry or settings.smooths:
        what = method.name if method.geometry else "smoothing or forward-backward averaging"
        raise InputError(
            f"{what} cannot use a background, since whitening distorts the array's geometry; '{DEFAULT_METHOD}' can, "
            "and also gives directions if asked"
        )


def _require_applicable(data: Decomposition, method: Method, settings: Settings) -> None:
    if data.whitening:
        require_takes_a_background(method, settings)
    if method.needs == "snapshots" and data.x is None:
        raise InputError(f"{method.name} needs the snapshots themselves; for a covariance use '{DEFAULT_METHOD}'")
    if method.needs == "snapshot count" and data.n_snapshots is None:
        raise InputError(f"{method.name} {NEEDS_SNAPSHOT_COUNT}")
    if not method.takes_size(data.n_sensors, data.n_snapshots or data.n_sensors, settings):
        way_out = ONE_SNAPSHOT if data.n_snapshots == 1 and not method.takes_one_snapshot(settings) else ""
        raise InputError(f"a {_shape(data)} matrix is {method.too_small(settings)}{way_out}")


def _shape(data: Decomposition) -> str:
    return f"{data.n_sensors} × {data.n_snapshots or data.n_sensors}"


def _by_rank(data: Decomposition, max_sources: int, method: Method) -> Verdict:
    note = f"the data have rank {data.rank} and no noise, so the rank is the count"
    count = min(data.rank, max_sources)
    probabilities = np.eye(count + 1)[count]
    if data.n_snapshots is None and data.rank:
        note += f", unless the covariance comes from only {data.rank} snapshots: `snapshots=N` settles it"
        # Nothing in the matrix tells the two apart, and so few snapshots could hold any count.
        probabilities = (probabilities + 1 / (count + 1)) / 2
    for_each_trial = np.tile(probabilities, (data.trials, 1)) if method.name == DEFAULT_METHOD else None
    return Verdict(
        np.full(data.trials, count), np.empty((data.trials, 0)), 0, None, lambda trial: (note,), for_each_trial
    )


def _with_the_other_count(
    verdict: Verdict, data: Decomposition, max_sources: int, method: Method, settings: Settings
) -> Verdict:
    """Name both counts, where data of low rank may have no noise, or noise that a projection has left."""
    by_rank, with_noise = np.full(data.trials, min(data.rank, max_sources)), verdict.counts
    if data.noise_free:
        can_count = method.takes_size(data.n_sensors, data.rank, Settings())
        with_noise = method.function(data, max_sources, **settings.own).counts if can_count else by_rank - 1
    probabilities = verdict.probabilities
    if probabilities is not None:
        probabilities = _with_doubt(probabilities, with_noise if data.noise_free else by_rank)

    def notes(trial: int) -> tuple[str, ...]:
        other = with_noise[trial] if not data.noise_free or can_count else "lower"
        note = (
            f"the data have rank {data.rank}, and show no cause for that: without noise the count is {by_rank[trial]}, "
            f"and if noisy data were projected onto {data.rank} dimensions it is {other}"
        )
        return (note,) if data.noise_free else (*verdict.notes(trial), note)

    return verdict._replace(probabilities=probabilities, notes=notes)


def _with_doubt(probabilities: Array, others: Array) -> Array:
    """Give another count of each trial enough probability to leave a doubt, but never the lead."""
    size = max(probabilities.shape[1], others.max() + 1)
    probabilities = np.pad(probabilities, [(0, 0), (0, size - probabilities.shape[1])])
    is_other, best = np.eye(size)[others], probabilities.max(axis=1, keepdims=True)
    raised = np.maximum(probabilities, DOUBT * best * is_other)
    return raised / raised.sum(axis=1, keepdims=True)


def _only_new(verdict: Verdict, whitening: Whitening) -> Verdict:
    """Hold a count to the components that have risen out of the background. No method knows how those can spread."""
    counts, probabilities = np.minimum(verdict.counts, whitening.new_components), verdict.probabilities
    if probabilities is not None:
        most = probabilities.shape[1] - 1
        probabilities = capped(probabilities, whitening.new_components)
        probabilities = np.pad(probabilities, [(0, 0), (0, most + 1 - probabilities.shape[1])])
        counts = probabilities.argmax(axis=1)
        if whitening.may_hide_a_source and counts[0] < most:
            probabilities = _with_doubt(probabilities, counts + 1)
        if whitening.is_too_short:
            probabilities = _with_doubt(probabilities, np.where(counts, 0, 1))
    is_held = counts[0] < verdict.counts[0]

    def notes(trial: int) -> tuple[str, ...]:
        return (() if is_held else verdict.notes(trial)) + tuple(whitening.notes(int(counts[trial])))

    has_no_more = is_held or counts[0] == whitening.new_components
    return verdict._replace(
        counts=counts,
        notes=notes,
        probabilities=probabilities,
        echo_notes=no_notes if has_no_more else verdict.echo_notes,
        directions=None if is_held else verdict.directions,
    )


def _within_range(verdict: Verdict, levels: Array, dynamic_range_db: float) -> Verdict:
    within = (levels >= -dynamic_range_db).sum(axis=1)
    # A coarray can count more sources than there are components, and loses none while all are within range.
    within = np.where(within == levels.shape[1], np.maximum(within, verdict.counts), within)
    for trial, directions in enumerate(verdict.directions or ()):
        if directions is not None and directions.powers_db is not None:
            within[trial] = (directions.powers_db >= -dynamic_range_db).sum()

    def notes(trial: int) -> tuple[str, ...]:
        count, left_out = verdict.counts[trial], verdict.counts[trial] - within[trial]
        note = f"left out {left_out} of {count} as more than {dynamic_range_db:g} dB down"
        return verdict.notes(trial) + ((note,) if left_out > 0 else ())

    probabilities = None if verdict.probabilities is None else capped(verdict.probabilities, within)
    counts = np.minimum(verdict.counts, within)
    return verdict._replace(counts=counts, notes=notes, probabilities=probabilities, echo_notes=no_notes, costs=None)
