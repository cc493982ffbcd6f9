from pathlib import Path

import click

from sedan_cli.base.errors import blaming
from sedan_cli.base.keywords import key_values
from sedan_cli.base.numbers import Number
from sedan_cli.commands._common import PATH, ConfigNumber, plugin_option
from sedan_cli.config.loading import load_experiment
from sedan_cli.config.selection import describe_scene, pick_scene
from sedan_cli.experiment.matrices import require_format, write_matrices
from sedan_cli.plugins.loading import read_plugins

_INDEX = Number(0, 2**62, whole=True)


@click.command()
@click.argument("config", type=PATH)
@click.option(
    "--trial", default="0", metavar="T", help="A trial's index, from 0, or a range such as 0:999.  [default: 0]"
)
@click.option("--out", type=PATH, required=True, help="A .npz, .mat or .h5 file, with X and its truth; or .npy.")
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
    seed: int | None,
    scenario: str | None,
    scene: str | None,
    where: tuple[str, ...],
    plugin_paths: tuple[Path, ...],
    **keys: str | None,
) -> None:
    """Write the very matrices that a run of CONFIG gives its estimators.

    X is sensors × snapshots for one trial, and trials × sensors × snapshots for a range. Where the config has several
    scenarios, the options pick one.
    """
    require_format(out)
    with blaming("--trial"):
        start, step, length = _INDEX.range(trial.split(":"))
        first, last = (int(_INDEX.checked(start + step * index)) for index in (0, length - 1))
        trials = range(first, last + int(step), int(_INDEX.checked(step))) if ":" in trial else first
    experiment = load_experiment(config, read_plugins(plugin_paths), scenes_only=True).overridden(None, seed)
    with blaming("--where"):
        wanted = {key: text for key, text in keys.items() if text is not None} | key_values(where)
    with blaming(config):
        chosen = pick_scene(experiment, scenario, scene, wanted)
    write_matrices(out, chosen, experiment.seed, trials)
    click.echo(f"wrote {out}: trial {trial}, seed {experiment.seed}, {describe_scene(chosen)}")
