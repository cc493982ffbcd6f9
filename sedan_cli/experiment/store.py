"""The checkpoint store: every finished trial's count, in SQLite.

A series is one estimator on one scene with one seed. Its chunks may overlap, as when two runs share a folder; a
trial always has the same count, so reading takes each trial once and nothing is counted twice.
"""

import hashlib
import heapq
import itertools
import json
import math
import os
import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, RunError, Warn
from sedan_cli.base.files import make_folder, write_text
from sedan_cli.config.estimators import Contender
from sedan_cli.estimators.directions.waves import FINDER_VERSION
from sedan_cli.experiment.chunks import FORMAT_VERSION, INSERT, Chunk, Computed, migrate
from sedan_cli.experiment.store_damage import DAMAGE_ERRORS, DamageError, rebuild, require_sound
from sedan_cli.experiment.store_locks import NO_LOCKS, connect, require_file_locks
from sedan_cli.experiment.tally import Stretch, Tally, Timing, tally_of
from sedan_cli.plugins.loading import Plugin
from sedan_cli.scenes.scene import DRAW_VERSION, Scene

COMMIT_SECONDS = 1.0
_FULL_DISK = "Check for a full disk, then repeat the command to resume from the last checkpoint"
_LOCKED = "Another program holds it locked; close that, or choose another --out"
# By SQLite's extended result code, or else its primary one. Its other errors are taken for damage.
_ADVICE = {
    sqlite3.SQLITE_IOERR_LOCK: NO_LOCKS,
    sqlite3.SQLITE_IOERR_RDLOCK: NO_LOCKS,
    sqlite3.SQLITE_IOERR_UNLOCK: NO_LOCKS,
    sqlite3.SQLITE_IOERR_CHECKRESERVEDLOCK: NO_LOCKS,
    sqlite3.SQLITE_FULL: _FULL_DISK,
    sqlite3.SQLITE_IOERR: _FULL_DISK,
    sqlite3.SQLITE_BUSY: _LOCKED,
    sqlite3.SQLITE_LOCKED: _LOCKED,
    sqlite3.SQLITE_CANTOPEN: "Check that it is a file that you may open, or choose another --out",
}


class DamagedStoreError(InputError):
    """The store's file is not as it was written."""


def series_key(scene: Scene, seed: int, contender: Contender, nearby: bool = False) -> bytes:
    """Return the key of a series. With ``nearby`` its plugins go by their `Fingerprint.nearby`."""
    # A user's noise model keeps its random numbers through an edit, but not its counts.
    noise = scene.noise.plugin
    code = f" {noise.fingerprint.nearby if nearby else noise.fingerprint.whole}" if isinstance(noise, Plugin) else ""
    estimator = contender.nearby_key if nearby else contender.key
    finder = f" directions {FINDER_VERSION}" if contender.directions else ""
    return hashlib.sha256(f"{DRAW_VERSION} {scene.identity}{code} {seed} {estimator}{finder}".encode()).digest()[:16]


class Store:
    def __init__(self, out: Path, warn: Warn) -> None:
        folder = out / ".sedan"
        make_folder(out)
        make_folder(folder)
        if not (folder / ".gitignore").exists():
            write_text(folder / ".gitignore", "*\n")
        require_file_locks(folder / ".gitignore")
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
            with self._db.transaction():
                (version,) = self._db.execute("PRAGMA user_version").fetchone()
                if version > FORMAT_VERSION:
                    raise InputError(
                        f"{self.path}: store format {version} is newer than this sedan reads ({FORMAT_VERSION}), or "
                        "the store is damaged; upgrade sedan, or choose another --out"
                    )
                migrate(self._db, version)
                require_sound(self._db)

    def add(self, series: bytes, start: int, computed: Computed) -> None:
        self._pending[series].append(Chunk.of(series, start, computed))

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

    def adopt(self, series: Mapping[bytes, bytes]) -> None:
        """Move the trials that a store before format 5 kept under each old key to its new one."""
        rows = "FROM chunks WHERE series = ? AND code IS NULL"
        with self._transaction():
            for old, new in series.items():
                chunks = [Chunk._make(row) for row in self._db.execute(f"SELECT * {rows}", (old,))]
                self._db.executemany(INSERT, (chunk._replace(series=new).sealed() for chunk in chunks))
                self._db.execute(f"DELETE {rows}", (old,))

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

    def codes(self, series: bytes, trials: int) -> set[str | None]:
        """Return the fingerprints of the packages that computed the first ``trials``; None stands for an early one."""
        return set(self._distinct("code", series, trials))

    def late_imports(self, series: bytes) -> list[str]:
        return list(filter(None, self._distinct("late_imports", series)))

    def timings(self, series: bytes, trials: int) -> list[Timing]:
        """Return the timed stacks of the chunks that begin below ``trials``."""
        texts = filter(None, self._distinct("timings", series, trials))
        return [Timing(*pair) for text in texts for pair in json.loads(text)]

    def early_seconds(self, series: bytes) -> float | None:
        """Return the time for one trial that a store before format 5 has."""
        return min(filter(None, self._distinct("seconds", series)), default=None)

    def close(self) -> None:
        self._db.close()

    def _distinct(self, column: str, series: bytes, trials: float = math.inf) -> list[Any]:
        query = f"SELECT DISTINCT {column} FROM chunks WHERE series = ? AND start < ?"
        with self._explained():
            return [value for (value,) in self._db.execute(query, (series, trials))]

    def _chunks(self, series: bytes, trials: int) -> Iterator[Chunk]:
        query = "SELECT * FROM chunks WHERE series = ? AND start < ? ORDER BY start"
        pending = [chunk for chunk in self._pending.get(series, ()) if chunk.start < trials]
        with self._explained():
            stored = map(Chunk._make, self._db.execute(query, (series, trials)))
            yield from heapq.merge(stored, sorted(pending, key=_start), key=_start)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained(), self._db.transaction():
            yield

    @contextmanager
    def _explained(self, advice_on_damage: str = "; repeat the command to rebuild it") -> Iterator[None]:
        try:
            yield
        except DAMAGE_ERRORS as error:
            extended = getattr(error, "sqlite_errorcode", 0)
            code = extended if extended in _ADVICE else extended & 0xFF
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
