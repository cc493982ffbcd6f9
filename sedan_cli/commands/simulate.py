from pathlib import Path

import click
import numpy as np

from sedan_cli.commands._common import PATH, ConfigNumber
from sedan_cli.config.loading import load_experiment
from sedan_cli.config.selection import describe_scene, pick_scene
from sedan_cli.errors import InputError, blaming
from sedan_cli.files import replacing


@click.command()
@click.argument("config", type=PATH)
@click.option("--trial", type=click.IntRange(min=0), default=0, show_default=True, help="The trial's index, from 0.")
@click.option("--out", type=PATH, required=True, help="A .npy file, or a .mat file with the variable X.")
@click.option("--seed", type=ConfigNumber(), help="Seed, in place of the config's.")
@click.option("--scenario", metavar="LABEL", help="Pick a labelled scenario.")
@click.option("--scene", metavar="ID", help="Pick a scene by the ID that a run or this command prints.")
@click.option("--noise", metavar="NAME")
@click.option("--balance", metavar="NAME")
@click.option("--sensors", metavar="M")
@click.option("--snapshots", metavar="N")
@click.option("--sources", metavar="R")
@click.option("--snr-db", metavar="DB")
def simulate(
    config: Path, trial: int, out: Path, seed: int | None, scenario: str | None, scene: str | None, **keys: str | None
) -> None:
    """Write the sensors × snapshots matrix that a run of CONFIG gives its estimators in one trial.

    Where the config has several scenarios, the options pick one.
    """
    if out.suffix.lower() not in (".npy", ".mat"):
        raise InputError(f"--out {out}: the name must end in .npy or .mat")
    experiment = load_experiment(config, scenes_only=True).overridden(None, seed)
    with blaming(config):
        chosen = pick_scene(experiment, scenario, scene, {key: text for key, text in keys.items() if text is not None})
    x = chosen.matrix(experiment.seed, trial)
    with replacing(out) as scratch, scratch.open("wb") as file:
        if out.suffix.lower() == ".npy":
            np.save(file, x)
        else:
            from scipy.io import savemat

            savemat(file, {"X": x})
    click.echo(f"wrote {out}: trial {trial}, seed {experiment.seed}, {describe_scene(chosen)}")
