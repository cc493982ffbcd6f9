from collections.abc import Mapping
from pathlib import Path

import click

from sedan_cli.base.errors import InputError
from sedan_cli.base.text import cell_text, fold
from sedan_cli.commands._common import plugin_option, warn
from sedan_cli.estimators.custom import installed_names, load_installed
from sedan_cli.estimators.method import COMMON_OPTIONS, Option
from sedan_cli.estimators.registry import BUILT_IN, RESERVED_NAMES
from sedan_cli.plugins.loading import load_methods, read_plugins

_TAKES = {
    "snapshots": "snapshots",
    "snapshot count": "snapshots, or a covariance with its N",
    "covariance": "snapshots or a covariance",
}

_WIDEBAND = """wideband
  assumes   broadband sources that move by a few degrees at most; microphones at most 2 m apart, or Ambisonics
  takes     real waveforms with a sample rate, in 'sedan estimate' only, where it is their default
  standing  this project's own, with weights fitted on simulated rooms and checked on real ones
"""


@click.command()
@plugin_option
def methods(plugin_paths: tuple[Path, ...]) -> None:
    """List the estimators, with their assumptions and options.

    An estimator's standing says where its formula comes from, and how far it has been checked. M is the number of
    sensors, N the number of snapshots, and K the smaller of the two.
    """
    listed = BUILT_IN | {method.name: method for method in load_methods(read_plugins(plugin_paths))}
    for name in installed_names():
        try:
            if name in listed and (listed[name].is_plugin or fold(name) in RESERVED_NAMES):
                raise InputError(f"the installed estimator {name!r} is hidden by another of that name")
            listed[name] = load_installed(name)
        except InputError as error:
            warn(str(error))
    for method in listed.values():
        size = "M" if method.counts_waves else "K"
        click.echo(method.marked(method.name))
        click.echo(f"  assumes   {method.assumes}")
        click.echo(f"  takes     {_TAKES[method.needs]}; {size} of at least {method.min_size}")
        click.echo(f"  standing  {method.standing}")
        _echo_options(method.options)
        if method.variant:
            option, value, _ = method.variant
            other = method.under({option: value})
            click.echo(f"  with {option}={value} it is {other.marked(method.name)}: {other.standing}")
        click.echo()
    click.echo(_WIDEBAND)
    click.echo("every estimator")
    _echo_options(COMMON_OPTIONS)


def _echo_options(options: Mapping[str, Option]) -> None:
    for name, option in options.items():
        choices = f" ({', '.join(option.choices)})" if option.choices else ""
        meaning = f": {option.help}{choices}" if option.help else ""
        click.echo(f"  option    {name}={cell_text(option.default) or 'none'}{meaning}")
