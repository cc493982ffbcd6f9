"""Write to a console whose code page lacks some of the characters."""

import codecs
import io
import sys
import unicodedata

_IN_ASCII = {
    "−": "-",
    "–": "-",
    "×": "x",
    "≥": ">=",
    "≤": "<=",
    "≈": "~",
    "…": "...",
    "°": " deg",
    "√": "sqrt",
    "±": "+/-",
}
_HANDLER = "sedan-spell-out"


def spell_out_missing_characters() -> None:
    codecs.register_error(_HANDLER, _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def write_data_in_utf8() -> None:
    """Write stdout in UTF-8, unless it is a terminal.

    A table that goes to a file or a program keeps users' text whole, as the files that we write do.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=_HANDLER)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    """Spell a Greek letter by its name, and a character with no plain form by its code, so that nothing is lost."""
    plain, name = unicodedata.normalize("NFKC", character), unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER") and " WITH " not in name:
        return name.split()[-1].lower().replace("lamda", "lambda")
    return _IN_ASCII.get(character) or (plain if plain.isascii() else ascii(character)[1:-1])
