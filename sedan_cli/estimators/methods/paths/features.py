"""What speaks for each number of plane waves from 0, and, in one more row, for data that do not fit the array."""

import math
from collections.abc import Sequence

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.directions.fitting import Fit
from sedan_cli.estimators.methods.auto.features import Places, around_the_count, following, largest_from_here, previous
from sedan_cli.estimators.methods.network import Features
from sedan_cli.estimators.methods.paths.search import peak_contrast, white_bound

TINY = 1e-6
# From a value for the weakest wave of each fit.
_PLACES: Places = {
    "last counted": lambda values: values,
    "one before": lambda values: previous(values, 0),
    "next": lambda values: following(values, 0),
    "most of any later": lambda values: largest_from_here(following(values, 0)),
}


def paths_features(fits: Sequence[Fit], snapshots: float, of_auto: Array) -> Features:
    """Collect all of `paths`' features. ``of_auto`` is the probability of each number of incoherent sources."""
    rank = int(of_auto.argmax())
    waves = _columns([_weakest_wave(fit, snapshots) for fit in fits[1:]], before=1)
    residuals = _columns([_residual(fit, snapshots, max(rank, 1)) for fit in fits])
    features = around_the_count(waves, _PLACES) | residuals | _against_the_rank(len(fits), of_auto)
    features["waves over beams"] = np.log((np.arange(len(fits)) + 1) * fits[0].field.manifold.beamwidth)
    features |= {f"{name}, at the end": np.full(len(fits), values[-1]) for name, values in residuals.items()}
    # The last row is judged by how well as many waves fit as there are sources.
    rows = [*range(len(fits)), min(rank, len(fits) - 1)]
    return {
        **{name: values[rows] for name, values in features.items()},
        "the array does not fit": np.arange(len(rows)) == len(fits),
        **_kind_of_data(fits[0], snapshots, rank),
    }


def _weakest_wave(fit: Fit, snapshots: float) -> dict[str, float]:
    """Describe a fit's weakest wave, since a set of waves is only as credible as that."""
    wave = int(fit.gains.argmin())
    gain, sensors = float(fit.gains[wave]) + 1e-30, fit.field.manifold.sensors
    floor = fit.misfit / (sensors - fit.size)
    independent = fit.residual_rank
    return {
        "over the floor": math.log1p(math.log1p(gain / floor)),
        "over white noise's best": _squashed((gain / floor - 1) / (white_bound(sensors, snapshots) - 1)),
        # An error of calibration looks like the residual turned at random, which needs no noise power to judge.
        "over a turned residual's best": _squashed((gain / floor - 1) / (white_bound(sensors, independent) - 1)),
        "over its surroundings": _squashed((peak_contrast(fit) - 1) / (white_bound(sensors, independent) - 1)),
        "over the best that is left": _squashed(gain / (fit.next_gains.max() + 1e-30)),
        **_against_the_others(fit, wave, gain),
    }


def _against_the_others(fit: Fit, wave: int, gain: float) -> dict[str, float]:
    """Compare a wave with the others.

    What a strong source leaves is far weaker than it, coherent with it, and often close beside it.
    """
    others = np.arange(fit.size) != wave
    cross_powers = np.abs(fit.amplitudes @ fit.amplitudes[wave].conj()) ** 2
    coherence = cross_powers / (fit.powers * fit.powers[wave] + 1e-60)
    return {
        "below the strongest": math.log1p(math.log((fit.gains.max() + 1e-30) / gain)),
        "below the next weakest": math.log1p(math.log((fit.gains[others].min(initial=fit.gains.max()) + 1e-30) / gain)),
        "below all": math.log1p(max(-math.log(gain), 0)),
        "coherence": float(coherence[others].max(initial=0)),
        "closeness": math.log1p(math.log(max(fit.inverse[wave, wave].real, 1))),
        "closeness of any two": math.log1p(math.log(max(fit.inverse.diagonal().real.max(), 1))),
    }


def _residual(fit: Fit, snapshots: float, rank: int) -> dict[str, float]:
    """Describe what a fit leaves. The right waves explain the sources' eigenvectors, and leave what is white."""
    left_over = fit.field.manifold.sensors - fit.size
    energies = np.vecdot(fit.field.factor[:, :rank].T, fit.field.factor[:, :rank].T).real
    unexplained = np.vecdot(fit.residual[:, :rank].T, fit.residual[:, :rank].T).real
    unevenness = left_over / fit.residual_rank
    return {
        "misfit": math.log1p(max(-math.log(fit.misfit), 0)),
        "unevenness of the residual": math.log(unevenness / (1 + left_over / snapshots)),
        "unexplained of the sources": math.log(unexplained.sum() / energies.sum() + TINY),
        "unexplained of the worst source": math.log((unexplained / energies).max() + TINY),
        "the sources' share of the residual": float(unexplained.sum() / fit.misfit),
    }


def _against_the_rank(counts: int, of_auto: Array) -> dict[str, Array]:
    """Compare each count with `auto`'s.

    There are at least as many waves as incoherent sources, and mostly just as many.
    """
    k, rank = np.arange(counts), int(of_auto.argmax())
    exactly = np.append(of_auto, np.zeros(counts))[:counts]
    return {
        "auto's probability": np.log(exactly + 1e-3),
        "auto's probability of more": np.log(np.maximum(1 - exactly.cumsum(), 0) + 1e-3),
        "waves over auto's count": np.arcsinh(k - rank),
        "k is 0": k == 0,
        "k is the last tried": k == counts - 1,
        "waves": np.log1p(k),
    }


def _kind_of_data(empty: Fit, snapshots: float, rank: int) -> Features:
    manifold = empty.field.manifold
    return {
        "sensors": math.log(min(manifold.sensors, 128)),
        "snapshots": math.log(snapshots),
        "one snapshot": snapshots == 1,
        "auto counts none": rank == 0,
        "sensors are on a line": manifold.axis is not None,
        "beams over sensors": min(math.log(2 / manifold.beamwidth / manifold.sensors), 2),
    }


def _columns(rows: Sequence[dict[str, float]], before: int = 0) -> dict[str, Array]:
    """Turn rows of features into columns, with so many zeros before each."""
    table = np.zeros((len(rows[0]), before + len(rows)))
    table[:, before:] = np.array([list(row.values()) for row in rows]).T
    return dict(zip(rows[0], table, strict=True))


def _squashed(ratio: float) -> float:
    """Compress a ratio: finely around 1, where the decisions fall, and ever more far above."""
    return math.asinh(math.asinh(ratio))
