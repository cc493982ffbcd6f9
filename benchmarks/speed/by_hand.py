"""The NumPy scripts that a researcher would write in place of ``sedan run`` and ``sedan simulate``."""

from pathlib import Path

import numpy as np

from sedan_cli.base.arrays import Array


def aic_and_mdl(mixing: Array, snapshots: int, trials: int, stack: int) -> Array:
    """How many trials each gets right. It takes the smaller Gram matrix, and stacks that fit the cache."""
    rng = np.random.default_rng(0)
    sensors, sources = mixing.shape
    size, samples = sorted((sensors, snapshots))
    k, correct = np.arange(size), np.zeros(2, int)
    for _ in range(trials // stack):
        x = _draw(rng, mixing, snapshots, stack)
        values = np.linalg.eigvalsh(x @ x.conj().mT if sensors <= snapshots else x.conj().mT @ x)
        misfit = samples * ((k + 1) * np.log(values.cumsum(-1) / (k + 1)) - np.log(values).cumsum(-1))[:, ::-1]
        for index, weight in enumerate((1, np.log(samples) / 2)):
            correct[index] += ((misfit + weight * k * (2 * size - k)).argmin(-1) == sources).sum()
    return correct


def draw_and_save(mixing: Array, snapshots: int, trials: int, path: Path) -> None:
    np.savez(path, X=_draw(np.random.default_rng(0), mixing, snapshots, trials))


def _draw(rng: np.random.Generator, mixing: Array, snapshots: int, trials: int) -> Array:
    signals, noise = (rng.standard_normal((trials, rows, 2 * snapshots)).view(complex) for rows in mixing.shape[::-1])
    return mixing @ signals + noise
