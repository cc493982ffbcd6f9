"""The spectrum again, after snapshots and channels are rescaled, which keeps the signal's rank and reshapes noise.

The noise in a row or column is measured by its ridge leverage, xᴴ(XXᴴ + λI)⁻¹x: a source adds at most 1 to the
leverages' sum however strong it is, so they follow the noise.
"""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.auto.footprints import component_energies
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.linalg import (
    adjoint,
    eigenvalues_of,
    gram_matrix,
    inverse_forms,
    snapshot_energy,
    weighted,
)
from sedan_cli.estimators.spectra.robust import inverse_root

# The leverages' sum, as a share of the rank. It puts the ridge inside the noise, above its weakest directions.
LEVERAGE_SHARE = 2 / 3
# With this many, sampling spreads the eigenvalues less than any real receiver's noise does: more add nothing.
SNAPSHOTS_PER_SENSOR = 1000
# Past this spread of eigenvalues a Gram matrix loses the noise, which is then too weak to need equalising.
WIDEST_SPREAD = 1e12


def equalised(data: Decomposition) -> Array:
    """Return the eigenvalues once snapshots and then channels are evened out, largest first and up to a factor."""
    given = data.eigenvalues
    ridge = np.maximum(given[:, int(LEVERAGE_SHARE * (data.rank - 1))], given[:, 0] / WIDEST_SPREAD)[:, None]
    if data.x is None:
        factor = data.eigenvectors * np.sqrt(given[:, None])
        gram = gram_matrix(factor)
    else:
        factor, gram, ridge = _snapshots_equalised(data, ridge)
    rescaled = eigenvalues_of(_channels_equalised(factor, gram, ridge, data.rank))[:, : data.rank]
    trusted = (rescaled[:, -1:] * WIDEST_SPREAD > rescaled[:, :1]) & (given[:, -1:] * WIDEST_SPREAD > given[:, :1])
    return np.where(trusted, rescaled, given)


def _snapshots_equalised(data: Decomposition, ridge: Array) -> tuple[Array, Array, Array]:
    """Return the rescaled snapshots, their Gram matrix, and the ridge on its scale."""
    most = SNAPSHOTS_PER_SENSOR * data.n_sensors
    x = data.subset(data.snapshots, most)
    length = x.shape[2]
    # The decomposition gives the first leverages.
    leverage = (1 / (data.eigenvalues + ridge)[:, None] @ component_energies(data, most))[:, 0] / length
    weights, ridge = _step(leverage, data.rank), ridge * length
    gram = gram_matrix(x, weights)
    # A loud snapshot hides the others' differences, so a second pass follows.
    if length < data.n_sensors:
        step = _step(_own_leverages(gram, ridge), data.rank)
        return weighted(x, weights * step), _scaled(gram, step), ridge
    weights = weights * _step(weights**2 * _cross_leverages(x, gram, ridge), data.rank)
    return weighted(x, weights), gram_matrix(x, weights), ridge


def _channels_equalised(x: Array, gram: Array, ridge: Array, rank: int) -> Array:
    """Return the Gram matrix after channels are brought to equal power, and then to equal leverage."""
    is_short = x.shape[2] < x.shape[1]
    channels = adjoint(x) if is_short else None
    powers = gram.diagonal(0, 1, 2).real if channels is None else snapshot_energy(channels)
    typical = np.sort(powers)[:, -(rank + 1) // 2, None]
    weights = np.sqrt(typical) * inverse_root(powers)
    if channels is None:
        gram = _scaled(gram, weights)
        return _scaled(gram, _step(_own_leverages(gram, ridge), rank))
    leverage = weights**2 * _cross_leverages(channels, gram_matrix(channels, weights), ridge)
    return gram_matrix(channels, weights * _step(leverage, rank))


def _step(leverage: Array, rank: int) -> Array:
    """Return the factors that even out the leverages. The odds of one follow its energy, so for one it is exact."""
    share = LEVERAGE_SHARE * rank / leverage.shape[1]
    return np.sqrt(share / (1 - share) * np.maximum(1 - leverage, 1e-12) / np.maximum(leverage, 1e-12))


def _own_leverages(gram: Array, ridge: Array) -> Array:
    """Return the leverages of the vectors whose inner products ``gram`` holds."""
    return 1 - ridge * inverse_forms(_loaded(gram, ridge))


def _cross_leverages(x: Array, gram: Array, ridge: Array) -> Array:
    """Return the leverages of the columns of ``x``, where ``gram`` holds the inner products of its rows."""
    return inverse_forms(_loaded(gram, ridge), x)


def _loaded(gram: Array, ridge: Array) -> Array:
    """Return G + λI."""
    loaded = gram.copy()
    diagonal = loaded.reshape(len(gram), -1)[:, :: gram.shape[1] + 1]
    # Never so small a ridge that rounding could make the matrix singular.
    diagonal += ridge + diagonal.real / (10 * WIDEST_SPREAD)
    return loaded


def _scaled(gram: Array, factors: Array) -> Array:
    return gram * (factors[:, None] * factors[..., None])
