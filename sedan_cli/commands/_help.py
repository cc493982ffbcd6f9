"""A ``--help`` whose flags stand in titled groups."""

from collections.abc import Callable
from functools import partial
from typing import Any

import click


class GroupedOption(click.Option):
    def __init__(self, *arguments: Any, title: str, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.title = title


class GroupedCommand(click.Command):
    """Flags without a group of their own, such as --help, join the last."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        title = "Options"
        for parameter in self.get_params(ctx):
            title = getattr(parameter, "title", title)
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                groups.setdefault(title, []).append(record)
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records)


def group(title: str) -> Callable[..., Callable[[Callable[..., Any]], Callable[..., Any]]]:
    """Gives a `click.option` whose flags stand under this title."""
    return partial(click.option, cls=GroupedOption, title=title)
