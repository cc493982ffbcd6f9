from pathlib import Path

import click

from sedan_cli.base.errors import InputError, blaming
from sedan_cli.base.files import write_text
from sedan_cli.commands._common import FOLDER, note
from sedan_cli.report.markup import markdown_page
from sedan_cli.report.paper import comparison
from sedan_cli.report.paper.readme import results_page
from sedan_cli.report.results import read_all


@click.command()
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.option("--readme", is_flag=True, help="Write DIR/README.md, with the figures, and print only the verdict.")
def compare(folder: Path, readme: bool) -> None:
    """Set the results in DIR beside the paper's tables and statements, as Markdown."""
    results, errors = read_all([folder], note)
    if errors:
        raise InputError("\n".join(errors))
    with blaming(folder):
        compared = comparison.compare(results)
    if not readme:
        click.echo(markdown_page([*compared.verdict, *compared.details]), nl=False)
        return
    page = folder / "README.md"
    if page.exists() and b"sedan compare --readme" not in page.read_bytes():
        raise InputError(f"{page}: this command did not write it, so it is not overwritten; move it away")
    write_text(page, results_page(folder, results, compared))
    click.echo(markdown_page([*compared.verdict, f"wrote {page}"]), nl=False)
