"""One file's warnings."""

import re
from collections import Counter

from sedan_cli.base.errors import Warn

MOST_ALIKE = 10


class WarningLog:
    """Keeps each warning once. Over many windows, those that differ only in their numbers are kept a few times."""

    def __init__(self, listener: Warn | None = None) -> None:
        self._listener = listener
        self._alike: Counter[str] = Counter()
        self.messages: tuple[str, ...] = ()

    def __call__(self, message: str) -> None:
        kind = re.sub(r"\d+(, \d+)*", "", message)
        if message in self.messages or self._alike[kind] >= MOST_ALIKE:
            return
        self._alike[kind] += 1
        self.messages += (message,)
        if self._alike[kind] == MOST_ALIKE:
            message += " (more like this are not shown)"
        if self._listener:
            self._listener(message)
