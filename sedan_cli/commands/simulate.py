from pathlib import Path

import click

from sedan_cli.base.errors import blaming
from sedan_cli.base.keywords import key_values
from sedan_cli.base.numbers import Number
from sedan_cli.commands._common import PATH, ConfigNumber, plugin_option, warn
from sedan_cli.config.loading import load_experiment
from sedan_cli.config.selection import describe_scene, pick_scenarios
from sedan_cli.experiment.matrices import require_format, write_matrices
from sedan_cli.experiment.simulation import Simulation
from sedan_cli.plugins.loading import read_plugins

_INDEX = Number(0, 2**62, whole=True)


@click.command()
@click.argument("config", type=PATH)
@click.option(
    "--trial", default="0", metavar="T", help="A trial's index, from 0, or a range such as 0:999.  [default: 0]"
)
@click.option("--out", type=PATH, required=True, help="A .npz, .mat or .h5 file, with X and its truth; or .npy.")
@click.option("--all", "take_all", is_flag=True, help="Write those trials of every scene, or of each that matches.")
@click.option("--training", is_flag=True, help="Draw matrices that no run uses, to fit an estimator on.")
@click.option("--seed", type=ConfigNumber(), help="Seed, in place of the config's.")
@click.option("--scenario", metavar="LABEL", help="Pick a labelled scenario.")
@click.option("--scene", metavar="ID", help="Pick a scene by the ID that a run or this command prints.")
@click.option("--noise", metavar="NAME")
@click.option("--balance", metavar="NAME")
@click.option("--sensors", metavar="M")
@click.option("--snapshots", metavar="N")
@click.option("--sources", metavar="R")
@click.option("--snr-db", metavar="DB")
@click.option("--where", multiple=True, metavar="KEY=VALUE", help="Pick by any other scene key, or by a variable.")
@plugin_option
def simulate(
    config: Path,
    trial: str,
    out: Path,
    take_all: bool,
    training: bool,
    seed: int | None,
    scenario: str | None,
    scene: str | None,
    where: tuple[str, ...],
    plugin_paths: tuple[Path, ...],
    **keys: str | None,
) -> None:
    """Write the very matrices that a run of CONFIG gives its estimators, or with --training a set to fit on.

    X is sensors × snapshots for one trial, and trials × sensors × snapshots for a range. Where the config has several
    scenarios, the options pick one, or --all takes each in turn.
    """
    require_format(out)
    with blaming("--trial"):
        start, step, length = _INDEX.range(trial.split(":"))
        first, last = (int(_INDEX.checked(start + step * index)) for index in (0, length - 1))
        indices = range(first, last + int(step), int(_INDEX.checked(step)))
    experiment = load_experiment(config, read_plugins(plugin_paths), scenes_only=True).overridden(None, seed)
    with blaming("--where"):
        wanted = {key: text for key, text in keys.items() if text is not None} | key_values(where)
    with blaming(config):
        chosen = pick_scenarios(experiment, scenario, scene, wanted, several=take_all)
    is_single = ":" not in trial and not take_all
    write_matrices(out, Simulation(experiment, chosen, indices, training, is_single))
    kind = "training trial" if training else "trial"
    scenes = describe_scene(chosen[0].scene) if len(chosen) == 1 else f"each of {len(chosen)} scenes"
    click.echo(f"wrote {out}: {kind} {trial}, seed {experiment.seed}, {scenes}")
    if not training and not is_single:
        warn("'sedan run' tests on these very matrices; to fit an estimator, draw others with --training")
