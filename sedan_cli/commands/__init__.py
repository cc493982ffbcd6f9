"""The ``sedan`` command. A subcommand's module is imported only when it is called."""

import atexit
import errno
import gc
from importlib import import_module
from typing import Any

import click

from sedan_cli.base.errors import InputError, RunError
from sedan_cli.base.process import without_garbage_collection
from sedan_cli.base.version import __version__
from sedan_cli.commands._console import spell_out_missing_characters

COMMANDS = {
    "estimate": "Count the sources in a recording.",
    "run": "Compare estimators by Monte Carlo, from YAML configs to CSV.",
    "score": "Score estimators on recordings whose true count is known.",
    "plot": "Draw figures and tables from result CSVs.",
    "compare": "Compare results with the SEDAN paper's.",
    "angles": "Draw the angles between noise snapshots, as in the paper.",
    "simulate": "Write simulated matrices and their true counts to a file.",
    "methods": "List the estimators, with their assumptions, options and origins.",
    "init": "Write the example configs to a folder.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        with without_garbage_collection():
            return getattr(import_module(f"{__name__}.{cmd_name}"), cmd_name) if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def main(self, *args: Any, **kwargs: Any) -> Any:
        spell_out_missing_characters()
        atexit.register(gc.freeze)  # Python's last search for garbage is a sixth of a short command's time
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, RunError) as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            click.echo("error: out of memory", err=True)
            ctx.exit(1)
        except UnicodeEncodeError as error:
            advice = "set a UTF-8 locale, or PYTHONUTF8=1"
            click.echo(f"error: this locale ({error.encoding}) cannot spell {error.object[-100:]}; {advice}", err=True)
            ctx.exit(1)
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise
            click.echo(f"error: {error.filename or 'output'}: {error.strerror or error}", err=True)
            ctx.exit(1)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="sedan")
def main() -> None:
    """How many sources are in this matrix of sensor snapshots?"""
