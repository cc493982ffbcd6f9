"""Every estimator that needs no geometry, on scenes that `auto` was not developed on. Prints Markdown."""

import multiprocessing
from collections.abc import Callable, Iterator
from functools import partial

import click
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.family import draw_case
from sedan_cli.estimators.api import CLOSE_CLARITY, explain
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.estimators.spectra.decomposing import decompose
from sedan_cli.experiment.pool import usable_cpus
from sedan_cli.report.markup import Table, as_markdown

CONTENDERS = {
    **{method.marked(name): (method, {}) for name, method in BUILT_IN.items() if not method.geometry},
    **{f"sedan ({kind})": (BUILT_IN["sedan"], {"covariance": kind}) for kind in ("sign", "tyler")},
    "nbic (fitted)": (BUILT_IN["nbic"], {"spectrum": "singular"}),
}
SITUATIONS: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "all": lambda cases: cases["sources"] >= 0,
    "no source": lambda cases: cases["sources"] == 0,
    "white": lambda cases: cases["noise"].isin(["iid", "l2"]),
    "coloured": lambda cases: cases["noise"].isin(["bcn", "dcn", "ar1"]),
    "sloped": lambda cases: cases["noise"] == "sloped",
    "impulsive": lambda cases: cases["noise"].isin(["gmn", "burst", "student"]),
    "M < 8": lambda cases: cases["sensors"] < 8,
    "N < M": lambda cases: cases["snapshots"] < cases["sensors"],
    "r > 0.3K": lambda cases: cases["sources"] > 0.3 * cases[["sensors", "snapshots"]].min(axis=1),
    "spread > 15 dB": lambda cases: cases["spread_db"] > 15,
}


def measure(seed: int, index: int) -> dict[str, object]:
    case = draw_case(seed, index)
    data, scene = decompose(case.x), case.scene
    results = {name: explain(data, method, method.settings(given)) for name, (method, given) in CONTENDERS.items()}
    return {
        **{name: result.count == scene.sources for name, result in results.items()},
        **{key: getattr(scene, key) for key in ("sensors", "snapshots", "sources")},
        "noise": case.noise,
        "spread_db": np.ptp(scene.source_snr_db or [0]),
        "clarity": results["auto"].clarity,
        "error": results["auto"].count - scene.sources,
        "runner_up": results["auto"].runner_up == scene.sources,
    }


def report(cases: pd.DataFrame) -> Iterator[str]:
    ranked = sorted(CONTENDERS, key=lambda name: -cases[name].mean())
    rows = [[name, *(f"{cases[name][pick(cases)].mean():.2f}" for pick in SITUATIONS.values())] for name in ranked]
    yield as_markdown(Table(f"PCD on {len(cases):,} scenes", [["Estimator", *SITUATIONS]], rows, 1))
    clear = cases["clarity"] >= CLOSE_CLARITY
    for name, part in (("clear", cases[clear]), ("close", cases[~clear])):
        either = (part["auto"] | part["runner_up"]).mean()
        yield f"auto, {name}: {len(part)} decisions, {part['auto'].mean():.3f} right, {either:.3f} with the runner-up"
    yield f"auto counts too few in {(cases['error'] < 0).mean():.3f}, too many in {(cases['error'] > 0).mean():.3f}"


@click.command()
@click.option("--seed", default=2026)
@click.option("--scenes", default=6000)
def main(seed: int, scenes: int) -> None:
    with multiprocessing.get_context("spawn").Pool(usable_cpus(), threadpool_limits, (1,)) as pool:
        cases = pd.DataFrame(pool.map(partial(measure, seed), range(scenes), chunksize=20))
    click.echo("\n".join(report(cases)))


if __name__ == "__main__":
    main()
