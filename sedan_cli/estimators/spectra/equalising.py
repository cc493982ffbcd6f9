"""Rescale snapshots until each carries the same amount of noise.

Scaling columns keeps the signal's rank and turns impulsive noise into steady noise. The amount is measured by ridge
leverage, xᴴ(XXᴴ + λI)⁻¹x: a source adds at most 1 to the leverages' sum however strong it is, so they follow the noise.
"""

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.products import gram_matrix, snapshot_energy
from sedan_cli.estimators.spectra.robust import inverse_root

# The leverages' sum, as a share of the rank. It puts the ridge inside the noise, above its weakest directions.
LEVERAGE_SHARE = 2 / 3
PASSES = 4
# With this many, sampling spreads the eigenvalues less than the slope that `auto` allows any floor: more add nothing.
SNAPSHOTS_PER_SENSOR = 1000
# Past this spread of eigenvalues a Gram matrix loses the noise, which is then too weak to need equalising.
WIDEST_SPREAD = 1e12


def equalised_spectrum(data: Decomposition) -> Array:
    """The eigenvalues after equalising, largest first and up to a common factor."""
    if data.x is None:
        return data.eigenvalues
    x = data.subset(data.x, SNAPSHOTS_PER_SENSOR * data.n_sensors)
    weights = inverse_root(snapshot_energy(x))
    gram = gram_matrix(x, weights)
    spectrum = _spectrum(gram, data.rank)
    ridge = spectrum[:, int(LEVERAGE_SHARE * (data.rank - 1)), None]
    has_noise = ridge * WIDEST_SPREAD > spectrum[:, :1]
    ridge = np.where(has_noise, ridge, spectrum[:, :1])
    share = LEVERAGE_SHARE * data.rank / x.shape[2]
    for _ in range(PASSES):
        leverage = _leverages(x, weights, gram, ridge)
        # The odds of a leverage are in proportion to its snapshot's energy, so this step is exact for one snapshot.
        weights *= np.sqrt(share / (1 - share)) * inverse_root(leverage / np.maximum(1 - leverage, 1e-6))
        gram = gram_matrix(x, weights)
    spectrum = _spectrum(gram, data.rank)
    return np.where(has_noise & (spectrum[:, -1:] * WIDEST_SPREAD > spectrum[:, :1]), spectrum, data.eigenvalues)


def _spectrum(gram: Array, rank: int) -> Array:
    return np.linalg.eigvalsh(gram)[:, ::-1][:, :rank]


def _leverages(x: Array, weights: Array, gram: Array, ridge: Array) -> Array:
    loaded = gram + ridge[..., None] * np.eye(gram.shape[1])
    if x.shape[2] < x.shape[1]:
        return 1 - ridge * np.linalg.inv(loaded).diagonal(axis1=1, axis2=2).real
    return weights**2 * snapshot_energy(x, np.linalg.inv(np.linalg.cholesky(loaded)))
