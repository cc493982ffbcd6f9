"""How a format describes itself."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from sedan_cli.recordings.recording import ReadOptions, Recording, StoredMatrix


@dataclass(frozen=True)
class Reader:
    """``open`` imports the format's library, so that a count never waits for another format's."""

    name: str
    open: Callable[[Path, ReadOptions, ExitStack], Recording | StoredMatrix]
    suffixes: tuple[str, ...] = ()
    signatures: tuple[bytes, ...] = ()  # how its files may begin
    # Whether a file of this name, with this beginning and no known signature, could still be one.
    may_be_unsigned: Callable[[bytes], bool] = lambda head: False
    has_variables: bool = False
