"""Local worker processes.

The standard pools share one queue, which a killed worker can leave locked or broken. Here each worker has a pipe
of its own, so its death costs only its own batches.
"""

import math
import multiprocessing
import os
import signal
import sys
import threading
import types
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from pathlib import Path

from sedan_cli.base.compiled import COMPILING, when_compiling
from sedan_cli.base.progress import aside
from sedan_cli.experiment.batch import Batch, run_guarded
from sedan_cli.experiment.runner import Finished

# One batch running and one waiting, so that a worker never idles while the parent writes.
BATCHES_PER_WORKER = 2
THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def usable_cpus() -> int:
    """The CPUs that this process may use, under both its affinity and a container's quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cpus = min(cpus, math.ceil(int(quota) / int(period)))
    return cpus


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,))
        self.batches: deque[Batch] = deque()
        with _child_environment():
            self.process.start()
        far_end.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


class LocalPool:
    def __init__(self, size: int) -> None:
        self._size = size
        self._noted: set[str] = set()
        self._workers: list[_Worker] = []

    def capacity(self) -> int:
        return self._size * BATCHES_PER_WORKER

    def submit(self, batch: Batch) -> None:
        if len(self._workers) < self._size and all(worker.batches for worker in self._workers):
            self._workers.append(_Worker())
        worker = min(self._workers, key=lambda worker: len(worker.batches))
        worker.batches.append(batch)
        with suppress(OSError):  # it has died, which collect will find
            worker.pipe.send(batch)

    def collect(self, timeout: float) -> list[Finished]:
        finished: list[Finished] = []
        ready = wait([worker.pipe for worker in self._workers], timeout)
        for worker in list(self._workers):
            try:
                if worker.pipe in ready:
                    finished += self._receive(worker)
                elif not worker.process.is_alive():  # a child of its own may hold the pipe open
                    raise EOFError
            except (EOFError, OSError):
                finished += self._bury(worker)
        return finished

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()
        self._workers.clear()

    def _receive(self, worker: _Worker) -> list[Finished]:
        message = worker.pipe.recv()
        if not isinstance(message, str):
            return [(worker.batches.popleft(), message)]
        if message not in self._noted:
            self._noted.add(message)
            aside(message)
        return []

    def _bury(self, worker: _Worker) -> list[Finished]:
        """Report the batch that was running as lost, and pass on the blameless ones behind it."""
        worker.stop()
        self._workers.remove(worker)
        lost: list[Finished] = [(worker.batches.popleft(), None)] if worker.batches else []
        for batch in worker.batches:
            self.submit(batch)
        return lost


@contextmanager
def _child_environment() -> Iterator[None]:
    """A child inherits one BLAS thread, and Ctrl-C held back until it has chosen to ignore it.

    It is shown no main module, or it would run the user's script again.
    """
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    saved = {name: os.environ.get(name) for name in THREAD_VARIABLES}
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    if os.name == "posix":
        resource_tracker.ensure_running()  # its own start would lift the mask
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        if os.name == "posix":
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for name, value in saved.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    when_compiling(lambda: pipe.send(COMPILING))
    with suppress(EOFError, OSError):
        while True:
            pipe.send(run_guarded(pipe.recv()))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
