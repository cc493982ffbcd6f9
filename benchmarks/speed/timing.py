"""Ways to time and weigh, and the record of one measurement."""

import contextlib
import io
import os
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

from sedan_cli.commands import main as sedan
from sedan_cli.experiment.pool import THREAD_VARIABLES


class Figure(NamedTuple):
    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        return self.value >= self.at_least if self.at_least is not None else self.value <= (self.at_most or 0)


def time_ratio(
    top: Callable[[], object],
    bottom: Callable[[], object],
    rounds: int = 15,
    clock: Callable[[], float] = time.process_time,
) -> tuple[float, str]:
    """The median ratio of times over rounds that alternate the two, so that a busy moment strikes both."""
    repeats = []
    for function in (top, bottom):
        function()
        repeats.append(max(1, int(0.03 / _seconds(function, 1, clock))))
    pairs = [(_seconds(top, repeats[0], clock), _seconds(bottom, repeats[1], clock)) for _ in range(rounds)]
    tops, bottoms = zip(*pairs, strict=True)
    detail = f"{1e3 * statistics.median(tops):.3g} ms against {1e3 * statistics.median(bottoms):.3g} ms"
    return statistics.median(a / b for a, b in pairs), detail


@contextmanager
def time_inside(cls: type) -> Iterator[list[float]]:
    """Record the length of each call of the class's public methods."""
    spent: list[float] = []

    def timed(method: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            began, nested = time.perf_counter(), len(spent)
            result = method(*arguments)
            spent[nested:] = [time.perf_counter() - began]
            return result

        return call

    public = [name for name in vars(cls) if not name.startswith("_") or name == "__init__"]
    with mock.patch.multiple(cls, **{name: timed(getattr(cls, name)) for name in public}):
        yield spent


def _seconds(function: Callable[[], object], repeats: int, clock: Callable[[], float]) -> float:
    began = clock()
    for _ in range(repeats):
        function()
    return (clock() - began) / repeats


# A process inherits its parent's peak, so a small one in between starts the command and weighs it.
_WEIGH = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


_ONE_THREAD = dict.fromkeys(THREAD_VARIABLES, "1")


def run_sedan(*arguments: object) -> tuple[float, float]:
    """The seconds that a command takes, and the peak megabytes of its largest process."""
    command = [sys.executable, "-c", _WEIGH, sys.executable, "-m", "sedan_cli", *map(str, arguments)]
    began = time.perf_counter()
    finished = subprocess.run(command, check=True, capture_output=True, text=True, env=os.environ | _ONE_THREAD)
    return time.perf_counter() - began, int(finished.stdout) / 1e6


def run_python(*arguments: object, **variables: str) -> None:
    # Unless bytecode is kept, as an installation keeps it, each start compiles the package again.
    environment = os.environ | _ONE_THREAD | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, env=environment)


def process_seconds() -> float:
    """The CPU time of all child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def quietly(*arguments: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        sedan(list(map(str, arguments)), standalone_mode=False)
