"""The `varxl` command: its subcommands, and how errors and warnings reach the terminal."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

import click

import varxl
from varxl._cli.terminal import say

# Each command's module and first line. They are listed here so that --help need import nothing.
COMMANDS = {
    "forecast": ("forecast", "Forecast the series in FILE, with intervals."),
    "explain": ("explain", "Find the Granger network of FILE, or the responses to a shock."),
    "compare": ("commands", "Backtest several models on the last third of FILE."),
    "simulate": ("commands", "Write simulated stationary series as CSV."),
    "penalties": ("commands", "List the penalties, and who provides each."),
    "demo": ("demo", "Forecast US macro data, then backtest the paper's six penalties."),
}


class _Commands(click.Group):
    """Lists stand-ins, and imports a command only to run it."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if name is not None:
            command = getattr(import_module(f"varxl._cli.{COMMANDS[name][0]}"), name)
        return name, command, rest


@click.group(
    cls=_Commands,
    commands=[click.Command(name, short_help=line) for name, (_, line) in COMMANDS.items()],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(varxl.__version__, prog_name="varxl")
def cli() -> None:
    """Forecast many series from few observations, with penalised vector autoregressions."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command. A warning or an error is one line on standard error."""
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            sys.exit(cli.main(arguments, "varxl", standalone_mode=False) or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            sys.exit(error.exit_code)
        except click.ClickException as error:
            _fail(error.format_message(), error.exit_code)
        except click.Abort:
            _fail("interrupted", 130)
        except OSError as error:
            _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        except (ValueError, TypeError, ImportError, MemoryError) as error:
            _fail(str(error) or type(error).__name__)
        except Exception as error:  # a plugin's fault or ours; the class helps whoever reports it
            _fail(f"{type(error).__name__}: {error}")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def _fail(message: str, status: int = 1) -> NoReturn:
    say(f"error: {message}")
    sys.exit(status)
