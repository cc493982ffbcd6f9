"""John's test of whether the weakest eigenvalues are those of white noise, taken in turn for each count."""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

import numpy as np

from sedan_cli.estimators.method import FALSE_ALARM, Method
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.tails import tail_sums
from sedan_cli.estimators.verdict import Verdict, leading_above_one


def shrinkage(data: Decomposition, max_sources: int, false_alarm: float) -> Verdict:
    """Choose the first k from 0 to K − 1 whose tail has the shrinkage coefficient of white noise.

        S₂/S₁² − 1/(K − k) ≤ threshold

    The coefficient falls as S₂/S₁² rises, so this is John's sphericity test. Scores are the left side in units of the
    threshold, which follows from ``false_alarm``. Source: our reconstruction of the idea of Huang and others (2015).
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
    """Return what white noise of p × n exceeds at the given rate, by the scaled Beta law with three exact moments.

    The fractions are exact, since the spread of S₂/S₁² is a small difference of large terms.
    """
    from scipy.special import betainccinv

    first, second, third = _moments(p, n, is_real)
    # For 1 − S₂/S₁² = scale · Beta(a, total − a), moment j + 1 over moment j is scale · (a + j)/(total + j).
    moments = [Fraction(1), 1 - first, 1 - 2 * first + second, 1 - 3 * first + 3 * second - third]
    ratios = [higher / lower for lower, higher in pairwise(moments)]
    total = 2 * (ratios[1] - ratios[2]) / (ratios[0] - 2 * ratios[1] + ratios[2])
    scale = ratios[1] * (total + 1) - ratios[0] * total
    a = ratios[0] * total / scale
    least = 1 - scale - Fraction(1, min(p, n))
    return float(least) + float(scale) * betainccinv(float(total - a), float(a), false_alarm)


def _moments(p: int, n: int, is_real: bool) -> list[Fraction]:
    """Return three moments of S₂/S₁².

    It is independent of S₁, so each is a quotient of the moments of a Wishart matrix's traces.
    """
    size, sides = n * p, n + p
    if is_real:
        mean = size * (sides + 1)
        variance = 4 * size * (2 * sides**2 + size + 5 * sides + 5)
        third_cumulant = 32 * size * (5 * sides**3 + 7 * size * sides + 22 * sides**2 + 10 * size + 52 * sides + 41)
    else:
        mean = size * sides
        variance = 2 * size * (2 * sides**2 + size + 1)
        third_cumulant = 8 * size * sides * (5 * sides**2 + 7 * size + 10)
    of_s2 = mean, variance + mean**2, third_cumulant + 3 * mean * variance + mean**3
    factors_of_s1 = [size + j * (2 if is_real else 1) for j in range(6)]
    return [Fraction(moment, math.prod(factors_of_s1[: 2 * order])) for order, moment in enumerate(of_s2, 1)]
