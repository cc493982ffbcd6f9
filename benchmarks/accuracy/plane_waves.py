"""`paths` beside `auto`, on scenes of the path family that it was not fitted on."""

from contextlib import suppress
from functools import partial

import click
import pandas as pd

from benchmarks.accuracy.random_family import calibration
from sedan_cli import InputError, estimate
from sedan_cli.estimators.result import CLOSE_CLARITY
from training.fitting import in_parallel
from training.path_family import draw_path_case


def measure(seed: int, index: int) -> dict[str, object]:
    case = draw_path_case(seed, index)
    result, of_auto = estimate(case.x, "paths", positions=case.layout.points), None
    with suppress(InputError):  # one snapshot
        of_auto = estimate(case.x).count
    kind = "coherent" if case.is_coherent else "independent" if case.sources else "no source"
    return {
        "kind": "one snapshot" if case.x.shape[1] == 1 else kind if case.fits else "array does not fit",
        "paths": result.count == case.sources,
        "auto": of_auto == case.sources,
        "sure but wrong": result.count != case.sources and (result.clarity or 1) >= CLOSE_CLARITY,
        "said not to fit": result.angles_deg is None,
        "probabilities": result.probabilities,
        "sources": case.sources,
    }


@click.command()
@click.option("--seed", default=2026)
@click.option("--scenes", default=3000)
def main(seed: int, scenes: int) -> None:
    cases = pd.DataFrame(in_parallel(partial(measure, seed), scenes))
    shares = cases.drop(columns=["probabilities", "sources"]).set_index("kind")
    click.echo(shares.groupby("kind").mean().assign(scenes=shares.index.value_counts()).round(3))
    click.echo(shares.mean().round(3))
    click.echo(calibration(cases, every_count=False).round(3))


if __name__ == "__main__":
    main()
