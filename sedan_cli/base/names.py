"""Match names as people type them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from sedan_cli.base.errors import InputError


def fold(name: str) -> str:
    """Drop case, spaces and punctuation, so that ``i.i.d.`` is ``iid``."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def resolve(typed: str, known: Iterable[str], what: str, aliases: Mapping[str, str] | None = None) -> str:
    """The known name that ``typed`` spells, or an error that suggests the nearest."""
    names = list(known)
    if typed in names:
        return typed
    spellings = {fold(alias): name for alias, name in (aliases or {}).items() if name in names}
    spellings |= {fold(name): name for name in names}
    if fold(typed) in spellings:
        return spellings[fold(typed)]
    nearest = difflib.get_close_matches(fold(typed), spellings, n=1)
    suggestion = f"; did you mean '{spellings[nearest[0]]}'?" if nearest else "."
    raise InputError(f"unknown {what} {typed[:60]!r}{suggestion} Choose from: {listed(names, 40) or 'none'}")


def listed(names: Sequence[str], most: int = 20) -> str:
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def natural_order(name: str) -> list[str | int]:
    """A key that puts ch2 before ch10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name))]
