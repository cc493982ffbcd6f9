"""Compile a loop with numba when it is first called, since numba takes a moment to load."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# About what it takes to load numba and the cached machine code.
LOADING_SECONDS = 0.5

_may_stay_plain = ContextVar("may_stay_plain", default=False)
_plain_seconds = 0.0  # that this process has spent so far in place of loading


def compiled(
    signature: str, plain_seconds: Callable[..., float] | None = None, plain: Callable[..., Any] | None = None
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """The machine code is cached on disk where that is possible.

    A loop that can also run without numba says in ``plain_seconds`` about how long that takes for given arguments.
    It then runs as the Python that it is, or as ``plain`` if that is given.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @cache
        def machine_code() -> Callable[Arguments, Result]:
            import numba

            options = {"fastmath": True, "nogil": True, "error_model": "numpy"}
            try:
                return numba.njit(signature, cache=True, **options)(function)
            except (OSError, RuntimeError):  # a read-only installation or a full disk
                return numba.njit(signature, **options)(function)

        @wraps(function)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            if plain_seconds and _may_stay_plain.get() and _can_afford(plain_seconds(*arguments, **keywords)):
                with np.errstate(all="ignore"):  # as in the compiled code
                    return (plain or function)(*arguments, **keywords)
            return machine_code()(*arguments, **keywords)

        return call

    return decorate


@contextmanager
def compiling_only_if_worthwhile() -> Iterator[None]:
    """Inside, loops run without numba until that would cost more than loading it. Their last digits may differ."""
    token = _may_stay_plain.set(True)
    try:
        yield
    finally:
        _may_stay_plain.reset(token)


def _can_afford(seconds: float) -> bool:
    global _plain_seconds
    if "numba" in sys.modules or _plain_seconds + seconds > LOADING_SECONDS:
        return False
    _plain_seconds += seconds
    return True
