"""Where the sensors are, and the lags that their pairs span."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError

# How far from its grid point a sensor may lie, in steps of the grid. It allows for positions that were rounded.
GRID_TOLERANCE = 0.02


def as_points(positions: ArrayLike) -> Array:
    """Turn a caller's x, or (x, y), for each sensor into sensors × (x, y)."""
    try:
        points = np.asarray(positions).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError("positions must be real numbers: x, or (x, y), for each sensor") from error
    if points.ndim == 2 and 1 in points.shape:  # a MATLAB vector
        points = points.ravel()
    if points.ndim == 1:
        points = np.column_stack([points, np.zeros_like(points)])
    if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
        raise InputError("positions must be finite numbers: x, or (x, y), for each sensor")
    return points


@dataclass(frozen=True, eq=False)
class Layout:
    points: Array  # sensors × (x, y), in wavelengths

    @classmethod
    def line(cls, sensors: int, spacing: float = 0.5) -> "Layout":
        return cls.of(np.arange(sensors) * spacing, sensors)

    @classmethod
    def of(cls, positions: ArrayLike, sensors: int) -> "Layout":
        points = as_points(positions)
        if len(points) != sensors:
            raise InputError(f"there are {len(points)} positions for {sensors} sensors")
        return cls(points)

    @property
    def is_uniform_line(self) -> bool:
        steps = np.diff(self.points, axis=0)
        return bool(np.abs(steps - steps.mean(axis=0)).max() < GRID_TOLERANCE * np.linalg.norm(steps.mean(axis=0)))

    @cached_property
    def grid(self) -> Array:
        """Each sensor's index on the grid whose step is the distance of the closest two."""
        offsets = self.points - self.points[0]
        farthest = offsets[np.linalg.norm(offsets, axis=1).argmax()]
        along = offsets @ farthest / (np.linalg.norm(farthest) or 1)
        order = along.argsort()
        gaps = np.diff(along[order])
        if gaps.min() <= 1e-9 * gaps.max():
            first, second = sorted(order[gaps.argmin() :][:2] + 1)
            raise InputError(f"sensors {first} and {second} are in the same place, or the sensors are not along a line")
        index = np.append(0, np.rint(gaps / gaps.min()).astype(int).cumsum())[order.argsort()]
        step = (self.points[order[-1]] - self.points[order[0]]) / index.max()
        errors = np.linalg.norm(self.points - self.points[order[0]] - np.outer(index, step), axis=1)
        if errors.max() > GRID_TOLERANCE * np.linalg.norm(step):
            raise InputError(
                f"the sensors are not on a uniform grid along a line: sensor {errors.argmax() + 1} (counting from 1) "
                f"is {errors.max():.2g} wavelengths off the nearest, whose step is {np.linalg.norm(step):.3g}"
            )
        return index

    @cached_property
    def lags(self) -> int:
        """The first lag L on the grid that no pair of sensors has; 0 where there is no grid."""
        if self.is_uniform_line:
            return len(self.points)
        try:
            spanned = np.unique(np.abs(np.subtract.outer(self.grid, self.grid)))
        except InputError:
            return 0
        return int((spanned == np.arange(len(spanned))).sum())
