import time
from contextlib import closing
from pathlib import Path

import click

from sedan_cli.commands._common import FOLDER, PATH, ConfigNumber, note, plugin_option, warn
from sedan_cli.config.loading import Experiment, load_experiment
from sedan_cli.errors import InputError
from sedan_cli.experiment import summary
from sedan_cli.experiment.cluster import Cluster
from sedan_cli.experiment.export import export, output_paths, require_replaceable
from sedan_cli.experiment.interrupts import StopRequest
from sedan_cli.experiment.planning import all_series, stored_tallies
from sedan_cli.experiment.pool import LocalPool, usable_cpus
from sedan_cli.experiment.runner import Runner, Workers
from sedan_cli.experiment.store import Store
from sedan_cli.plugins import read_plugins


@click.command()
@click.argument("configs", nargs=-1, required=True, type=PATH)
@click.option("--out", type=FOLDER, default="results", show_default=True, help="Folder for results and checkpoints.")
@click.option("--trials", type=ConfigNumber(), help="Trials a scenario, in place of the config's.")
@click.option("--seed", type=ConfigNumber(), help="Seed, in place of the config's.")
@click.option("--workers", type=click.IntRange(min=1), help="Local processes.  [default: the usable CPUs]")
@click.option("--fresh", is_flag=True, help="Forget these configs' stored trials and compute them again.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers instead.")
@plugin_option
def run(
    configs: tuple[Path, ...],
    out: Path,
    trials: int | None,
    seed: int | None,
    workers: int | None,
    fresh: bool,
    scheduler: str | None,
    plugin_paths: tuple[Path, ...],
) -> None:
    """Run the Monte Carlo experiments in CONFIGS, and write OUT/<name>.csv for each.

    Finished trials are stored as they come in, so the same command resumes an interrupted run.
    """
    plugins = read_plugins(plugin_paths)
    experiments = [load_experiment(path, plugins).overridden(trials, seed) for path in dict.fromkeys(configs)]
    _require_own_outputs(experiments, out)
    pool: Workers = LocalPool(workers or usable_cpus()) if scheduler is None else Cluster(scheduler)
    with closing(pool), closing(Store(out)) as store, StopRequest() as stop:
        if fresh:
            store.forget(key for e in experiments for item in e.scenarios for key in all_series(e, item.scene))
        for experiment in experiments:
            _run_one(experiment, store, pool, stop, out)
            if stop.signal:
                click.echo("interrupted; the same command, without --fresh, goes on from here", err=True)
                raise SystemExit(128 + stop.signal)


def _require_own_outputs(experiments: list[Experiment], out: Path) -> None:
    owners: dict[str, Experiment] = {}
    for experiment in experiments:
        owner = owners.setdefault(experiment.name.casefold(), experiment)
        if owner is not experiment:
            raise InputError(f"{owner.path} and {experiment.path} would both write {owner.name}.csv; change one 'name'")
        require_replaceable(experiment, out)


def _run_one(experiment: Experiment, store: Store, pool: Workers, stop: StopRequest, out: Path) -> None:
    click.echo("\n".join(summary.grid_lines(experiment)))
    for message in summary.warnings(experiment):
        warn(message)
    began, computed = time.monotonic(), 0
    while True:
        computed += Runner(experiment, store, pool).run(stop)
        tallies, complete = stored_tallies(store, experiment)
        # Another run's --fresh can take trials away in the meantime.
        if complete or stop():
            break
    if not any(tally.trials for row in tallies for tally in row):
        return
    export(experiment, tallies, complete, out)
    click.echo(
        f"{experiment.name}: computed {computed} trials in {time.monotonic() - began:.1f} s; "
        f"wrote {output_paths(experiment, out)[0]}{'' if complete else ' (partial)'}"
    )
    click.echo("\n".join(summary.result_lines(experiment, tallies)))
    if uncounted := sum(tally.histogram is None for row in tallies for tally in row):
        note(
            f"mean_count is blank in {uncounted} rows, whose trials were stored without their counts (store format 1); "
            "--fresh computes them again"
        )
