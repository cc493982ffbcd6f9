"""Check what a user's estimator returned, and make a verdict of it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.text import plural
from sedan_cli.estimators.directions.waves import Waves
from sedan_cli.estimators.verdict import Verdict


class _Parts(NamedTuple):
    counts: Any
    scores: Any = None
    angles: Any = None


def single_verdict(name: str, answer: Any) -> Verdict:
    count, scores, angles = _parts(answer, is_pair=isinstance(answer, tuple) and len(answer) == 2)
    counts = _counts(name, count, 1)
    waves = None if angles is None else [_waves(name, angles, counts[0])]
    return Verdict(counts, [np.array(() if scores is None else scores, float)], 1, None, waves=waves)


def stack_verdict(name: str, answer: Any, trials: int) -> Verdict:
    """Scores and angles, if there are any, have an entry for each trial."""
    # A tuple of two numbers is the counts of two trials.
    is_pair = isinstance(answer, tuple) and len(answer) == 2 and not isinstance(answer[1], Real)
    given, scores, angles = _parts(answer, is_pair)
    counts = _counts(name, given, trials)
    for part, what in ((scores, "scores"), (angles, "angles")):
        if part is not None and len(part) != trials:
            raise TypeError(f"{name} returned {len(part)} lists of {what} for {trials} trials")
    curves = np.empty((trials, 0)) if scores is None else [np.array(curve, float) for curve in scores]
    waves = None if angles is None else [_waves(name, *pair) for pair in zip(angles, counts, strict=True)]
    return Verdict(counts, curves, 1, None, waves=waves)


def _parts(answer: Any, is_pair: bool) -> _Parts:
    if isinstance(answer, Mapping) and "count" in answer and answer.keys() <= {"count", "scores", "angles_deg"}:
        return _Parts(answer["count"], answer.get("scores"), answer.get("angles_deg"))
    return _Parts(*answer) if is_pair else _Parts(answer)


def _counts(name: str, given: Any, trials: int) -> Array:
    """From a number, a list, or an array of NumPy or of another library."""
    is_number = isinstance(given, Real) and not isinstance(given, bool)
    values = np.asarray(float(given) if is_number else given)
    if values.dtype.kind in "iuf" and values.size != trials:
        raise TypeError(f"{name} returned an array of shape {values.shape} in place of {plural(trials, 'count')}")
    if values.dtype.kind not in "iuf" or not ((values >= 0) & (values < 2**31) & (values == values.round())).all():
        raise TypeError(f"{name} returned {given!r:.60}, which is not a count")
    return values.astype(int).ravel()


def _waves(name: str, given: Any, count: int) -> Waves:
    angles = np.sort(np.array(given, dtype=float).ravel())
    if len(angles) != count or not np.isfinite(angles).all():
        raise TypeError(f"{name} returned {len(angles)} angles for a count of {count}; give a finite one for each")
    return Waves(angles, None)
