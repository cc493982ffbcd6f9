"""The NumPy script that a researcher would write in place of ``sedan run``, with AIC and MDL."""

import numpy as np

from sedan_cli.arrays import Array


def aic_and_mdl(mixing: Array, snapshots: int, trials: int, stack: int) -> Array:
    """How many trials each gets right. It takes the smaller Gram matrix, and stacks that fit the cache."""
    rng = np.random.default_rng(0)
    sensors, sources = mixing.shape
    size, samples = sorted((sensors, snapshots))
    k, correct = np.arange(size), np.zeros(2, int)
    for _ in range(trials // stack):
        signals = rng.standard_normal((stack, sources, 2 * snapshots)).view(complex)
        x = mixing @ signals + rng.standard_normal((stack, sensors, 2 * snapshots)).view(complex)
        values = np.linalg.eigvalsh(x @ x.conj().mT if sensors <= snapshots else x.conj().mT @ x)
        misfit = samples * ((k + 1) * np.log(values.cumsum(-1) / (k + 1)) - np.log(values).cumsum(-1))[:, ::-1]
        for index, weight in enumerate((1, np.log(samples) / 2)):
            correct[index] += ((misfit + weight * k * (2 * size - k)).argmin(-1) == sources).sum()
    return correct
