"""The compiled running sums behind ADLLS and LS-MDL."""

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.compiled import compiled


@compiled("float64[::1](float64[:], int64, float64)")
def shrinkage_coefficients(eigenvalues: Array, samples: int, loading: float) -> Array:
    """α_k = (S₂ + S₁²) / ((N + 1)(S₂ − S₁²/(M − k))) of each tail, after ``loading`` times the mean is added to all.

    It is very large where the tail is flat.
    """
    load = loading * eigenvalues.mean()
    alpha = np.empty(len(eigenvalues))
    mean = spread = 0.0
    for n in range(1, len(eigenvalues) + 1):
        # Welford's update, in which the spread of a nearly flat tail does not cancel.
        step = eigenvalues[-n] - mean
        mean += step / n
        spread += step * step * (n - 1) / n
        # S₂ + S₁² is the spread plus n(n + 1) times the squared mean.
        alpha[-n] = (n * (n + 1) * (mean + load) ** 2 / max(spread, 1e-200) + 1) / (samples + 1)
    return alpha
