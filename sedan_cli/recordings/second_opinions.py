"""What the other estimators say of the same snapshots."""

from contextlib import suppress
from typing import NamedTuple

from sedan_cli.base.compiled import compiling_only_if_worthwhile
from sedan_cli.base.errors import InputError
from sedan_cli.estimators.deciding import decide
from sedan_cli.estimators.method import COMMON_OPTIONS, smooths
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.estimators.spectra.angles import subset_note
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.recordings.counter import Counted
from sedan_cli.recordings.request import Request

# The second opinions that are worth a reader's time: they rest on different assumptions.
USEFUL_OTHERS = ("auto", "sedan", "growth-ratio", "ratio", "mdl", "issm", "coarray", "paths")


class SecondOpinions(NamedTuple):
    counts: dict[str, int]
    notes: tuple[str, ...] = ()


def ask_others(counted: Counted, request: Request, everyone: bool) -> SecondOpinions:
    """All that apply to these data, or a useful few."""
    data, exact = counted.data, request.counting.exact
    counts: dict[str, int] = {}
    if data is None:
        return SecondOpinions(counts)
    geometries = _known_geometries(data, request)
    for name in BUILT_IN if everyone else USEFUL_OTHERS:
        method = BUILT_IN[name]
        if method is request.method or method.geometry not in (None, *geometries):
            continue
        given = {option: request.settings[option] for option in COMMON_OPTIONS}
        if "exact" in method.options:
            given["exact"] = exact
        with suppress(InputError), compiling_only_if_worthwhile():
            counts[name] = int(decide(data, method, method.settings(given)).counts[0])
    if "sedan" not in counts or data.noise_free:
        return SecondOpinions(counts)
    unsaid = [note for note in subset_note(data, exact) if note not in counted.estimate.notes]
    return SecondOpinions(counts, tuple(f"for sedan, {note}" for note in unsaid))


def _known_geometries(data: Decomposition, request: Request) -> tuple[str, ...]:
    """None, unless the user has said something of the array."""
    if not (request.describes_the_array or request.method.geometry or smooths(request.settings)):
        return ()
    return ("any", "grid", "line") if data.layout.is_uniform_line else ("any", "grid")
