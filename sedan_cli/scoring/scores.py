"""Count each case of a stack, and tally the counts against its labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.config.estimators import EstimatorSpec
from sedan_cli.estimators.deciding import FAILED, Failure, attempt
from sedan_cli.estimators.result import CLOSE_CLARITY, runner_up_and_clarity
from sedan_cli.estimators.spectra.decomposition import Decomposition, decompose, decompose_covariance
from sedan_cli.estimators.verdict import Verdict
from sedan_cli.experiment.tally import Stretch, Tally, outcomes_of, tally_of
from sedan_cli.scoring.stacks import Part, Stack

_EVERY_CASE = slice(None)


@dataclass
class Score:
    """One estimator on one stack."""

    stack: Stack
    label: str
    estimator: EstimatorSpec | None  # None for counts from elsewhere
    counts: Array
    failure: Failure | None = None  # the first
    is_sure: Array | None = None  # for each case; None for an estimator without probabilities

    @property
    def shown(self) -> str:
        return self.estimator.shown if self.estimator else self.label

    def tally(self, cases: Array | slice = _EVERY_CASE) -> Tally:
        counts, sources = self.counts[cases], self.stack.sources[cases]
        stretch = Stretch(outcomes_of(counts, sources), counts, None, None)
        return tally_of([stretch], sources if sources.min() < sources.max() else None)

    def sure_wrong(self, cases: Array | slice = _EVERY_CASE) -> int | None:
        """Count the cases that are wrong and not marked close."""
        if self.is_sure is None:
            return None
        return int(np.sum(self.is_sure[cases] & (self.counts[cases] != self.stack.sources[cases])))

    def record(self, case: int, outcome: Verdict | str) -> None:
        if isinstance(outcome, str):
            failure = Failure(case, outcome)
            self.failure = min(failure, self.failure or failure)
            return
        self.counts[case] = outcome.counts[0]
        if outcome.probabilities is not None:
            if self.is_sure is None:
                self.is_sure = np.zeros(len(self.counts), bool)
            self.is_sure[case] = runner_up_and_clarity(outcome.probabilities[0], self.counts[case])[1] >= CLOSE_CLARITY


def score_estimators(stack: Stack, estimators: Sequence[EstimatorSpec], advance: Callable[[], None]) -> list[Score]:
    if not estimators:
        return []
    methods = [estimator.method() for estimator in estimators]
    with_vectors = any(method.reads_vectors for method in methods)
    scores = [Score(stack, estimator.label, estimator, np.full(len(stack.sources), FAILED)) for estimator in estimators]
    matrices = stack.matrices()
    for part in stack.parts:
        for case in part.cases.tolist():
            try:
                data = _decomposed(stack, part, case, matrices[case], with_vectors)
            except InputError as error:
                outcomes: list[Verdict | str] = [str(error)] * len(scores)
            else:
                outcomes = [attempt(data, method, c.settings) for method, c in zip(methods, estimators, strict=True)]
            for score, outcome in zip(scores, outcomes, strict=True):
                score.record(case, outcome)
            advance()
    return scores


def score_counts(stack: Stack, label: str, counts: Array) -> Score:
    failure = Failure(int(counts.argmin()), "no count was given") if FAILED in counts else None
    return Score(stack, label, None, counts, failure)


def _decomposed(stack: Stack, part: Part, case: int, matrix: Array, with_vectors: bool) -> Decomposition:
    if stack.is_covariance:
        data = decompose_covariance(matrix, None if stack.snapshots is None else int(stack.snapshots[case]))
    else:
        data = decompose(np.ascontiguousarray(matrix), with_vectors)
    data.positions = part.layout
    return data
