"""The checkpoint store: every finished trial's count, in SQLite.

A series is one estimator on one scene with one seed. Its chunks may overlap, as when two runs share a folder; a
trial always has the same count, so reading takes each trial once and nothing is counted twice.
"""

import hashlib
import heapq
import itertools
import sqlite3
import time
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, RunError
from sedan_cli.base.files import make_folder, write_text
from sedan_cli.config.contenders import Contender
from sedan_cli.estimators.deciding import Failure
from sedan_cli.estimators.directions.waves import FINDER_VERSION
from sedan_cli.experiment.tally import ERROR_UNIT, Stretch, Tally, outcomes_of, tally_of
from sedan_cli.scenes.scene import DRAW_VERSION, Scene

COMMIT_SECONDS = 1.0
# Step n takes a store from format n to n + 1; an empty one has format 0.
_MIGRATIONS = (
    [
        """CREATE TABLE chunks (
            series BLOB NOT NULL,
            start INTEGER NOT NULL,
            stop INTEGER NOT NULL,
            outcomes BLOB NOT NULL,  -- one byte a trial, deflated
            failed_trial INTEGER,
            failure TEXT,
            PRIMARY KEY (series, start, stop)
        ) WITHOUT ROWID"""
    ],
    [
        # A little-endian int32 a trial, deflated; -1 for a failure. Null in chunks from format 1.
        "ALTER TABLE chunks ADD COLUMN counts BLOB",
        # For one trial, in the chunks that were timed.
        "ALTER TABLE chunks ADD COLUMN seconds REAL",
    ],
    [
        # Two little-endian int64 a trial, deflated, in units of `ERROR_UNIT`: the mean squared error of direction, or
        # -1 if the count is wrong, and the OSPA distance. Null in a series without directions.
        "ALTER TABLE chunks ADD COLUMN errors BLOB",
    ],
)
FORMAT_VERSION = len(_MIGRATIONS)


class _Chunk(NamedTuple):
    start: int
    stop: int
    outcomes: bytes
    failed_trial: int | None
    failure: str | None
    counts: bytes | None
    seconds: float | None
    errors: bytes | None


def series_key(scene: Scene, seed: int, contender: Contender) -> bytes:
    # A user's noise model keeps its random numbers through an edit, but not its counts.
    code = f" {scene.noise.plugin.digest}" if scene.noise.plugin else ""
    finder = f" directions {FINDER_VERSION}" if contender.directions else ""
    return hashlib.sha256(f"{DRAW_VERSION} {scene.identity}{code} {seed} {contender.key}{finder}".encode()).digest()[
        :16
    ]


class Store:
    def __init__(self, out: Path) -> None:
        folder = out / ".sedan"
        make_folder(out)
        make_folder(folder)
        if not (folder / ".gitignore").exists():
            write_text(folder / ".gitignore", "*\n")
        self.path = folder / "checkpoints.sqlite"
        self._pending: dict[bytes, list[_Chunk]] = defaultdict(list)
        self._committed_at = time.monotonic()
        with self._explained():
            # The default rollback journal, unlike WAL, also works on a cluster's network file system.
            self._db = sqlite3.connect(self.path, timeout=60, isolation_level=None)
        with self._transaction():
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{self.path}: store format {version} is newer than this sedan reads ({FORMAT_VERSION}); "
                    "upgrade sedan, or choose another --out"
                )
            for statement in itertools.chain(*_MIGRATIONS[version:]):
                self._db.execute(statement)
            if version < FORMAT_VERSION:
                self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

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
        outcomes = outcomes_of(counts, sources)
        trial, message = failure or (None, None)
        units = None if errors is None else _deflate(np.nan_to_num((errors / ERROR_UNIT).round(), nan=-1), "<i8")
        chunk = _Chunk(
            start,
            start + len(counts),
            _deflate(outcomes, "u1"),
            trial,
            message,
            _deflate(counts, "<i4"),
            seconds,
            units,
        )
        self._pending[series].append(chunk)

    def commit_if_due(self) -> None:
        if time.monotonic() - self._committed_at >= COMMIT_SECONDS:
            self.commit()

    def commit(self) -> None:
        if self._pending:
            rows = [(series, *chunk) for series, chunks in self._pending.items() for chunk in chunks]
            with self._transaction():
                self._db.executemany("INSERT OR IGNORE INTO chunks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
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
                fresh = slice(reached - chunk.start, trials - chunk.start)
                with self._explained():
                    outcomes = _inflate(chunk.outcomes, "u1")[fresh]
                    counts = None if chunk.counts is None else _inflate(chunk.counts, "<i4")[fresh]
                    errors = None if chunk.errors is None else _inflate(chunk.errors, "<i8").reshape(-1, 2)[fresh]
                failure = None
                if chunk.failed_trial is not None and chunk.failed_trial < trials:
                    failure = Failure(chunk.failed_trial, chunk.failure or "")
                yield Stretch(outcomes, counts, failure, errors)
                reached += len(outcomes)

    def tally(self, series: bytes, trials: int, sources: Array | None = None) -> Tally:
        return tally_of(self.stretches(series, trials), sources)

    def seconds(self, series: bytes) -> float | None:
        """The best committed time for one trial."""
        with self._explained():
            return self._db.execute("SELECT min(seconds) FROM chunks WHERE series = ?", (series,)).fetchone()[0]

    def close(self) -> None:
        self._db.close()

    def _chunks(self, series: bytes, trials: int) -> Iterator[_Chunk]:
        query = f"SELECT {', '.join(_Chunk._fields)} FROM chunks WHERE series = ? AND start < ?"
        pending = [chunk for chunk in self._pending.get(series, ()) if chunk.start < trials]
        with self._explained():
            stored = map(_Chunk._make, self._db.execute(f"{query} ORDER BY start", (series, trials)))
            yield from heapq.merge(stored, sorted(pending, key=_start), key=_start)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise RunError(
                f"{self.path}: cannot save checkpoints: {error}. Check for a full disk, then repeat the command "
                "to go on from the last checkpoint"
            ) from error
        except (sqlite3.DatabaseError, zlib.error) as error:
            raise InputError(f"{self.path}: the store is damaged ({error}); move it away to start afresh") from error


def _start(chunk: _Chunk) -> int:
    return chunk.start


def _deflate(values: Array, dtype: str) -> bytes:
    return zlib.compress(values.astype(dtype).tobytes(), 1)


def _inflate(stored: bytes, dtype: str) -> Array:
    return np.frombuffer(zlib.decompress(stored), dtype)
