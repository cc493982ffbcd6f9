"""Workers on a dask.distributed cluster, and the true cause where one cannot be used."""

import asyncio
import json
import logging
import math
import os
import pickle
import socket
import sys
import time
import uuid
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from sedan_cli.base.errors import InputError, RunError, describe, error_context
from sedan_cli.base.files import read_text
from sedan_cli.base.process import NO_WARNINGS, SharedChange
from sedan_cli.experiment.batch import Batch
from sedan_cli.experiment.dispatch import Finished
from sedan_cli.experiment.worker import pack

CONNECT_SECONDS = 4
_CERTIFICATES = "distributed.comm.tls.ca-file, client.cert and client.key in Dask's configuration"


def _scheduler_address(typed: str) -> str:
    """Return an address as it is, or that in a scheduler file, as dask-jobqueue and dask-mpi write."""
    if "://" in typed or (":" in typed and not os.path.exists(typed)):
        return typed
    if not os.path.exists(typed):
        raise InputError("it is neither an address such as tcp://host:8786 nor a scheduler file that exists")
    try:
        address = json.loads(read_text(Path(typed), 64 << 20))["address"]
    except (json.JSONDecodeError, KeyError, TypeError):
        address = None
    if not isinstance(address, str):
        raise InputError(
            "it is not a scheduler file, which is JSON with an 'address', complete once the scheduler has started"
        )
    return address


def _require_same_python(who: str, versions: dict[str, Any]) -> None:
    """Refuse another minor version of Python. Functions travel as bytecode, which would crash it."""
    ours = "{}.{}".format(*sys.version_info)
    theirs = ".".join(versions.get("host", {}).get("python", ours).split(".")[:2])
    if theirs != ours:
        raise InputError(f"{who} runs Python {theirs} and this machine Python {ours}; use the same version on both")


def _scheduler_versions(address: str) -> dict[str, Any]:
    """Ask for them in the simplest way. A client that fails to start takes long to give up, and hides the cause."""
    from distributed import Security
    from distributed.comm.addressing import get_address_host_port

    try:
        host, port = get_address_host_port(address)
        security = Security()
        arguments = security.get_connection_args("client")
    except Exception as error:
        raise InputError(f"the address or Dask's TLS settings cannot be used: {describe(error)}") from error
    if address.startswith(("tls://", "wss://")) and arguments["ssl_context"] is None:
        raise InputError(f"{address} needs TLS certificates, and none are set; set {_CERTIFICATES}")
    try:
        if address.startswith(("tcp://", "tls://")) or "://" not in address:
            socket.create_connection((host, port), CONNECT_SECONDS).close()
    except OSError as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error.strerror or error}); check that it runs, and the "
            "address that 'dask scheduler' printed"
        ) from error
    try:
        # In a thread, since a notebook's own has a running event loop.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, _ask_versions(address, arguments)).result()
    except Exception as error:
        advice = f"check {_CERTIFICATES}" if address.startswith("tls") else "it may need tls://, or be the dashboard"
        raise InputError(
            f"something listens at {address}, but does not answer as a Dask scheduler ({describe(error)}); {advice}"
        ) from error


async def _ask_versions(address: str, arguments: dict[str, Any]) -> dict[str, Any]:
    from distributed.core import rpc

    async with asyncio.timeout(CONNECT_SECONDS), rpc(address, connection_args=arguments) as peer:
        if (kind := (await peer.identity())["type"]) != "Scheduler":
            raise TypeError(f"it is a {kind}")
        return await peer.versions()


SURVEY_SECONDS, PARTING_SECONDS, ANSWER_SECONDS = 2, 2, 30
BATCHES_PER_THREAD = 2


@contextmanager
def _disabling_logs() -> Iterator[None]:
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(level)


# Dask's and Tornado's logs would repeat, with tracebacks, what the errors below say in a line.
_NO_LOGS = SharedChange(_disabling_logs)


