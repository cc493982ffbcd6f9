"""Decide what runs as machine code, and compile a loop when it is first called."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum, auto
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import numpy as np

from sedan_cli.base.process import without_garbage_collection

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

COMPILING = "compiling for this processor, which takes some seconds, and only the first time"


class Workload(Enum):
    """The one rule: the more matrices there are, the more is compiled. Results differ only in their last digits."""

    ONE_SMALL_MATRIX = auto()  # nothing, since numba takes longer to load than the loops take in Python
    MATRICES = auto()  # the loops
    STACKS = auto()  # also the linear algebra, with a trial in each vector lane


WORKLOAD = ContextVar("workload", default=Workload.MATRICES)
_on_compiling: list[Callable[[], None]] = []


@contextmanager
def working_on(workload: Workload) -> Iterator[None]:
    token = WORKLOAD.set(workload)
    try:
        yield
    finally:
        WORKLOAD.reset(token)


def compiled(
    signature: str, fastmath: bool = True
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a function run as machine code, which is cached on disk where that is possible."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @cache
        def loaded() -> Callable[Arguments, Result]:
            with without_garbage_collection():
                from sedan_cli.base.machine_code import machine_code

                return machine_code(function, signature, fastmath, _announce)

        @wraps(function)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            if WORKLOAD.get() is not Workload.ONE_SMALL_MATRIX:
                return loaded()(*arguments, **keywords)
            with np.errstate(all="ignore"):  # as in the compiled code
                return function(*arguments, **keywords)

        return call

    return decorate


def when_compiling(tell: Callable[[], None]) -> None:
    """Have ``tell`` called once, when this process first has to compile."""
    _on_compiling[:] = [tell]


def _announce() -> None:
    if _on_compiling:
        _on_compiling.pop()()
