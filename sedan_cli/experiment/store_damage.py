"""Find damage in a store, and save its sound trials into a new one."""

import itertools
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from sedan_cli.base.files import replacing
from sedan_cli.experiment.chunks import INSERT, Chunk, migrate
from sedan_cli.experiment.store_locks import connect

# SQLite reports some damage as a lack of memory, or in a message that is not text.
DAMAGE_ERRORS = (sqlite3.DatabaseError, MemoryError, UnicodeDecodeError)
_PAGE_COUNT_AT = 28  # in the header of an SQLite file


class DamageError(sqlite3.DatabaseError):
    """Damage that SQLite itself does not notice."""


def require_sound(db: sqlite3.Connection) -> None:
    """Reads the whole store, so that no run builds on a part of it that is damaged."""
    with closing(sqlite3.connect(":memory:")) as model:
        migrate(model, 0)
        if _layout(db) != _layout(model):
            raise DamageError("its table has other columns than it should")
    if db.execute("PRAGMA integrity_check(1)").fetchall() != [("ok",)]:
        raise DamageError("SQLite's integrity check fails")
    last_key: tuple[Any, ...] = ()
    for chunk in map(Chunk._make, db.execute("SELECT * FROM chunks")):
        if not chunk.is_sound or chunk[:3] <= last_key:
            raise DamageError("some trials are not as they were written")
        last_key = chunk[:3]


def rebuild(path: Path) -> Path | None:
    """Returns the name under which the damaged file is kept, or None if it holds nothing sound and was left alone."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        chunks = set(_sound_chunks(_with_a_new_first_page(path, Path(folder) / "copy")))
    if not chunks:
        return None
    names = (path.with_name(f"damaged-{number}.sqlite") for number in itertools.count(1))
    kept_as = next(name for name in names if not name.exists())
    shutil.copyfile(path, kept_as)
    with replacing(path) as scratch:
        _write_store(scratch, chunks)
    return kept_as


def _write_store(path: Path, chunks: Iterable[Chunk]) -> None:
    with closing(sqlite3.connect(path)) as db, db:
        migrate(db, 0)
        db.executemany(INSERT, chunks)


def _with_a_new_first_page(path: Path, copy: Path) -> Path:
    """That page holds only the header and the table's definition. The rows begin on the second, in every format."""
    _write_store(copy, ())
    with path.open("rb") as damaged, copy.open("r+b") as file:
        page_size = int.from_bytes(file.read(18)[16:], "big")
        file.seek(_PAGE_COUNT_AT)
        file.write(bytes(4))  # SQLite then goes by the file's size
        file.truncate(file.seek(damaged.seek(page_size)))
        shutil.copyfileobj(damaged, file)
    return copy


def _sound_chunks(path: Path) -> Iterator[Chunk]:
    """A damaged page ends a scan, so there is one from each end."""
    with closing(connect(path)) as db:
        for order in ("", "ORDER BY series DESC, start DESC, stop DESC"):
            chunks = map(Chunk._make, _readable_rows(db, f"SELECT * FROM chunks {order}"))
            yield from (chunk for chunk in chunks if chunk.is_sound)


def _readable_rows(db: sqlite3.Connection, query: str) -> list[tuple[Any, ...]]:
    rows = []
    with suppress(*DAMAGE_ERRORS):
        for row in db.execute(query):
            rows.append(row)
    # A cursor reads ahead, and so drops the last row before the damage.
    with suppress(*DAMAGE_ERRORS):
        rows += db.execute(f"{query} LIMIT 1 OFFSET {len(rows)}").fetchall()
    return rows


def _layout(db: sqlite3.Connection) -> list[Any]:
    return db.execute("PRAGMA table_info(chunks)").fetchall()
