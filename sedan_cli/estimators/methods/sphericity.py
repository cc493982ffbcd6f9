"""John's test of whether the weakest eigenvalues are those of white noise, taken in turn for each count."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from sedan_cli.estimators.method import FALSE_ALARM, Method
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.tails import tail_sums
from sedan_cli.estimators.verdict import Verdict, leading_above_one


def shrinkage(data: Decomposition, max_sources: int, false_alarm: float) -> Verdict:
    """After Huang and others (2015): the first k whose tail has the shrinkage coefficient of white noise.

    That coefficient falls as S₂/S₁² rises, where S₁ and S₂ are the sums of the tail's eigenvalues and of their
    squares. Scores are the excess of S₂/S₁² over that of a flat tail, in units of its threshold.
    """
    eigenvalues, k = data.relative_eigenvalues[:, : data.rank], np.arange(data.rank - 1)
    excess = (tail_sums(eigenvalues**2) / tail_sums(eigenvalues) ** 2)[:, :-1] - 1 / (data.rank - k)
    limits = [_largest_excess(data.dimensions - j, data.samples - j, data.is_real, false_alarm) for j in k.tolist()]
    return leading_above_one(excess / limits, max_sources)


SHRINKAGE = Method(
    "shrinkage",
    shrinkage,
    "Shrinkage coefficient",
    "white Gaussian noise",
    "rebuilt from the idea of Huang and others 2015, with our own threshold; not checked against its paper",
    {"false_alarm": FALSE_ALARM},
    mark="reconstruction",
)


@lru_cache(maxsize=4096)
def _largest_excess(p: int, n: int, is_real: bool, false_alarm: float) -> float:
    """What white noise of p × n exceeds at the given rate, by the Beta law with its exact mean and variance.

    S₂/S₁² is independent of S₁, so its moments are quotients of those of a Wishart matrix's traces.
    """
    from scipy.special import betainccinv

    step = 2 if is_real else 1
    if is_real:
        mean, variance = n * p * (n + p + 1), 4 * n * p * (2 * n**2 + 5 * n * p + 2 * p**2 + 5 * n + 5 * p + 5)
    else:
        mean, variance = n * p * (n + p), 2 * n * p * (2 * n**2 + 5 * n * p + 2 * p**2 + 1)
    # In exact fractions, since the variance of the quotient is a small difference of large terms.
    first = Fraction(mean, n * p * (n * p + step))
    second = first * Fraction(variance + mean**2, mean * (n * p + 2 * step) * (n * p + 3 * step))
    least = Fraction(1, min(p, n))
    share = (first - least) / (1 - least)
    weight = (first - least) * (1 - first) / (second - first**2) - 1
    return float((1 - least) * betainccinv(float(share * weight), float((1 - share) * weight), false_alarm))
