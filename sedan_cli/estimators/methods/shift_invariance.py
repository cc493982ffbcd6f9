"""Estimators for uniform line arrays, whose signal subspace is unchanged by a shift of one sensor."""

import numpy as np

from sedan_cli.estimators import kernels
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.verdict import Verdict, lowest


def issm(data: Decomposition, max_sources: int, normalise: bool) -> Verdict:
    """Wax and Adler (2022): the smallest ‖P₁ − P₂‖²_F between the subspaces of the two shifted blocks A and B."""
    largest = min(data.rank - 1, data.n_sensors - 2)
    u = np.ascontiguousarray(data.eigenvectors, np.complex128)
    scores = kernels.projector_distances((u[:-1].conj().T @ u[1:])[:largest, :largest], u[-1], u[0])
    return lowest(scores / np.arange(1, largest + 1) if normalise else scores, 1, max_sources)


def ester(data: Decomposition, max_sources: int) -> Verdict:
    """The smallest error ‖B − AA⁺B‖₂ of ESPRIT's invariance equation, for k up to K/2."""
    largest = min(data.rank // 2, data.n_sensors - 2)
    u = data.eigenvectors[:, :largest]
    # The first k columns of one QR factor span the first k columns of A, for every k.
    basis = np.linalg.qr(u[:-1], mode="complete").Q
    shifted = basis.conj().T @ u[1:]
    errors = [np.linalg.eigvalsh(shifted[k:, :k].conj().T @ shifted[k:, :k])[-1] for k in range(1, largest + 1)]
    return lowest(np.sqrt(np.maximum(errors, 0)), 1, max_sources)
