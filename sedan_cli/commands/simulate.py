from pathlib import Path

import click

from sedan_cli.base.errors import error_context
from sedan_cli.base.keywords import key_values
from sedan_cli.base.numbers import Number
from sedan_cli.commands._common import PATH, ConfigNumber, GroupedCommand, group, warn
from sedan_cli.config.loading import load_experiment
from sedan_cli.config.selection import describe_scene, pick_scenarios
from sedan_cli.experiment.simulation import Simulation, require_format, write_matrices
from sedan_cli.plugins.loading import read_plugins

_INDEX = Number(0, 2**62, whole=True)

writing = group("What to write")
picking = group("Picking a scene")


@click.command(cls=GroupedCommand)
@click.argument("config", type=PATH)
@writing("--trial", default="0", metavar="T", help="A trial's index from 0, or a range such as 0:999.  [default: 0]")
@writing("--out", type=PATH, required=True, help="A .npz, .mat or .h5 file for X and its truth, or .npy for X alone.")
@writing("--all", "take_all", is_flag=True, help="Write those trials for every scene that matches.")
@writing("--training", is_flag=True, help="Draw matrices that no run uses, to train an estimator on.")
@writing("--seed", type=ConfigNumber(), help="The random seed.  [default: the config's]")
@writing(
    "--plugin", "plugin_paths", multiple=True, type=PATH, metavar="FILE", help="A Python file with your own noise."
)
@picking("--scenario", metavar="LABEL", help="The scenario with this label.")
@picking("--scene", metavar="ID", help="The scene with this ID, as a run or this command prints it.")
@picking("--noise", metavar="NAME", help="The scene with this noise model.")
@picking("--balance", metavar="NAME", help="The scene with balanced or disparate sources.")
@picking("--sensors", metavar="M", help="The scene with this number of sensors.")
@picking("--snapshots", metavar="N", help="The scene with this number of snapshots.")
@picking("--sources", metavar="R", help="The scene with this number of sources.")
@picking("--snr-db", metavar="DB", help="The scene with this SNR.")
@picking("--where", multiple=True, metavar="KEY=VALUE", help="The scene with this value of any other key or variable.")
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
    """Write the matrices that a run of CONFIG gives its estimators, or with --training a set to train on.

    The matrix X is sensors × snapshots for one trial, and trials × sensors × snapshots for a range. If the config has
    several scenes, pick one with the options below, or take them all with --all.
    """
    require_format(out)
    with error_context("--trial"):
        start, step, length = _INDEX.range(trial.split(":"))
        first, last = (int(_INDEX.checked(start + step * index)) for index in (0, length - 1))
        indices = range(first, last + int(step), int(_INDEX.checked(step)))
    experiment = load_experiment(config, read_plugins(plugin_paths), scenes_only=True).overridden(None, seed)
    with error_context("--where"):
        wanted = {key: text for key, text in keys.items() if text is not None} | key_values(where)
    with error_context(config):
        chosen = pick_scenarios(experiment, scenario, scene, wanted, several=take_all)
    is_single = ":" not in trial and not take_all
    write_matrices(out, Simulation(experiment, chosen, indices, training, is_single))
    kind = "training trial" if training else "trial"
    scenes = describe_scene(chosen[0].scene) if len(chosen) == 1 else f"each of {len(chosen)} scenes"
    click.echo(f"wrote {out}: {kind} {trial}, seed {experiment.seed}, {scenes}")
    if not training and not is_single:
        warn("'sedan run' tests on these same matrices; to train an estimator, draw others with --training")
