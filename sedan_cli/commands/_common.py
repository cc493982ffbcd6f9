"""Options and output that several commands share."""

import re
from pathlib import Path
from typing import Any

import click

from sedan_cli.base.errors import InputError, blaming
from sedan_cli.base.text import plain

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


class Numbering(click.ParamType):  # type: ignore[type-arg]
    """Channels or axes from 1, as in 2-5,7."""

    name = "list"
    LARGEST = 4096

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[int, ...]:
        numbers: list[int] = []
        for part in plain(str(value)).split(","):
            found = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:[-:]\s*([0-9]{1,9})\s*)?", part)
            first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
            if not 1 <= min(first, last) <= max(first, last) <= self.LARGEST:
                self.fail(f"{part.strip()!r} is no number or range; write 2-5,7, counting from 1", param, ctx)
            numbers += range(first, last + 1) if first <= last else range(first, last - 1, -1)
        if len(set(numbers)) < len(numbers):
            self.fail(f"{value} names one twice", param, ctx)
        return tuple(numbers)


class Rate(click.ParamType):  # type: ignore[type-arg]
    """A positive number of hertz, as in 48000, 2.4e6 or 48k."""

    name = "rate"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        found = re.fullmatch(r"(\d+\.?\d*(?:[eE]\+?\d{1,2})?) ?([kMG]?)(?:[Hh]z)?", str(value).strip(), re.ASCII)
        if not found or not float(found[1]):
            self.fail(f"{value!r} is no frequency above 0, such as 48000 or 2.4M", param, ctx)
        return float(found[1]) * 1000 ** ("", "k", "M", "G").index(found[2])


def key_values(flag: str, pairs: tuple[str, ...]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"{flag} {pair}: write KEY=VALUE")
    return {key.strip(): text.strip() for key, _, text in (pair.partition("=") for pair in pairs)}


def warn(message: str) -> None:
    click.echo(f"warning: {message}", err=True)


def note(message: str) -> None:
    click.echo(f"note: {message}", err=True)
