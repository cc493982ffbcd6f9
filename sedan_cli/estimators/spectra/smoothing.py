"""Forward-backward averaging and spatial smoothing, which separate coherent sources on a uniform line array."""

import numpy as np

from sedan_cli.base.errors import InputError
from sedan_cli.base.limits import MAX_SENSORS
from sedan_cli.base.positions import Layout
from sedan_cli.estimators.spectra.decomposing import UnlikeTrialsError, decompose_covariance, decompose_stack
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.products import adjoint


def smoothed(data: Decomposition, subarrays: int, forward_backward: bool) -> Decomposition:
    """Average over ``subarrays`` shifted subarrays and, if asked, over their conjugate mirror images."""
    if subarrays == 1 and not forward_backward:
        return data
    return data.shared(("smoothed", subarrays, forward_backward), lambda: _smooth(data, subarrays, forward_backward))


def _smooth(data: Decomposition, subarrays: int, forward_backward: bool) -> Decomposition:
    length = data.n_sensors - subarrays + 1
    if length < 2:
        raise InputError(f"{data.n_sensors} sensors are too few for smoothing over {subarrays} subarrays")
    if length * subarrays > MAX_SENSORS**2:
        raise InputError(f"{subarrays} subarrays of {length} are too many to decompose; smooth over fewer")
    mirrors = 2 if forward_backward else 1
    # Any factor of the covariance will do in place of the snapshots.
    factor = data.x if data.x is not None else data.eigenvectors * np.sqrt(data.eigenvalues[:, None])
    parts = [factor[:, start : start + length] for start in range(subarrays)]
    if forward_backward:
        parts += [part[:, ::-1].conj() for part in parts]
    stacked = np.concatenate(parts, axis=2)
    if data.x is not None:
        (_, result), *others = decompose_stack(stacked, data.vectors is not None)
        if others:
            raise UnlikeTrialsError
    else:
        columns = data.n_snapshots and data.n_snapshots * subarrays * mirrors
        result = decompose_covariance(stacked[0] @ adjoint(stacked[0]), columns)
    # Subarrays share their noise, so they add no snapshots. A mirrored complex covariance is unitarily equivalent
    # to a real one of twice the snapshots.
    result.independent_snapshots = data.n_snapshots
    result.is_mirrored = forward_backward and not data.is_real
    result.positions = data.positions and Layout(data.positions.points[:length])
    result.is_smoothed = True
    result.is_real = data.is_real or forward_backward
    return result
