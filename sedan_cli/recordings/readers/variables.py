"""A file's arrays, and the names by which users pick them."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from sedan_cli.base.arrays import MAX_SENSORS, Array
from sedan_cli.base.errors import InputError
from sedan_cli.base.text import fold, listed, natural_order, resolve
from sedan_cli.estimators.spectra.validation import is_hermitian
from sedan_cli.recordings.recording import StoredArray, require_fits, shape_text

_NUMBER = re.compile(r"(?:(?<![^\W_])-)?\d+")  # with its sign, but not with a hyphen that joins it to a word


@dataclass(frozen=True, eq=False)
class Variable:
    """A numeric array, of which only the shape has been read so far."""

    name: str
    shape: tuple[int, ...]
    open: Callable[[], StoredArray]
    is_link: bool = False  # another name for one of the others

    @cached_property
    def array(self) -> StoredArray:
        return self.open()

    def values(self) -> Array:
        require_fits(self.shape, self.array.entry_bytes)
        return self.array.corner(max(self.shape, default=1))

    @cached_property
    def sides(self) -> list[int]:
        return sorted(length for length in self.shape if length != 1)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def is_complex(self) -> bool:
        return self.array.corner().dtype.kind == "c"

    @cached_property
    def is_covariance(self) -> bool:
        square = len(self.sides) == 2 and self.sides[0] == self.sides[1] <= MAX_SENSORS
        return square and is_hermitian(self.array.corner(MAX_SENSORS).squeeze())


def named(variables: Sequence[Variable], typed: str) -> list[Variable]:
    """One name, a pattern with * and ?, or several of them with commas between."""
    by_name = {variable.name: variable for variable in variables}
    words = [typed] if typed.strip().strip("/") in by_name else typed.split(",")
    names = (name for word in words for name in _matches(word.strip().strip("/"), by_name))
    return [by_name[name] for name in dict.fromkeys(names)]


def _matches(typed: str, by_name: Mapping[str, Variable]) -> list[str]:
    if typed in by_name:
        return [typed]
    if "*" in typed or "?" in typed:
        pattern = re.escape(typed).replace(r"\*", ".*").replace(r"\?", ".")
        if not (matches := [name for name in by_name if re.fullmatch(pattern, name)]):
            raise InputError(f"no variable matches {typed!r}; it has {described(list(by_name.values()))}")
        return sorted([name for name in matches if not by_name[name].is_link] or matches, key=natural_order)
    # Case and punctuation tell variables apart, so a near match counts only where it is the only one.
    alike = [name for name in by_name if name.casefold() == typed.casefold()]
    alike = alike or [name for name in by_name if fold(name) == fold(typed)]
    if len(alike) > 1:
        raise InputError(
            f"the variable {typed!r} could be any of {', '.join(alike)}; give its exact case and punctuation"
        )
    name = alike[0] if alike else resolve(typed, by_name, "variable")
    if _NUMBER.findall(name) != _NUMBER.findall(typed):
        raise InputError(f"unknown variable {typed!r}; did you mean {name!r}?")
    return [name]


def families(variables: Sequence[Variable]) -> dict[tuple[str, tuple[int, ...]], list[Variable]]:
    """Those of one shape whose names differ only in a number, by the pattern that takes them all."""
    families = defaultdict(list)
    for variable in variables:
        families[re.sub(r"\d+", "*", variable.name), variable.shape].append(variable)
    return families


def described(variables: Sequence[Variable]) -> str:
    """The largest first, and a long family as one entry."""
    entries, own = [], [variable for variable in variables if not variable.is_link] or variables
    for (_, shape), family in sorted(families(own).items(), key=lambda item: -len(item[1]) * item[1][0].size):
        names = sorted((variable.name for variable in family), key=natural_order)
        if len(names) > 4:
            entries.append(f"{names[0]} … {names[-1]} ({len(names)} of {shape_text(shape)})")
        else:
            entries += (f"{name} ({shape_text(shape)})" for name in names)
    return listed(entries)
