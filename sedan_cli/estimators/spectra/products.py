"""Products over snapshots, taken a block at a time so that a long capture is never copied whole.

As in NumPy's ``linalg``, each function takes one matrix or a stack of them.
"""

from collections.abc import Iterator

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.spectra.validation import as_double

# A block of this many entries stays in cache.
BLOCK_ENTRIES = 1 << 15


def adjoint(x: Array) -> Array:
    return x.conj().mT


def squared(values: Array) -> Array:
    """The squared modulus of each entry."""
    return (values * values.conj()).real


def weighted(x: Array, weights: Array | None) -> Array:
    return as_double(x) if weights is None else as_double(x) * weights[..., None, :]


def blocks(x: Array, weights: Array | None = None) -> Iterator[Array]:
    """Runs of consecutive snapshots in double precision, each snapshot times its weight."""
    sensors, snapshots = x.shape[-2:]
    width = max(BLOCK_ENTRIES // sensors, 8 * sensors)
    for start in range(0, snapshots, width):
        columns = slice(start, start + width)
        yield weighted(x[..., columns], None if weights is None else weights[..., columns])


def gram_matrix(x: Array, weights: Array | None = None) -> Array:
    """The smaller of XᴴX and XXᴴ."""
    if x.shape[-1] < x.shape[-2]:
        x = weighted(x, weights)
        return adjoint(x) @ x
    products = (block @ adjoint(block) for block in blocks(x, weights))
    return sum(products, start=next(products))


def snapshot_energy(x: Array, whitener: Array | None = None) -> Array:
    """Each column's squared norm, or that of ``whitener`` times it."""
    norms = [_squared_norms(block if whitener is None else whitener @ block) for block in blocks(x)]
    return np.concatenate(norms, axis=-1)


def _squared_norms(x: Array) -> Array:
    if x.dtype.kind != "c":
        return np.einsum("...mn,...mn->...n", x, x)
    if x.strides[-2] == x.itemsize:
        parts = x.mT.view(np.float64)
        return np.einsum("...nm,...nm->...n", parts, parts)
    parts = (x if x.strides[-1] == x.itemsize else x.copy()).view(np.float64)
    squares = np.einsum("...mn,...mn->...n", parts, parts)
    return squares[..., ::2] + squares[..., 1::2]
