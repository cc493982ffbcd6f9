"""Workers on a dask.distributed cluster."""

import logging
import pickle
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from sedan_cli.base.errors import InputError, RunError, blaming, describe
from sedan_cli.experiment import scheduler
from sedan_cli.experiment.batch import Batch
from sedan_cli.experiment.provenance import package_fingerprint
from sedan_cli.experiment.runner import Finished
from sedan_cli.experiment.scheduler import scheduler_address, scheduler_version

SURVEY_SECONDS = 2
BATCHES_PER_THREAD = 2


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "--scheduler needs the extra 'cluster'; in the checkout: pip install '.[cluster]'"
            ) from error
        # Dask's and Tornado's logs would repeat, with tracebacks, what the errors below say in a line.
        self._logging = logging.root.manager.disable
        logging.disable(logging.CRITICAL)
        try:
            with blaming(f"--scheduler {address}"):
                self._address = scheduler_address(address)
                self._client = _connect(distributed, self._address)
        except BaseException:
            logging.disable(self._logging)
            raise
        self._task = _checked_task(package_fingerprint())
        self._futures: dict[Any, Batch] = {}
        self._threads, self._surveyed_at = -1, -float("inf")
        try:
            for worker, problem in self._client.run(self._task, None, on_error="return").items():
                if isinstance(problem, str):
                    raise InputError(f"the Dask worker {worker} {problem}")
        except InputError:
            self.close()
            raise

    def capacity(self) -> int:
        """Follows the cluster as workers come and go."""
        if time.monotonic() - self._surveyed_at > SURVEY_SECONDS:
            try:
                threads = sum(self._client.sync(self._client.scheduler.ncores, callback_timeout=30).values())
            except Exception as error:
                raise self._lost() from error
            if threads == 0 and self._threads != 0:
                print(f"\nwaiting for a worker to join {self._address}", file=sys.stderr)
            self._threads, self._surveyed_at = threads, time.monotonic()
        return max(self._threads, 1) * BATCHES_PER_THREAD

    def submit(self, batch: Batch) -> None:
        try:
            self._futures[self._client.submit(self._task, pickle.dumps(batch), pure=False)] = batch
        except Exception as error:
            raise self._lost() from error

    def collect(self, timeout: float) -> list[Finished]:
        deadline = time.monotonic() + timeout
        while not (done := [future for future in self._futures if future.done()]) and time.monotonic() < deadline:
            time.sleep(0.01)
        if self._client.status != "running":
            raise self._lost()
        finished: list[Finished] = []
        for future in done:
            try:
                gather = partial(self._client.gather, future, asynchronous=True)
                answer = self._client.sync(gather, callback_timeout=10)
            except Exception:  # its worker died, with the task or with the result
                answer = None
            if isinstance(answer, str):
                raise InputError(f"a Dask worker {answer}")
            finished.append((self._futures.pop(future), pickle.loads(answer) if isinstance(answer, bytes) else None))
            future.release()
        return finished

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=3)
        logging.disable(self._logging)

    def _lost(self) -> RunError:
        return RunError(f"lost the Dask scheduler at {self._address}; repeat the command to resume from here")


def _connect(distributed: Any, address: str) -> Any:
    theirs = scheduler_version(address)
    client = distributed.Client.__new__(distributed.Client)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            client.__init__(address, timeout=scheduler.CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        client.status = "closed"  # or it would wait to close, and print a traceback, when it is collected
        cause = f"it runs distributed {theirs} and this machine {distributed.__version__}; install one version on both"
        if theirs == distributed.__version__:
            cause = "it answers, but refuses the connection"
        raise InputError(f"cannot use this scheduler: {cause} ({describe(error)})") from error
    return client


def _checked_task(expected: str) -> Callable[[bytes | None], bytes | str | None]:
    """A function that runs a pickled batch, or says in text why this worker must not.

    Being a closure it travels by value, so it also starts on a scheduler or worker that lacks the package.
    """

    def sedan_batch(pickled: bytes | None) -> bytes | str | None:
        try:
            from sedan_cli.experiment.batch import run_guarded
            from sedan_cli.experiment.provenance import package_fingerprint

            found = f"sedan {package_fingerprint()}"
        except ImportError as error:
            found = f"no usable sedan ({error})"
        if found != f"sedan {expected}":
            return f"has {found}, but this machine has sedan {expected}; install the same version and restart it"
        return None if pickled is None else pickle.dumps(run_guarded(pickle.loads(pickled)))

    return sedan_batch