class Cluster:
    def __init__(self, address: str, code: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "--scheduler needs the extra 'cluster'; in the checkout: pip install '.[cluster]'"
            ) from error
        self._task, self._run = _checked_task(code), uuid.uuid4().hex
        self._futures: dict[Any, Batch] = {}
        self._plugins: dict[str, Any] = {}  # by token, a future that each worker fetches once
        self._threads: dict[str, int] | None = None  # of each worker
        self._surveyed_at = -math.inf
        with ExitStack() as stack:
            stack.enter_context(_NO_LOGS)
            with error_context(f"--scheduler {address}"):
                self._address = _scheduler_address(address)
                self._client = _connect(distributed, self._address)
            stack.callback(self._disconnect)
            self._survey()
            for worker, problem in self._client.run(self._task, None, on_error="return").items():
                if isinstance(problem, str):
                    raise InputError(f"the Dask worker {worker} {problem}")
            self._closing = stack.pop_all()

    def capacity(self) -> int:
        """Follow the cluster as workers come and go. Without any there is no room, so that the first is checked."""
        if time.monotonic() - self._surveyed_at > SURVEY_SECONDS:
            self._survey()
        return sum((self._threads or {}).values()) * BATCHES_PER_THREAD

    def submit(self, batch: Batch) -> None:
        try:
            for plugin in batch.plugins:
                if plugin.token not in self._plugins:
                    with NO_WARNINGS:  # that it is large
                        self._plugins[plugin.token] = self._client.submit(bytes, pickle.dumps(plugin), pure=False)
            needed = {plugin.token: self._plugins[plugin.token] for plugin in batch.plugins}
            self._futures[self._client.submit(self._task, "compute", self._run, *pack(batch), needed, pure=False)] = (
                batch
            )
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
                answer = self._ask(partial(self._client.gather, future, asynchronous=True), ANSWER_SECONDS)
            except Exception:  # its worker died, with the task or with the result
                answer = None
                self._survey()
                self._plugins.clear()  # Dask may have put those deaths down to them too
            if isinstance(answer, str):
                raise InputError(f"a Dask worker {answer}")
            finished.append((self._futures.pop(future), pickle.loads(answer) if isinstance(answer, bytes) else None))
            future.release()
        return finished

    def activities(self) -> list[str]:
        answers = self._on_each_worker("activities")
        return [activity for answer in answers if isinstance(answer, list) for activity in answer]

    def close(self) -> None:
        with self._closing:
            self._on_each_worker("end")

    def _on_each_worker(self, action: str) -> list[Any]:
        """Return the answers, if they come soon. A worker also ends a run's processes by itself once that has gone."""
        with suppress(Exception):
            question = partial(self._client.run, self._task, action, self._run, on_error="ignore")
            return list(self._ask(question, PARTING_SECONDS).values())
        return []

    def _ask(self, question: Callable[[], Awaitable[Any]], seconds: float) -> Any:
        """Wait for an answer only while the scheduler is there. Dask would go on trying to reach it."""

        async def answer() -> Any:
            asked = asyncio.ensure_future(question())
            try:
                while not asked.done() and self._client.status == "running":
                    await asyncio.wait([asked], timeout=0.1)
                if not asked.done():
                    raise self._lost()
                return asked.result()
            finally:
                asked.cancel()

        return self._client.sync(answer, callback_timeout=seconds)

    def _disconnect(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)

    def _survey(self) -> None:
        """Count the workers' threads, and check the Python of those that have joined."""
        try:
            threads = self._ask(self._client.scheduler.ncores, ANSWER_SECONDS)
            joined = list(threads.keys() - (self._threads or {}))
            request = {"msg": {"op": "versions"}, "workers": joined, "on_error": "ignore"}
            versions = self._ask(partial(self._client.scheduler.broadcast, **request), ANSWER_SECONDS) if joined else {}
        except Exception as error:
            raise self._lost() from error
        for worker, theirs in versions.items():
            _require_same_python(f"the Dask worker {worker}", theirs)
        if not threads and self._threads != {}:
            print(f"\nwaiting for a worker to join {self._address}", file=sys.stderr)
        self._threads, self._surveyed_at = threads, time.monotonic()

    def _lost(self) -> RunError:
        return RunError(f"lost the Dask scheduler at {self._address}; repeat the command to resume from here")


def _connect(distributed: Any, address: str) -> Any:
    versions = _scheduler_versions(address)
    _require_same_python("the scheduler", versions)
    theirs = versions["packages"]["distributed"]
    client = distributed.Client.__new__(distributed.Client)
    try:
        with NO_WARNINGS:
            client.__init__(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        client.status = "closed"  # or it would wait to close, and print a traceback, when it is collected
        cause = f"it runs distributed {theirs} and this machine {distributed.__version__}; install one version on both"
        if theirs == distributed.__version__:
            cause = "it answers, but refuses the connection"
        raise InputError(f"cannot use this scheduler: {cause} ({describe(error)})") from error
    return client


def _checked_task(expected: str) -> Callable[..., Any]:
    """Make a function that calls one in `on_dask_worker.py`, or says in text why this worker must not.

    Being a closure it travels by value, so it also starts on a scheduler or worker that lacks the package.
    """

    def sedan_batch(action: str | None, *arguments: Any) -> Any:
        try:
            from sedan_cli.experiment import on_dask_worker
            from sedan_cli.results.identity import loaded_code_name

            found = f"sedan {loaded_code_name()}"
        except ImportError as error:
            found = f"no sedan of this version ({error})"
        if found != f"sedan {expected}":
            return f"has {found}, but this machine has sedan {expected}; install the same version and restart it"
        return action and getattr(on_dask_worker, action)(*arguments)

    return sedan_batch
