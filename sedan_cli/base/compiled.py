"""Compile a loop with numba when it is first called, since numba takes a moment to load."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# About what it takes to load numba and the cached machine code.
LOADING_SECONDS = 0.5

COMPILING = "compiling for this processor, which takes some seconds, and only the first time"

_on_compiling: list[Callable[[], None]] = []
_may_stay_plain = ContextVar("may_stay_plain", default=False)
_plain_seconds = 0.0  # that this process has spent so far in place of loading


def compiled(
    signature: str,
    plain_seconds: Callable[..., float] | None = None,
    fastmath: bool = True,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """The machine code is cached on disk where that is possible.

    A loop that can also run without numba says in ``plain_seconds`` about how long that takes for given arguments.
    It may then run as the Python that it is.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @cache
        def loaded() -> Callable[Arguments, Result]:
            from sedan_cli.base.machine_code import machine_code

            return machine_code(function, signature, fastmath, _announce)

        @wraps(function)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            if plain_seconds and stays_plain(plain_seconds(*arguments, **keywords)):
                with np.errstate(all="ignore"):  # as in the compiled code
                    return function(*arguments, **keywords)
            return loaded()(*arguments, **keywords)

        return call

    return decorate


def when_compiling(tell: Callable[[], None]) -> None:
    """Have ``tell`` called once, when this process first has to compile."""
    _on_compiling[:] = [tell]


def _announce() -> None:
    if _on_compiling:
        _on_compiling.pop()()


@contextmanager
def compiling_only_if_worthwhile() -> Iterator[None]:
    """Inside, loops run without numba until that would cost more than loading it. Their last digits may differ."""
    token = _may_stay_plain.set(True)
    try:
        yield
    finally:
        _may_stay_plain.reset(token)


def stays_plain(seconds: float) -> bool:
    """Whether work that takes so long without numba should be done without it."""
    global _plain_seconds
    if not _may_stay_plain.get() or "numba" in sys.modules or _plain_seconds + seconds > LOADING_SECONDS:
        return False
    _plain_seconds += seconds
    return True
