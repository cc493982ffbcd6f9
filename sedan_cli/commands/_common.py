"""Options and output that several commands share."""

from pathlib import Path
from typing import Any

import click

from sedan_cli.base.errors import blaming

PATH = click.Path(path_type=Path)
FOLDER = click.Path(path_type=Path, file_okay=False)

plugin_option = click.option(
    "--plugin",
    "plugin_paths",
    multiple=True,
    type=PATH,
    metavar="FILE",
    help="A Python file with your own estimators or noise.",
)


class ConfigNumber(click.ParamType):  # type: ignore[type-arg]
    """A whole number that overrides a config key, and is read as the config would read it."""

    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        from sedan_cli.config.loading import RUN_NUMBERS

        assert param is not None and param.name is not None
        with blaming(f"--{param.name}"):
            return int(RUN_NUMBERS[param.name].one(str(value)))


def warn(message: str) -> None:
    click.echo(f"warning: {message}", err=True)


def note(message: str) -> None:
    click.echo(f"note: {message}", err=True)
