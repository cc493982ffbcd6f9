"""Kritchman and Nadler's (2009) sequence of tests on the largest remaining eigenvalue."""

import math
from functools import lru_cache

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.verdict import Verdict

# Shape, scale and shift of the gamma laws that Chiani (2014) fitted to Tracy-Widom's, for real and complex data.
TRACY_WIDOM_GAMMA = {True: (46.446, 0.186054, 9.84801), False: (79.6595, 0.101037, 9.81961)}


def rmt(data: Decomposition, max_sources: int, false_alarm: float) -> Verdict:
    """Accept component k while l_k is too large for noise. Scores are l_k over its threshold, up to the first refusal.

    Both the noise power and the Tracy-Widom law are those of the hypothesis under test, k − 1 sources. Taking them
    from k sources, as is often done, gives many times the stated false-alarm rate on small arrays.
    """
    eigenvalues, samples = data.relative_eigenvalues, data.samples
    largest = min(max_sources, data.rank - 1)
    scores = []
    for k in range(largest):
        limit = _largest_noise_eigenvalue(data.dimensions - k, samples, data.is_real, false_alarm)
        scores.append(eigenvalues[k] / (_noise_power(eigenvalues, k, samples) * limit))
        if scores[-1] <= 1:
            return Verdict(k, np.array(scores), 1, largest)
    return Verdict(largest, np.array(scores), 1, largest)


@lru_cache(maxsize=4096)
def _largest_noise_eigenvalue(dimensions: int, samples: int, is_real: bool, false_alarm: float) -> float:
    """μ + sξ: what white noise's largest eigenvalue, over its measured power, exceeds at the given rate."""
    from scipy.special import gammainccinv

    offset = 0.5 if is_real else 0.0
    root_n, root_p = math.sqrt(samples - offset), math.sqrt(dimensions - offset)
    centre = (root_n + root_p) ** 2 / samples
    scale = (root_n + root_p) * (1 / root_n + 1 / root_p) ** (1 / 3) / samples
    shape, gamma_scale, shift = TRACY_WIDOM_GAMMA[is_real]
    mean = centre + scale * (shape * gamma_scale - shift)
    variance = shape * (scale * gamma_scale) ** 2
    # The measured power rises and falls with the eigenvalue, so their ratio varies less than the eigenvalue does.
    # One dimension's share is left in, since the law is too narrow for very few dimensions.
    shared = mean**2 * (2 if is_real else 1) * (dimensions - 1) / (samples * dimensions**2)
    deviations = (gammainccinv(shape, false_alarm) - shape) / math.sqrt(shape)
    return float(mean + deviations * math.sqrt(max(variance - shared, 0)))


def _noise_power(eigenvalues: Array, k: int, samples: int) -> float:
    """The mean of the weak eigenvalues, plus the noise that the k strong ones have absorbed."""
    strong, weak_sum, remaining = eigenvalues[:k], eigenvalues[k:].sum(), len(eigenvalues) - k
    power = weak_sum / remaining / (1 - k / samples)
    for _ in range(100 if k else 0):
        b = strong + power * (1 - remaining / samples)
        discriminant = b**2 - 4 * strong * power
        if discriminant.min() < 0:  # a component lies inside the noise, and no population value explains it
            break
        rho = (b + np.sqrt(discriminant)) / 2
        # l − ρ, in a form that does not cancel when a source is very strong.
        absorbed = power * (strong / rho - 1 + remaining / samples)
        previous, power = power, (weak_sum + absorbed.sum()) / remaining
        if abs(power - previous) <= 1e-6 * previous:
            break
    return float(power)
