"""Find the snapshots among a file's variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sedan_cli.errors import InputError
from sedan_cli.estimators.spectra.validation import is_hermitian
from sedan_cli.names import resolve
from sedan_cli.recordings.recording import MAX_SENSORS, ReadOptions, StoredMatrix, shape_text


@dataclass(frozen=True)
class Variable:
    """A numeric array, of which only the shape has been read so far."""

    name: str
    shape: tuple[int, ...]
    open: Callable[[], StoredMatrix]

    @cached_property
    def matrix(self) -> StoredMatrix:
        return self.open()

    @property
    def sides(self) -> list[int]:
        return sorted(length for length in self.shape if length != 1)

    @cached_property
    def is_covariance(self) -> bool:
        square = self.sides[0] == self.sides[1] <= MAX_SENSORS
        return square and is_hermitian(self.matrix.fetch(slice(None), slice(None)))

    def __str__(self) -> str:
        return f"{self.name} ({shape_text(self.shape)})"


def choose(variables: Sequence[Variable], options: ReadOptions) -> StoredMatrix:
    if not variables:
        raise InputError("it holds no numeric array")
    if options.variable is not None:
        chosen, why = _named(variables, options.variable), ""
    elif len(variables) == 1:
        chosen, why = variables[0], ""
    else:
        candidates = _plausible(variables, options)
        if len(candidates) != 1:
            problem = "several variables could be the data" if candidates else "no variable is a matrix"
            listed = ", ".join(map(str, (candidates or variables)[:30]))
            raise InputError(f"{problem}: {listed}; choose with --variable")
        chosen, why = candidates[0], f" (the one plausible matrix among {len(variables)} variables)"
    matrix = chosen.matrix
    return replace(matrix, description=f"{matrix.description}, variable '{chosen.name}'{why}", variable=chosen.name)


def _named(variables: Sequence[Variable], typed: str) -> Variable:
    by_name = {variable.name: variable for variable in variables}
    typed = typed.strip("/")
    # Case tells variables apart, so a near match counts only where it is the only one.
    alike = [name for name in by_name if name.casefold() == typed.casefold()]
    if typed not in by_name and len(alike) > 1:
        raise InputError(f"the variable {typed!r} could be any of {', '.join(alike)}; mind the case")
    return by_name[resolve(typed, by_name, "variable")]


def _plausible(variables: Sequence[Variable], options: ReadOptions) -> list[Variable]:
    matrices = [variable for variable in variables if len(variable.sides) == 2 and variable.sides[0] > 1]
    filters: list[Callable[[Variable], bool]] = [
        lambda variable: options.sensors in variable.sides,
        lambda variable: not _looks_like_positions(variable, variables),
        lambda variable: variable.is_covariance == options.covariance,
    ]
    for keep in filters:
        if len(matrices) > 1:
            matrices = list(filter(keep, matrices)) or matrices
    if len(matrices) == 1 and any(len(variable.sides) > 2 for variable in variables):
        # A lone thin table beside a data cube is more likely its positions than the data.
        return [] if _looks_like_positions(matrices[0], variables) else matrices
    return matrices


def _looks_like_positions(variable: Variable, variables: Sequence[Variable]) -> bool:
    """Two or three real coordinates for each sensor of some larger array."""
    coordinates, sensors = variable.sides
    larger = [other for other in variables if sensors in other.sides and other.sides != variable.sides]
    # The sensors must not be that array's longest side, or three real channels beside their time axis would match.
    fits = any(len(other.sides) > 1 and (sensors <= 512 or sensors < other.sides[-1]) for other in larger)
    return coordinates <= 3 and fits and variable.matrix.fetch(slice(1), slice(1)).dtype.kind != "c"
