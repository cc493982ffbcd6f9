"""Count each case of a stack, and tally the counts against its labels."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.config.contenders import Contender
from sedan_cli.estimators.deciding import FAILED, Failure, attempt
from sedan_cli.estimators.method import Method
from sedan_cli.estimators.result import CLOSE_CLARITY, runner_up_and_clarity
from sedan_cli.estimators.spectra.decomposing import decompose, decompose_covariance
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.experiment.store import Tally
from sedan_cli.scoring.stacks import Stack


class Score(NamedTuple):
    """One estimator on one stack."""

    stack: Stack
    label: str
    contender: Contender | None  # None for counts from elsewhere
    tally: Tally
    sure_wrong: int | None  # wrong and not marked close; None for an estimator without probabilities

    @property
    def shown(self) -> str:
        return self.contender.shown if self.contender else self.label


class _Answer(NamedTuple):
    sources: int = FAILED
    is_sure: bool | None = None
    failure: str | None = None


def score_estimators(stack: Stack, contenders: Sequence[Contender], advance: Callable[[], None]) -> list[Score]:
    if not contenders:
        return []
    methods = [contender.method() for contender in contenders]
    with_vectors = any(method.reads_vectors for method in methods)
    answers: list[list[_Answer]] = []
    for case, matrix in enumerate(stack.matrices()):
        try:
            data = _decomposed(stack, case, matrix, with_vectors)
        except InputError as error:
            answers.append([_Answer(failure=str(error))] * len(contenders))
        else:
            answers.append([_answer(data, *pair) for pair in zip(methods, contenders, strict=True)])
        advance()
    return [_score(stack, *pair) for pair in zip(contenders, zip(*answers, strict=True), strict=True)]


def score_counts(stack: Stack, label: str, counts: Array) -> Score:
    failure = Failure(int(counts.argmin()), "no count was given") if FAILED in counts else None
    return Score(stack, label, None, _tally(counts, stack.sources, failure), None)


def _decomposed(stack: Stack, case: int, matrix: Array, with_vectors: bool) -> Decomposition:
    if stack.is_covariance:
        data = decompose_covariance(matrix, None if stack.snapshots is None else int(stack.snapshots[case]))
    else:
        data = decompose(np.ascontiguousarray(matrix), with_vectors)
    data.positions = stack.layout
    return data


def _answer(data: Decomposition, method: Method, contender: Contender) -> _Answer:
    verdict = attempt(data, method, contender.settings)
    if isinstance(verdict, str):
        return _Answer(failure=verdict)
    count = int(verdict.counts[0])
    if verdict.support is None:
        return _Answer(count)
    return _Answer(count, runner_up_and_clarity(verdict.support[0], count)[1] >= CLOSE_CLARITY)


def _score(stack: Stack, contender: Contender, answers: Sequence[_Answer]) -> Score:
    counts = np.array([answer.sources for answer in answers])
    failure = next((Failure(case, answer.failure) for case, answer in enumerate(answers) if answer.failure), None)
    sure_wrong = None
    if any(answer.is_sure is not None for answer in answers):
        sure_wrong = int(np.sum(np.array([bool(answer.is_sure) for answer in answers]) & (counts != stack.sources)))
    return Score(stack, contender.label, contender, _tally(counts, stack.sources, failure), sure_wrong)


def _tally(counts: Array, sources: Array, failure: Failure | None) -> Tally:
    is_answered = counts != FAILED
    errors = (counts - sources)[is_answered]
    histogram = dict(sorted(Counter(counts[is_answered].tolist()).items()))
    correct, under, over, failed = (int(part.sum()) for part in (errors == 0, errors < 0, errors > 0, ~is_answered))
    return Tally(correct, under, over, failed, failure, histogram)
