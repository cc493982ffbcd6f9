"""The checkpoint store: every finished trial's count, in SQLite.

A series is one estimator on one scene with one seed. Its chunks may overlap, as when two runs share a folder; a
trial always has the same count, so reading takes each trial once and nothing is counted twice.
"""

import hashlib
import heapq
import itertools
import os
import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, RunError, Warn
from sedan_cli.base.files import make_folder, write_text
from sedan_cli.config.contenders import Contender
from sedan_cli.estimators.deciding import Failure
from sedan_cli.estimators.directions.waves import FINDER_VERSION
from sedan_cli.experiment.chunks import FORMAT_VERSION, INSERT, Chunk, migrate
from sedan_cli.experiment.store_damage import DAMAGE_ERRORS, DamageError, connect, rebuild, require_sound
from sedan_cli.experiment.tally import Stretch, Tally, tally_of
from sedan_cli.scenes.scene import DRAW_VERSION, Scene

COMMIT_SECONDS = 1.0
_FULL_DISK = "Check for a full disk, then repeat the command to resume from the last checkpoint"
_LOCKED = "Another program holds it locked, or its file system has no locks; close that, or choose another --out"
# By SQLite's primary result code. Its other errors are taken for damage.
_ADVICE = {
    sqlite3.SQLITE_FULL: _FULL_DISK,
    sqlite3.SQLITE_IOERR: _FULL_DISK,
    sqlite3.SQLITE_BUSY: _LOCKED,
    sqlite3.SQLITE_LOCKED: _LOCKED,
    sqlite3.SQLITE_CANTOPEN: "Check that it is a file that you may open, or choose another --out",
}


class DamagedStoreError(InputError):
    """The store's file is not as it was written."""


def series_key(scene: Scene, seed: int, contender: Contender) -> bytes:
    # A user's noise model keeps its random numbers through an edit, but not its counts.
    code = f" {scene.noise.plugin.digest}" if scene.noise.plugin else ""
    finder = f" directions {FINDER_VERSION}" if contender.directions else ""
    return hashlib.sha256(f"{DRAW_VERSION} {scene.identity}{code} {seed} {contender.key}{finder}".encode()).digest()[
        :16
    ]


class Store:
    def __init__(self, out: Path, warn: Warn) -> None:
        folder = out / ".sedan"
        make_folder(out)
        make_folder(folder)
        if not (folder / ".gitignore").exists():
            write_text(folder / ".gitignore", "*\n")
        self.path = folder / "checkpoints.sqlite"
        self._pending: dict[bytes, list[Chunk]] = defaultdict(list)
        self._committed_at = time.monotonic()
        try:
            self._open()
        except DamagedStoreError as error:
            self.close()
            if (kept_as := rebuild(self.path)) is None:
                raise InputError(f"{error}, and no trial in it can be read; move it away to start afresh") from error
            warn(f"{error}. Its intact trials were kept, and the rest are computed again; the old file is {kept_as}")
            self._open()

    def _open(self) -> None:
        with self._explained(advice_on_damage=""):
            self._db = connect(self.path)
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                (version,) = self._db.execute("PRAGMA user_version").fetchone()
                if version > FORMAT_VERSION:
                    raise InputError(
                        f"{self.path}: store format {version} is newer than this sedan reads ({FORMAT_VERSION}), or "
                        "the store is damaged; upgrade sedan, or choose another --out"
                    )
                migrate(self._db, version)
                require_sound(self._db)

    def add(
        self,
        series: bytes,
        start: int,
        counts: Array,
        sources: Array | int,
        failure: Failure | None,
        seconds: float | None = None,
        errors: Array | None = None,
    ) -> None:
        self._pending[series].append(Chunk.of(series, start, counts, sources, failure, seconds, errors))

    def commit_if_due(self) -> None:
        if time.monotonic() - self._committed_at >= COMMIT_SECONDS:
            self.commit()

    def commit(self) -> None:
        if self._pending:
            with self._transaction():
                self._db.executemany(INSERT, itertools.chain.from_iterable(self._pending.values()))
            self._pending.clear()
        self._committed_at = time.monotonic()

    def forget(self, series: Iterable[bytes]) -> None:
        with self._transaction():
            self._db.executemany("DELETE FROM chunks WHERE series = ?", ((key,) for key in series))

    def missing(self, series: bytes, trials: int) -> list[range]:
        """The gaps among the first ``trials`` trials."""
        gaps, reached = [], 0
        for chunk in self._chunks(series, trials):
            if chunk.start > reached:
                gaps.append(range(reached, chunk.start))
            reached = max(reached, chunk.stop)
        return [*gaps, range(reached, trials)] if reached < trials else gaps

    def stretches(self, series: bytes, trials: int) -> Iterator[Stretch]:
        """The first ``trials`` trials in order, or as many as are stored without a gap."""
        reached = 0
        for chunk in self._chunks(series, trials):
            if chunk.start <= reached < min(chunk.stop, trials):
                if not chunk.is_sound:
                    with self._explained():
                        raise DamageError("some trials are not as they were written")
                yield chunk.stretch(reached, trials)
                reached = min(chunk.stop, trials)

    def tally(self, series: bytes, trials: int, sources: Array | None = None) -> Tally:
        return tally_of(self.stretches(series, trials), sources)

    def seconds(self, series: bytes) -> float | None:
        """The best committed time for one trial."""
        with self._explained():
            return self._db.execute("SELECT min(seconds) FROM chunks WHERE series = ?", (series,)).fetchone()[0]

    def close(self) -> None:
        self._db.close()

    def _chunks(self, series: bytes, trials: int) -> Iterator[Chunk]:
        query = "SELECT * FROM chunks WHERE series = ? AND start < ? ORDER BY start"
        pending = [chunk for chunk in self._pending.get(series, ()) if chunk.start < trials]
        with self._explained():
            stored = map(Chunk._make, self._db.execute(query, (series, trials)))
            yield from heapq.merge(stored, sorted(pending, key=_start), key=_start)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _explained(self, advice_on_damage: str = "; repeat the command to rebuild it") -> Iterator[None]:
        try:
            yield
        except DAMAGE_ERRORS as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            is_writable = all(os.access(path, os.W_OK) for path in (self.path, self.path.parent) if path.exists())
            if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN) and not is_writable:
                raise RunError(
                    f"{self.path}: the store or its folder is read-only; make both writable, or choose another --out"
                ) from error
            if code in _ADVICE:
                raise RunError(f"{self.path}: cannot save checkpoints: {error}. {_ADVICE[code]}") from error
            cause = ascii(str(error))[1:-1][:100] if isinstance(error, sqlite3.Error) else "SQLite cannot read it"
            raise DamagedStoreError(f"{self.path}: the store is damaged ({cause}){advice_on_damage}") from error


def _start(chunk: Chunk) -> int:
    return chunk.start
