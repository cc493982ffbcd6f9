"""Find a Dask scheduler, and name the true cause where it cannot be used."""

import asyncio
import json
import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from sedan_cli.base.errors import InputError, describe
from sedan_cli.base.files import read_text

CONNECT_SECONDS = 4
_CERTIFICATES = "distributed.comm.tls.ca-file, client.cert and client.key in Dask's configuration"


def scheduler_address(typed: str) -> str:
    """An address as it is, or that in a scheduler file, as dask-jobqueue and dask-mpi write."""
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


def require_same_python(who: str, versions: dict[str, Any]) -> None:
    """Refuse another minor version of Python. Functions travel as bytecode, which would crash it."""
    ours = "{}.{}".format(*sys.version_info)
    theirs = ".".join(versions.get("host", {}).get("python", ours).split(".")[:2])
    if theirs != ours:
        raise InputError(f"{who} runs Python {theirs} and this machine Python {ours}; use the same version on both")


def scheduler_versions(address: str) -> dict[str, Any]:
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
