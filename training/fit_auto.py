"""Fit the weights of `auto` on the two families, and write them into the package."""

from functools import partial
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

from sedan_cli.estimators.methods.auto.evidence import evidence
from sedan_cli.estimators.spectra.decomposing import decompose, decompose_covariance
from sedan_cli.estimators.spectra.products import adjoint
from training.family import draw_case
from training.fitting import Example, Plan, fit, in_parallel, one_row_is_true, weights_path
from training.wide_family import draw_wide_case

SEED = 1  # figures come from other seeds
SCENES = 200_000
PLAIN_EVERY = 4
PLAN = Plan(hidden=(96, 48), epochs=48, weight_decay=0.05, errors=one_row_is_true)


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
    return Example.of(evidence(data, weak_sources), int(truth))


@click.command()
@click.option("--scenes", default=SCENES)
@click.option("--out", type=click.Path(path_type=Path), default=weights_path("auto"))
def main(scenes: int, out: Path) -> None:
    examples = in_parallel(partial(example, SEED), scenes)
    with threadpool_limits(1):
        out.write_text(fit(examples, SEED, PLAN).to_json(), encoding="utf-8")
    click.echo(f"wrote {out}, from {len(examples):,} scenes")


if __name__ == "__main__":
    main()
