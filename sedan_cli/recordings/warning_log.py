"""One file's warnings."""

import re
from collections import Counter

from sedan_cli.base.errors import Warn
from sedan_cli.base.text import plural

MOST_ALIKE = 10
_NUMBERS = r"-?\d+(\.\d+|(, |-)\d+)*"


class WarningLog:
    """Keeps each warning once, and those that differ only in their numbers a few times."""

    def __init__(self, listener: Warn | None = None) -> None:
        self._listener = listener
        self._alike: Counter[str] = Counter()
        self.messages: tuple[str, ...] = ()

    def __call__(self, message: str) -> None:
        kind = re.sub(_NUMBERS, "", message)
        if message in self.messages or self._alike[kind] >= MOST_ALIKE:
            return
        self._alike[kind] += 1
        self.messages += (message,)
        if self._alike[kind] == MOST_ALIKE:
            message += " (more like this are not shown)"
        if self._listener:
            self._listener(message)


class WindowWarnings:
    """Passes on a kind of warning from the first window that has it. Another channel makes another kind."""

    def __init__(self, warn: Warn) -> None:
        self._warn, self._window, self._held_back = warn, 0, 0
        self._first_window: dict[str, int] = {}
        self._said: set[str] = set()

    def __call__(self, message: str) -> None:
        channels = "".join(match[0] for match in re.finditer(f"channels? {_NUMBERS}", message))
        # Singular and plural are of one kind.
        kind = channels + re.sub(rf"{_NUMBERS}|\b(an?|is|are)\b|e?s?\b|\s", "", message)
        if self._first_window.setdefault(kind, self._window) == self._window:
            self._said.add(message)
            self._warn(message)
        elif message not in self._said:
            self._held_back += 1

    def next_window(self) -> None:
        self._window += 1

    def finish(self) -> None:
        if self._held_back:
            self._warn(
                f"not shown: {plural(self._held_back, 'warning')} like these, with other numbers, in later windows"
            )
