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
    near = [spelling for spelling in spellings if _is_misspelt(fold(typed), spelling)]
    nearest = difflib.get_close_matches(fold(typed), near, n=1, cutoff=0)
    suggestion = f"; did you mean '{spellings[nearest[0]]}'?" if nearest else "."
    raise InputError(f"unknown {what} {typed[:60]!r}{suggestion} Choose from: {listed(names, 40) or 'none'}")


def _is_misspelt(typed: str, name: str) -> bool:
    """A name that merely shares some letters has another meaning, and to suggest it would mislead."""
    start = _shared_start(typed, name)
    end = _shared_start(typed[start:][::-1], name[start:][::-1])
    wrong, right = typed[start : len(typed) - end], name[start : len(name) - end]
    if len(wrong) == 2 and wrong == right[::-1]:
        return True
    # Short names, and names with another first letter, are apart by one letter on purpose: aic, bic, nbic.
    if not start or max(len(typed), len(name)) < 4:
        return False
    return max(len(wrong), len(right)) == 1 or difflib.SequenceMatcher(None, typed, name).ratio() >= 0.85


def _shared_start(one: str, other: str) -> int:
    pairs = list(zip(one, other, strict=False))
    return next((index for index, (a, b) in enumerate(pairs) if a != b), len(pairs))


def listed(names: Sequence[str], most: int = 20) -> str:
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def natural_order(name: str) -> list[str | int]:
    """A key that puts ch2 before ch10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name))]
