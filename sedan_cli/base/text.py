"""Values as people type and read them."""

import hashlib

# What word processors and web pages put in place of a minus or a space.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)


def plain(text: str) -> str:
    return text if text.isascii() else text.translate(_LOOKALIKES)


def cell_text(value: object) -> str:
    """A scene's value as it is written in a CSV or a message."""
    if isinstance(value, tuple):
        return f"[{' '.join(map(cell_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, complex):
        return f"{value.real + 0.0:.15g}{value.imag:+.15g}i" if value.imag else cell_text(value.real)
    if isinstance(value, float):
        return f"{value + 0.0:.15g}"
    return "" if value is None else str(value)


def abridged(value: object, longest: int = 200) -> str:
    """`cell_text`, or for a long list its start and a hash that tells it from others."""
    text = cell_text(value)
    return text if len(text) <= longest else f"{text[:12]}… #{hashlib.sha256(text.encode()).hexdigest()[:6]}"
