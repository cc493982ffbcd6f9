"""Running sums over a spectrum, shared by the eigenvalue methods."""

import numpy as np

from sedan_cli.arrays import Array


def tail_sums(values: Array) -> Array:
    """Entry k is the sum of ``values[k:]``, added from the small end."""
    return np.add.accumulate(values[::-1])[::-1]
