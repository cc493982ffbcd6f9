"""The checkpoint store: every finished trial's outcome, in SQLite.

A series is one estimator on one scene with one seed. Its chunks may overlap, as when two runs share a folder; a
trial always has the same outcome, so reading takes each trial once and nothing is counted twice.
"""

import hashlib
import heapq
import sqlite3
import time
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sedan_cli.config.contenders import Contender
from sedan_cli.errors import InputError, RunError
from sedan_cli.experiment.batch import Failure, Outcome
from sedan_cli.files import make_folder, write_text
from sedan_cli.scenes.scene import DRAW_VERSION, Scene

FORMAT_VERSION = 1
COMMIT_SECONDS = 1.0
_SCHEMA = """
CREATE TABLE chunks (
    series BLOB NOT NULL,
    start INTEGER NOT NULL,
    stop INTEGER NOT NULL,
    outcomes BLOB NOT NULL,  -- one byte a trial, deflated
    failed_trial INTEGER,
    failure TEXT,
    PRIMARY KEY (series, start, stop)
) WITHOUT ROWID
"""


class _Chunk(NamedTuple):
    start: int
    stop: int
    outcomes: bytes
    failed_trial: int | None
    failure: str | None


@dataclass(frozen=True)
class Tally:
    correct: int
    under: int
    over: int
    failed: int
    first_failure: Failure | None

    @property
    def trials(self) -> int:
        return self.correct + self.under + self.over + self.failed


def series_key(scene: Scene, seed: int, contender: Contender) -> bytes:
    return hashlib.sha256(f"{DRAW_VERSION} {scene.identity} {seed} {contender.key}".encode()).digest()[:16]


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
            if version == 0:
                self._db.execute(_SCHEMA)
                self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            elif version != FORMAT_VERSION:
                raise InputError(
                    f"{self.path}: store format {version} is newer than this sedan reads ({FORMAT_VERSION}); "
                    "upgrade sedan, or choose another --out"
                )

    def add(self, series: bytes, start: int, outcomes: bytes | bytearray, failure: Failure | None) -> None:
        chunk = _Chunk(start, start + len(outcomes), zlib.compress(outcomes), *(failure or (None, None)))
        self._pending[series].append(chunk)

    def commit_if_due(self) -> None:
        if time.monotonic() - self._committed_at >= COMMIT_SECONDS:
            self.commit()

    def commit(self) -> None:
        if self._pending:
            rows = [(series, *chunk) for series, chunks in self._pending.items() for chunk in chunks]
            with self._transaction():
                self._db.executemany("INSERT OR IGNORE INTO chunks VALUES (?, ?, ?, ?, ?, ?)", rows)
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

    def tally(self, series: bytes, trials: int) -> Tally:
        """The outcomes of the first ``trials`` trials, or of as many as are stored without a gap."""
        counts = dict.fromkeys(Outcome, 0)
        reached, failure = 0, None
        for chunk in self._chunks(series, trials):
            if chunk.start > reached or chunk.stop <= reached:
                continue
            with self._explained():
                fresh = zlib.decompress(chunk.outcomes)[reached - chunk.start : trials - chunk.start]
            for outcome in Outcome:
                counts[outcome] += fresh.count(outcome)
            reached += len(fresh)
            if failure is None and chunk.failed_trial is not None and chunk.failed_trial < trials:
                failure = Failure(chunk.failed_trial, chunk.failure or "")
        correct, under, over, failed = counts.values()
        return Tally(correct, under, over, failed, failure)

    def close(self) -> None:
        self._db.close()

    def _chunks(self, series: bytes, trials: int) -> Iterator[_Chunk]:
        query = "SELECT start, stop, outcomes, failed_trial, failure FROM chunks WHERE series = ? AND start < ?"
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
