"""What the eigenvalues of white noise look like, which is what a spectrum is measured against."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array


class WhiteNoise(NamedTuple):
    """Each array has an entry for each count k."""

    gaps: Array  # before component k
    edge: Array  # the log of the largest eigenvalue over the mean, once k components are removed
    edge_width: Array  # its Tracy-Widom scale


@lru_cache(maxsize=16)
def white_noise(size: int, length: int) -> WhiteNoise:
    k = np.arange(size)
    root_rows, root_columns = np.sqrt(size - k), np.sqrt(length - k)
    return WhiteNoise(
        gaps=np.append(0, white_gaps(size, length)),
        edge=2 * np.log1p(root_rows / root_columns),
        edge_width=2 * (1 / root_rows + 1 / root_columns) ** (1 / 3) / (root_rows + root_columns),
    )


def white_gaps(size: int, length: int) -> Array:
    """The gaps between the Marchenko-Pastur quantiles of a size × length matrix of white noise."""
    aspect = size / length
    # With eigenvalues 1 + c + 2√c cos φ, the density in φ is smooth: sin²φ over the eigenvalue.
    edges = np.linspace(0, np.pi, 32 * size + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    mass = np.append(0, np.cumsum(np.sin(middles) ** 2 / (1 + aspect + 2 * np.sqrt(aspect) * np.cos(middles))))
    phases = np.interp((np.arange(size) + 0.5) / size, mass / mass[-1], edges)
    return -np.diff(np.log(1 + aspect + 2 * np.sqrt(aspect) * np.cos(phases)))
