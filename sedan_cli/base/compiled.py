"""Compile a loop with numba when it is first called, since numba takes a moment to load."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def compiled(signature: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """The machine code is cached on disk where that is possible."""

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
            return machine_code()(*arguments, **keywords)

        return call

    return decorate
