"""The one rule for a fault that the data do not settle: count both readings, and be unsure if they differ."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from sedan_cli.base.errors import Warn
from sedan_cli.base.text import cell_text, natural_order
from sedan_cli.estimators.result import Estimate, runner_up_and_clarity

AS_RECORDED = {"as_recorded": True}


class Odds(IntEnum):
    """Of another reading, against taking the samples as they are."""

    POSSIBLE = 1
    LIKELY = 2  # it gives the count
    PROVEN = 3  # and no runner-up


class Doubt(NamedTuple):
    cause: str
    flags: Mapping[str, Any] = {}  # that give the other reading; without any, it cannot be counted
    odds: Odds = Odds.POSSIBLE
    halves: bool = False  # the other reading would halve the count
    is_of_geometry: bool = False  # it matters only where the sensors' places do
    at: tuple[int, ...] = ()  # it holds only for a window across one of these snapshots


def out_of_order(cause: str, names: Sequence[str], warn: Warn) -> Doubt:
    """Doubt the order of channels whose names have numbers in another."""
    flags = {"channels": tuple(names.index(name) + 1 for name in sorted(names, key=natural_order))}
    warn(f"{cause}; where that matters, they are taken as with {spelt(flags)}")
    return Doubt(cause, flags, Odds.LIKELY, is_of_geometry=True)


def spelt(flags: Mapping[str, Any]) -> str:
    """Write flags as keywords in backticks, which a message turns into flags."""
    values = {name: ",".join(map(cell_text, np.ravel(value).tolist())) for name, value in flags.items()}
    return " ".join(f"`{name}`" if flags[name] is True else f"`{name}={text}`" for name, text in values.items())


def noted(estimate: Estimate, note: str) -> Estimate:
    return replace(estimate, notes=(note, *estimate.notes))


def beside(estimate: Estimate, other: int | None, cause: str, reading: str) -> Estimate:
    """Weigh a count against that of another ``reading``, if that has one."""
    if other is None or other == estimate.count:
        return estimate
    return _with_runner_up(noted(estimate, f"{cause}: {reading}, the count is {other}"), other)


def unsure(estimate: Estimate, doubt: Doubt) -> Estimate:
    """Mark a count as uncertain, where the other reading cannot be counted."""
    other = (estimate.count + 1) // 2 if doubt.halves else estimate.count - 1
    return _with_runner_up(noted(estimate, doubt.cause), other if 0 < other < estimate.count else estimate.count + 1)


def _with_runner_up(estimate: Estimate, other: int) -> Estimate:
    """The odds are not measured. They lie halfway between the count's and any other's, which marks it as uncertain."""
    if estimate.probabilities is None:
        return replace(estimate, runner_up=other, clarity=0.0)
    probabilities = np.pad(estimate.probabilities, (0, max(other + 1 - len(estimate.probabilities), 0)))
    probabilities[other] = (probabilities[estimate.count] + np.delete(probabilities, estimate.count).max()) / 2
    probabilities /= probabilities.sum()
    clarity = runner_up_and_clarity(probabilities, estimate.count)[1]
    return replace(estimate, runner_up=other, clarity=clarity, probabilities=probabilities)
