"""Local worker processes.

The standard pools share one queue, which a killed worker can leave locked or broken. They also run the user's script
again in each worker, and take its environment from the caller's. Here each worker is a new interpreter with pipes of
its own. A thread serves each pipe, so the run never waits on one, whatever the size of a message.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.spawn import get_executable
from typing import IO

from sedan_cli.base.errors import RunError
from sedan_cli.base.progress import aside
from sedan_cli.experiment.batch import Batch, BatchResult
from sedan_cli.experiment.runner import Finished
from sedan_cli.experiment.worker import GREETING, messages_from, pack, send

# One batch running and one waiting, so that a worker never idles while the parent writes.
BATCHES_PER_WORKER = 2
THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from sedan_cli.experiment.worker import serve; serve()"

Answer = BatchResult | RunError | str | None  # a text is a note for the user, and None the worker's end


class _Worker:
    def __init__(self, answers: "queue.SimpleQueue[tuple[_Worker, Answer]]") -> None:
        self.batches: deque[Batch] = deque()
        self._known_plugins: set[str] = set()
        self._answers = answers
        self._requests: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._requests.put(sys.argv)
        with _holding_back_ctrl_c():
            self.process = subprocess.Popen(
                [get_executable(), "-c", _PROGRAM, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(THREAD_VARIABLES, "1"),
            )
            threading.Thread(target=self._write, args=(self.process.stdin,), daemon=True).start()
            threading.Thread(target=self._read, args=(self.process.stdout,), daemon=True).start()

    def submit(self, batch: Batch) -> None:
        pickled, plugins = pack(batch)
        new_plugins = {token: pickle.dumps(plugins[token]) for token in plugins.keys() - self._known_plugins}
        self._known_plugins.update(new_plugins)
        self.batches.append(batch)
        self._requests.put((pickled, new_plugins))

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self._requests.put(None)

    def _write(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:  # it has died, which the reader reports
            for request in iter(self._requests.get, None):
                send(pipe, request)

    def _read(self, pipe: IO[bytes]) -> None:
        try:
            with pipe:
                for answer in messages_from(pipe) if GREETING in pipe else ():
                    self._answers.put((self, answer))
        finally:
            self._answers.put((self, None))


class LocalPool:
    def __init__(self, size: int) -> None:
        self._size = size
        self._noted: set[str] = set()
        self._workers: list[_Worker] = []
        self._answers: queue.SimpleQueue[tuple[_Worker, Answer]] = queue.SimpleQueue()

    def capacity(self) -> int:
        return self._size * BATCHES_PER_WORKER

    def submit(self, batch: Batch) -> None:
        if len(self._workers) < self._size and all(worker.batches for worker in self._workers):
            self._workers.append(_Worker(self._answers))
        min(self._workers, key=lambda worker: len(worker.batches)).submit(batch)

    def collect(self, timeout: float) -> list[Finished]:
        try:
            worker, answer = self._answers.get(timeout=timeout)
        except queue.Empty:
            # A dead worker's own child may hold its pipe open.
            dead = [worker for worker in self._workers if worker.process.poll() is not None]
            return [lost for worker in dead for lost in self._remove_dead_worker(worker)]
        if worker not in self._workers:
            return []
        if answer is None:
            return self._remove_dead_worker(worker)
        if not isinstance(answer, str):
            return [(worker.batches.popleft(), answer)]
        if answer not in self._noted:
            self._noted.add(answer)
            aside(answer)
        return []

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()
        self._workers.clear()

    def _remove_dead_worker(self, worker: _Worker) -> list[Finished]:
        """Report the batch that was running as lost, and pass on the others behind it."""
        worker.stop()
        self._workers.remove(worker)
        lost: list[Finished] = [(worker.batches.popleft(), None)] if worker.batches else []
        for batch in worker.batches:
            self.submit(batch)
        return lost


@contextmanager
def _holding_back_ctrl_c() -> Iterator[None]:
    """Block Ctrl-C in this thread. A worker inherits that until it ignores the signal, and so do the pipes' threads."""
    if sys.platform == "win32":
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
