"""Fit a small network, and write its weights. The same seed, machine and libraries give the same file."""

import itertools
import math
import multiprocessing
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

from sedan_cli.base.arrays import Array
from sedan_cli.base.process import usable_cpus
from sedan_cli.estimators import methods
from sedan_cli.estimators.methods.network import WEIGHTS_FILE, Features, Layers, Network, activations, as_columns

BATCH, LEARNING_RATE = 200, 4e-3

Errors = Callable[[Array, Array, Sequence[Any]], Array]  # from all rows' scores, each example's rows and its truth


class Example(NamedTuple):
    names: tuple[str, ...]
    features: Array  # rows × names
    truth: Any

    @classmethod
    def of(cls, features: Features, truth: Any) -> "Example":
        names = _shared(tuple(features))
        return cls(names, as_columns(features, names).reshape(-1, len(names)).astype(np.float32), truth)


class Plan(NamedTuple):
    hidden: tuple[int, ...]
    epochs: int
    weight_decay: float
    errors: Errors


def one_row_is_true(scores: Array, lengths: Array, truths: Sequence[int]) -> Array:
    starts = lengths.cumsum() - lengths
    odds = np.exp(scores - np.maximum.reduceat(scores, starts).repeat(lengths, axis=0))
    errors = odds / np.add.reduceat(odds, starts).repeat(lengths, axis=0)
    errors[starts + truths] -= 1
    return errors


def each_row_may_be_true(scores: Array, lengths: Array, truths: Sequence[Array]) -> Array:
    return (1 + np.tanh(scores / 2)) / 2 - np.concatenate(truths)[:, None]


def in_parallel(draw: Callable[[int], Any], number: int) -> list[Any]:
    with multiprocessing.get_context("spawn").Pool(usable_cpus(), threadpool_limits, (1,)) as pool:
        return list(filter(None, pool.imap(draw, range(number), chunksize=max(1, number // 2000))))


def fit(examples: list[Example], seed: int, plan: Plan) -> Network:
    """Minimise the cross-entropy of the truth by AdamW, which makes the probabilities calibrated."""
    rng = np.random.default_rng(seed)
    sample = np.concatenate([example.features for example in examples[:20_000]])
    mean, spread = sample.mean(axis=0), sample.std(axis=0) + 0.01
    widths = [len(mean), *plan.hidden, 1]
    layers = [
        np.vstack([rng.normal(0, math.sqrt(1 / inputs), (inputs, outputs)), np.zeros(outputs)]).astype(np.float32)
        for inputs, outputs in itertools.pairwise(widths)
    ]
    first, second = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    batches = len(examples) // BATCH
    for step in range(plan.epochs * batches):
        if step % batches == 0:
            order = rng.permutation(len(examples))
        chosen = [examples[index] for index in order[step % batches * BATCH :][:BATCH]]
        rate = LEARNING_RATE * min(step / 200, 1 - step / (plan.epochs * batches))
        for layer, gradient, m, v in zip(
            layers, _gradients(chosen, mean, spread, layers, plan.errors), first, second, strict=True
        ):
            m += 0.1 * (gradient - m)
            v += 0.01 * (gradient**2 - v)
            layer -= rate * (m / (np.sqrt(v) + 1e-6) + plan.weight_decay * layer)
    layers[0][:-1] /= spread[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    return Network(examples[0].names, layers)


def averaged(networks: Sequence[Network]) -> Network:
    """One network whose score is the mean of theirs. It depends less on where each fit happened to begin."""
    firsts, *middles, lasts = zip(*(network.layers for network in networks), strict=True)
    layers = [np.hstack(firsts)]
    for same in middles:
        layers.append(
            np.vstack([block_diag(*(layer[:-1] for layer in same)), np.hstack([layer[-1] for layer in same])])
        )
    layers.append(np.vstack([*(layer[:-1] for layer in lasts), sum(layer[-1] for layer in lasts)]) / len(networks))
    return Network(networks[0].names, layers)


def _gradients(examples: list[Example], mean: Array, spread: Array, layers: Layers, errors: Errors) -> list[Array]:
    _, features, truths = zip(*examples, strict=True)
    outputs = activations((np.concatenate(features) - mean) / spread, layers)
    error = errors(outputs[-1], np.array(list(map(len, features))), truths)
    # Most rows are ruled out, and add nothing.
    rows = np.flatnonzero(np.abs(error) > 1e-6)
    error, gradients = error[rows] / len(examples), []
    for layer, given in zip(layers[::-1], (output[rows] for output in outputs[-2::-1]), strict=True):
        gradients.append(np.vstack([given.T @ error, error.sum(axis=0)]))
        if layer is not layers[0]:
            error = (error @ layer[:-1].T) * (given > 0)
    return gradients[::-1]


def fitting_command(
    method: str, example: Callable[[int, int], Example | None], scenes: int, seed: int, plan: Plan
) -> click.Command:
    """For a method that is fitted on scenes, each of which ``example`` makes from the seed and its index."""

    @click.command()
    @click.option("--scenes", default=scenes)
    @click.option("--out", type=click.Path(path_type=Path), default=weights_path(method))
    def main(scenes: int, out: Path) -> None:
        examples = in_parallel(partial(example, seed), scenes)
        with threadpool_limits(1):
            out.write_text(fit(examples, seed, plan).to_json(), encoding="utf-8")
        click.echo(f"wrote {out}, from {len(examples):,} scenes")

    return main


def weights_path(method: str) -> Path:
    return Path(methods.__file__).parent / method / WEIGHTS_FILE


@cache
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    """One copy for all examples, which would else hold more in names than in numbers."""
    return names
