"""Break a title into lines where a reader would."""

import re
import textwrap

_HELD = "\0"  # a space that no line ends at
# The narrowest first, since a wider span holds the spaces of those inside it.
_SPANS = (
    r"[^ ]+ (dB|λ|trials)[,;.]?(?= |$)",
    r"[^ ]+ = [^ ]+",
    r"[^ ]*\[[^\]]*\][^ ]*",
    r"[^ ]([^,;\[]|\[[^\]]*\]|[,;](?! ))*[,;]?",  # a clause
)


def wrapped(text: str, letters: int) -> str:
    """Between clauses where they fit on a line, not inside "SNR = 0 dB" where that does, and never inside $…$."""
    held = re.sub(r"\$[^$]*\$", lambda found: found[0].replace(" ", _HELD), text)
    for span in _SPANS:
        held = re.sub(span, lambda found: found[0].replace(" ", _HELD) if len(found[0]) <= letters else found[0], held)
    lines = textwrap.fill(held, letters, break_on_hyphens=False, break_long_words="$" not in text)
    return lines.replace(_HELD, " ")
