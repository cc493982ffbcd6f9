"""Change a setting of the whole process for a while, also from several threads at once."""

import threading
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack


class SharedChange:
    """The first thread to enter makes the change, and the last to leave undoes it.

    If each saved and restored the setting, the one that came second would restore the change for good.
    """

    def __init__(self, change: Callable[[], AbstractContextManager[object]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


NO_WARNINGS = SharedChange(lambda: warnings.catch_warnings(action="ignore"))
