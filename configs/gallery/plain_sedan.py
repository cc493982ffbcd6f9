"""Algorithm 1 of the SEDAN paper (arXiv 2409.06563), written plainly, to copy and change. It gives `sedan`'s counts.

sedan run configs/case3.yaml --plugin configs/gallery/plain_sedan.py --trials 20 --out mine
"""

import numpy as np

from sedan_cli import Observation, estimator


def angles(z: np.ndarray) -> np.ndarray:
    """Return the angle between each two columns: equation (2)."""
    unit = z / np.linalg.norm(z, axis=0)
    cosines = (unit.conj().T @ unit).real
    return np.arccos(np.clip(cosines[np.triu_indices(z.shape[1], 1)], -1, 1))


def distance(a: np.ndarray, b: np.ndarray) -> float:
    """Return the Bhattacharyya distance between normal distributions fitted to two sets of angles: equation (1)."""
    var_a, var_b = a.var(ddof=1), b.var(ddof=1)
    shift = (a.mean() - b.mean()) ** 2 / (4 * (var_a + var_b))
    return shift + np.log((var_a + var_b) / (2 * np.sqrt(var_a * var_b))) / 2


@estimator("plain-sedan", assumes="at least one source; sources of comparable power; any steady noise")
def plain_sedan(data: Observation, max_sources: int) -> tuple[int, np.ndarray]:
    """Remove the strongest components one by one, and count those after which the angles stop changing."""
    x, u = data.x, data.eigenvectors
    residuals = [x - u[:, :k] @ (u[:, :k].conj().T @ x) for k in range(len(data.eigenvalues))]
    sets = [angles(z) for z in residuals]
    eta = np.array([distance(sets[k], sets[k - 1]) for k in range(1, len(sets))])
    drops = eta[:-1] - eta[1:]
    return 1 + int(np.argmax(drops[:max_sources])), eta
