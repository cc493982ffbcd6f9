"""Fit the weights of `auto` on the two families, and write them into the package.

The seed decides the scenes and the fit, so the same machine and libraries give the same file.
"""

import itertools
import math
import multiprocessing
import textwrap
from functools import partial
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.family import draw_case
from benchmarks.wide_family import draw_wide_case
from sedan_cli.arrays import Array
from sedan_cli.estimators.methods.auto import weights
from sedan_cli.estimators.methods.auto.evidence import evidence
from sedan_cli.estimators.methods.auto.network import Layers, activations
from sedan_cli.estimators.spectra.decomposing import decompose, decompose_covariance
from sedan_cli.estimators.spectra.products import adjoint
from sedan_cli.experiment.pool import usable_cpus

SEED = 1  # figures come from other seeds
SCENES = 200_000
PLAIN_EVERY = 4
HIDDEN = (96, 48)
EPOCHS, BATCH = 48, 200
LEARNING_RATE, WEIGHT_DECAY = 4e-3, 0.05

Example = tuple[Array, int]  # counts × inputs, and the true count


def example(seed: int, index: int) -> Example | None:
    """A fifth are given as a covariance, half of those without N. In a sixth, companions count as sources."""
    case = (draw_wide_case if index % PLAIN_EVERY else draw_case)(seed, index)
    form, told = np.random.default_rng([seed, index, 2]).random(2)
    if form < 0.2 and "glitch" not in case.effects:
        data = decompose_covariance(case.x @ adjoint(case.x), case.x.shape[1] if form < 0.1 else None)
    else:
        data = decompose(case.x)
    weak_sources = told < 1 / 6
    truth = case.scene.sources + weak_sources * case.companions
    if data.noise_free or truth >= data.rank:
        return None
    return evidence(data, weak_sources)[0].astype(np.float32), int(truth)


def draw_examples(seed: int, scenes: int) -> list[Example]:
    with multiprocessing.get_context("spawn").Pool(usable_cpus(), threadpool_limits, (1,)) as pool:
        return list(filter(None, pool.imap(partial(example, seed), range(scenes), chunksize=100)))


def fit(examples: list[Example], seed: int, epochs: int = EPOCHS) -> Layers:
    """Minimise the cross-entropy of the true count by AdamW, which makes the probabilities calibrated."""
    rng = np.random.default_rng(seed)
    sample = np.concatenate([inputs for inputs, _ in examples[:20_000]])
    mean, spread = sample.mean(axis=0), sample.std(axis=0) + 0.01
    widths = [len(mean), *HIDDEN, 1]
    layers = [
        np.vstack([rng.normal(0, math.sqrt(1 / inputs), (inputs, outputs)), np.zeros(outputs)]).astype(np.float32)
        for inputs, outputs in itertools.pairwise(widths)
    ]
    first, second = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    batches = len(examples) // BATCH
    for step in range(epochs * batches):
        if step % batches == 0:
            order = rng.permutation(len(examples))
        chosen = [examples[index] for index in order[step % batches * BATCH :][:BATCH]]
        rate = LEARNING_RATE * min(step / 200, 1 - step / (epochs * batches))
        for layer, gradient, m, v in zip(layers, _gradients(chosen, mean, spread, layers), first, second, strict=True):
            m += 0.1 * (gradient - m)
            v += 0.01 * (gradient**2 - v)
            layer -= rate * (m / (np.sqrt(v) + 1e-6) + WEIGHT_DECAY * layer)
    layers[0][:-1] /= spread[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    return layers


def _gradients(examples: list[Example], mean: Array, spread: Array, layers: Layers) -> list[Array]:
    inputs, truths = zip(*examples, strict=True)
    lengths = np.array(list(map(len, inputs)))
    starts = lengths.cumsum() - lengths
    outputs = activations((np.concatenate(inputs) - mean) / spread, layers)
    odds = np.exp(outputs[-1] - np.maximum.reduceat(outputs[-1], starts).repeat(lengths, axis=0))
    error = odds / np.add.reduceat(odds, starts).repeat(lengths, axis=0)
    error[starts + truths] -= 1
    # Most counts are ruled out, and add nothing.
    rows = np.flatnonzero(np.abs(error) > 1e-6)
    error, gradients = error[rows] / len(examples), []
    for layer, given in zip(layers[::-1], (output[rows] for output in outputs[-2::-1]), strict=True):
        gradients.append(np.vstack([given.T @ error, error.sum(axis=0)]))
        if layer is not layers[0]:
            error = (error @ layer[:-1].T) * (given > 0)
    return gradients[::-1]


def as_module(layers: Layers) -> str:
    blocks = (
        f'    (\n        {layer.shape[1]},\n        """\n'
        + textwrap.fill(" ".join(f"{value:.4f}" for value in layer.ravel()), 120)
        + '\n""",\n    ),\n'
        for layer in layers
    )
    head = '"""Written by `make fit`: each layer\'s number of outputs, and its weights and biases."""\n\n'
    return f"{head}LAYERS = [\n{''.join(blocks)}]\n"


@click.command()
@click.option("--scenes", default=SCENES)
@click.option("--out", type=click.Path(path_type=Path), default=weights.__file__)
def main(scenes: int, out: Path) -> None:
    examples = draw_examples(SEED, scenes)
    with threadpool_limits(1):
        out.write_text(as_module(fit(examples, SEED)), encoding="utf-8")
    click.echo(f"wrote {out}, from {len(examples):,} scenes")


if __name__ == "__main__":
    main()
