"""CSV and other text as a recording."""

import re
from dataclasses import replace
from pathlib import Path

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.base.files import NotTextError
from sedan_cli.base.table import Expected, read_table
from sedan_cli.base.text import listed, natural_order
from sedan_cli.recordings.doubts import out_of_order
from sedan_cli.recordings.readers.reader import ARRAY_FLAGS, Opening, Reader
from sedan_cli.recordings.readers.samples import iq_pairs_by_name, joined
from sedan_cli.recordings.recording import StoredArray

_POLAR_NAMES = [
    (size, turn) for size in ("mag", "magnitude", "amp", "amplitude", "abs") for turn in ("phase", "angle", "arg")
]


def open_text(path: Path, iq_pairs: bool, warn: Warn | None = None) -> StoredArray:
    table = read_table(path, Expected())
    matrix, notes, names = table.values, table.notes, table.headers[0] if table.headers else []
    if pairs := _iq_columns(table.headers, matrix, iq_pairs):
        matrix = joined(matrix[:, [i for i, _ in pairs]], matrix[:, [q for _, q in pairs]])
        notes.append("I and Q in paired columns")
        names = names and [names[i] for i, _ in pairs]
    cause = "the columns are not in the order of their names"
    doubts = (out_of_order(cause, names, warn),) if warn and _are_out_of_order(names) else ()
    stored = StoredArray.of(matrix, f"text ({'; '.join(notes)})" if notes else "text")
    return replace(
        stored, sensors_in="columns" if table.has_time_index else None, column_names=tuple(names), doubts=doubts
    )


def _are_out_of_order(names: list[str]) -> bool:
    """Recognise names such as ch1, ch10, ch2."""
    are_numbered = len({re.sub("[0-9]+", "#", name) for name in names}) == 1 and len(set(names)) == len(names)
    return are_numbered and names != sorted(names, key=natural_order)


def _iq_columns(headers: list[list[str]], matrix: Array, asked: bool) -> list[tuple[int, int]]:
    width = matrix.shape[1]
    for names in headers if matrix.dtype.kind != "c" else ():
        if 2 * len(iq_pairs_by_name(names, _POLAR_NAMES)) == width:
            raise InputError("its columns are magnitudes and phases, which are not read; save I and Q")
        pairs = iq_pairs_by_name(names)
        paired = {column for pair in pairs for column in pair}
        if len(paired) == width == 2 * len(pairs):
            return pairs
        if len(paired) > max(width / 2, 2):
            alone = [repr(name) for column, name in enumerate(names) if column not in paired]
            raise InputError(f"its header pairs I and Q, but not for {listed(alone)}; remove or complete those columns")
    if asked and (matrix.dtype.kind == "c" or width % 2):
        raise InputError(f"I/Q pairs need an even number of real columns, not {width} of {matrix.dtype}")
    return [(column, column + 1) for column in range(0, width, 2)] if asked else []


def _open(path: Path, opening: Opening) -> StoredArray:
    try:
        return open_text(path, opening.options.iq_pairs, None if opening.options.channels else opening.warn)
    except NotTextError as error:
        raise InputError(f"{error}; for raw samples, pass --dtype and --sensors") from error


TEXT = Reader("text", _open, (".csv", ".tsv", ".txt"), flags=ARRAY_FLAGS, may_be_unsigned=True, pairs_iq=True)
