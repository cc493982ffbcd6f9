"""Share a store between runs: wait for each other's locks, and refuse a file system that has none."""

import errno
import sqlite3
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sedan_cli.base.errors import RunError
from sedan_cli.base.progress import aside

NO_LOCKS = "Its file system has no file locks, which the store needs; choose an --out on another, such as a local disk"
# SQLite itself waits only this long at a time, since Ctrl-C goes unnoticed meanwhile.
STEP_SECONDS = 0.25
SILENT_SECONDS, LONGEST_WAIT_SECONDS = 3.0, 60.0


class Connection(sqlite3.Connection):
    """Waits for a lock in short steps, and says why if that takes long."""

    path: Path

    def execute(self, sql: str, parameters: Any = (), /) -> sqlite3.Cursor:
        began, is_announced = time.monotonic(), False
        while True:
            try:
                return super().execute(sql, parameters)
            except sqlite3.OperationalError as error:
                waited = time.monotonic() - began
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or waited >= LONGEST_WAIT_SECONDS:
                    raise
                if waited >= SILENT_SECONDS and not is_announced:
                    aside(f"waiting for {self.path}, which another program holds locked")
                    is_announced = True

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Write all or nothing. The lock is taken at the start, so that nothing after it has to wait."""
        with self:
            self.execute("BEGIN EXCLUSIVE")
            yield


def connect(path: Path) -> Connection:
    # The default rollback journal, unlike WAL, also works on a cluster's network file system.
    db = sqlite3.connect(path, timeout=STEP_SECONDS, isolation_level=None, factory=Connection)
    db.path = path
    db.text_factory = lambda stored: stored.decode(errors="replace")
    return db


def require_file_locks(probe: Path) -> None:
    """Try a lock on a file beside the store. SQLite takes a lack of locks for a busy store or a failing disk."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        with probe.open("rb") as file:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise RunError(f"{probe.parent}: cannot save checkpoints: {error.strerror}. {NO_LOCKS}") from error
