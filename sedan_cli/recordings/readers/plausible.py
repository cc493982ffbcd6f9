"""Tell the snapshots from the other variables that are saved beside them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from sedan_cli.base.errors import InputError
from sedan_cli.estimators.spectra.channels import is_ramp
from sedan_cli.recordings.options import ReadOptions
from sedan_cli.recordings.orientation import axes_holding
from sedan_cli.recordings.readers.variables import Variable, described, families


def plausible(variables: Sequence[Variable], options: ReadOptions) -> Variable:
    arrays = [variable for variable in variables if len(variable.sides) > 1 and variable.size]
    if not arrays and len(vectors := [variable for variable in variables if _is_complex_vector(variable)]) == 1:
        return vectors[0]  # one snapshot, or one time series
    if len(arrays) > 1:
        arrays = [variable for variable in arrays if axes_holding(variable.shape, options.sensors or 0)] or arrays
        arrays = without_companions(arrays, options, variables)
        largest_cube = max((variable.size for variable in arrays if len(variable.sides) > 2), default=0)
        arrays = [variable for variable in arrays if len(variable.sides) > 2 or variable.size > largest_cube]
    larger = list(_larger_vectors(arrays[0], variables, options)) if len(arrays) == 1 else []
    if len(arrays) == 1 and not larger:
        return arrays[0]
    candidates = [*larger, *arrays] if arrays else variables
    problem = "several variables could be the data" if arrays else "no variable is a matrix"
    family = max(families(candidates).items(), key=lambda item: len(item[1]))
    together = f", or --variable '{family[0][0]}' if those are parts of one capture" if len(family[1]) > 1 else ""
    raise InputError(f"{problem}: {described(candidates)}; choose with --variable{together}")


def without_companions(
    arrays: Sequence[Variable], options: ReadOptions, beside: Sequence[Variable] = ()
) -> list[Variable]:
    """Without the positions and covariances that are saved with the data, unless there is nothing else."""
    sides_with: dict[int, set[tuple[int, ...]]] = defaultdict(set)
    for variable in beside or arrays:
        for length in variable.sides:
            sides_with[length].add(tuple(variable.sides))
    kept = [variable for variable in arrays if not _looks_like_positions(variable, sides_with)] or list(arrays)
    if len(kept) == 1:
        return kept
    return [variable for variable in kept if variable.is_covariance == options.covariance] or kept


def _larger_vectors(chosen: Variable, variables: Sequence[Variable], options: ReadOptions) -> Iterator[Variable]:
    """Those that hold more than it does, alone or with others of their length, and so may be the data."""
    if options.covariance and chosen.is_covariance:
        return
    by_length = defaultdict(list)
    for variable in variables:
        if len(variable.sides) == 1 and not (variable.size > chosen.size / 64 and _is_axis(variable)):
            by_length[variable.size].append(variable)
    for length, vectors in by_length.items():
        is_ruled_out = (
            options.sensors not in (None, len(vectors)) and options.sensors in chosen.sides and chosen.sides[0] > 3
        )
        if length * len(vectors) > chosen.size and not is_ruled_out:
            yield from vectors


def _is_complex_vector(variable: Variable) -> bool:
    return len(variable.sides) == 1 and variable.size > 0 and variable.is_complex


def _is_axis(vector: Variable) -> bool:
    """True for times, frequencies and the like, which rise in equal steps."""
    return is_ramp(vector.array.corner(32).ravel(), 4)


def _looks_like_positions(variable: Variable, sides_with: Mapping[int, set[tuple[int, ...]]]) -> bool:
    """Two or three real coordinates for each sensor of some other array. ``sides_with`` has those by a side."""
    if len(variable.sides) != 2 or variable.sides[0] > 3:
        return False
    sensors = variable.sides[1]
    others = (sides for sides in sides_with[sensors] if list(sides) != variable.sides)
    # The sensors must not be that array's longest side, or three real channels beside their time axis would match.
    fits = any(len(sides) > 1 and (sensors <= 512 or sensors < sides[-1]) for sides in others)
    return fits and not variable.is_complex
