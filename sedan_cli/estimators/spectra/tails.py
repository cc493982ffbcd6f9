"""Running sums over the weak end of each spectrum."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import compiled


def tail_sums(values: Array) -> Array:
    """Sum each row from entry k on, for every k, adding from the small end."""
    return np.add.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


@compiled("float64[:, ::1](float64[:, :], int64, float64)")
def shrinkage_coefficients(spectra: Array, samples: int, loading: float) -> Array:
    """Return α_k = (S₂ + S₁²) / ((N + 1)(S₂ − S₁²/(M − k))) of each tail, with ``loading`` times the mean added.

    It is very large where the tail is flat.
    """
    alpha = np.empty(spectra.shape)
    for trial, eigenvalues in enumerate(spectra):
        load = loading * eigenvalues.mean()
        mean = spread = 0.0
        for n in range(1, len(eigenvalues) + 1):
            # Welford's update, in which the spread of a nearly flat tail does not cancel.
            step = eigenvalues[-n] - mean
            mean += step / n
            spread += step * step * (n - 1) / n
            # S₂ + S₁² is the spread plus n(n + 1) times the squared mean.
            alpha[trial, -n] = (n * (n + 1) * (mean + load) ** 2 / max(spread, 1e-200) + 1) / (samples + 1)
    return alpha
