from pathlib import Path

import click

from sedan_cli.commands._common import FOLDER
from sedan_cli.report.angles import draw_noise_angles
from sedan_cli.report.figure import png_and_pdf
from sedan_cli.report.paper import published

SNAPSHOTS = 1000
SEED = 2409


@click.command()
@click.option("--out", type=FOLDER, default="results/figures", show_default=True, help="Folder for the figures.")
def angles(out: Path) -> None:
    """Draw the paper's Figs. 5 to 9: the angles between noise snapshots, at M = 64 and N = 1,000."""
    for noise in published.NOISES:
        paths = png_and_pdf(out, f"angles_{noise}")
        variance, lemma = draw_noise_angles(noise, published.SENSORS, SNAPSHOTS, SEED, paths)
        click.echo(f"wrote {paths[0]} and .pdf: variance {variance:.5f}, the lemma's {lemma:.5f}")
