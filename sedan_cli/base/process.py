"""What belongs to the whole process: its CPUs, its children, and settings that several threads change at once."""

import gc
import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path


class SharedChange:
    """The first thread to enter makes the change, and the last to leave undoes it.

    If each saved and restored the setting, the one that came second would restore the change for good.
    """

    def __init__(self, change: Callable[[], AbstractContextManager[object]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


NO_WARNINGS = SharedChange(lambda: warnings.catch_warnings(action="ignore"))


def usable_cpus() -> int:
    """Count the CPUs that this process may use, under both its affinity and a container's quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cpus = min(cpus, math.ceil(int(quota) / int(period)))
    return cpus


# Each process that a worker starts inherits this variable, and is known by it even once its parent has gone.
FAMILY_VARIABLE = "SEDAN_WORKER"
POLITE_SECONDS = 1.0


def end_families(families: Mapping[str, int | None]) -> None:
    """End the given processes, and all that they have started. The keys are their values of `FAMILY_VARIABLE`.

    This process is spared. The others are asked first, so that they can tidy up.
    """
    import psutil

    members = set()
    for process in psutil.process_iter() if families else ():
        with suppress(psutil.Error):
            if process.pid in families.values():
                members |= {process, *process.children(recursive=True)}
            elif process.environ().get(FAMILY_VARIABLE) in families:
                members.add(process)
    members.discard(psutil.Process())

    def is_alive(process: psutil.Process) -> bool:
        with suppress(psutil.Error):
            return bool(process.status() != psutil.STATUS_ZOMBIE)
        return False

    for process in members:
        with suppress(psutil.Error):
            process.kill() if process.pid in families.values() else process.terminate()
    deadline = time.monotonic() + POLITE_SECONDS
    while any(map(is_alive, members)) and time.monotonic() < deadline:
        time.sleep(0.002)
    for process in members:
        with suppress(psutil.Error):
            process.kill()


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """For work that makes many objects which all stay in use, as a large import or a file of many parts does."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
