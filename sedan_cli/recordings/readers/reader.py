"""How a format describes itself."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sedan_cli.base.errors import Warn
from sedan_cli.recordings.options import ReadOptions
from sedan_cli.recordings.recording import Recording, StoredArray

if TYPE_CHECKING:
    from sedan_cli.recordings.readers.variables import Variable

ARRAY_FLAGS = ("sensors_in", "sensor_axis")
VARIABLE_FLAGS = ("variable", *ARRAY_FLAGS)


class Opening(NamedTuple):
    options: ReadOptions
    open_files: ExitStack  # closed when the count is done
    warn: Warn


@dataclass(frozen=True)
class Reader:
    """``open`` imports the format's library, so that a count never waits for another format's."""

    name: str
    open: Callable[[Path, Opening], Recording | StoredArray]
    suffixes: tuple[str, ...] = ()
    signatures: tuple[bytes, ...] = ()  # how its files may begin
    flags: tuple[str, ...] = ()  # those that it reads, of the ones that not every format does
    may_be_unsigned: bool = False  # whether a file with its name and none of its signatures can be one
    pairs_iq: bool = False  # it sees to --iq-pairs itself
    variables: "Callable[[Path, Opening], list[Variable]] | None" = None  # where it holds arrays by name

    def begins(self, head: bytes) -> bool:
        return head.startswith(self.signatures)
