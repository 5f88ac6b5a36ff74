"""The `ssca-gym` command: finds the subcommands and turns a user's mistakes into plain messages."""

import importlib
import os
import pkgutil
import sys
import warnings
from typing import Annotated

import typer

from ssca_bench import commands
from ssca_bench.compile_notice import announcing_compilation
from ssca_bench.portable import is_closed_pipe, tolerate_narrow_encodings
from ssca_gym import __version__


def _print_version(asked: bool) -> None:
    if asked:
        print(f"ssca-gym {__version__}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Wireless power control by stochastic successive convex approximation, beside RL baselines."""


def build_app(arguments: list[str]) -> typer.Typer:
    """Build the command line, importing only the subcommand that `arguments` name, if they name one."""
    app = typer.Typer(
        callback=_root,
        context_settings={"help_option_names": ["-h", "--help"]},
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in arguments[:1] if arguments and arguments[0] in names else names:
        app.command(name)(importlib.import_module(f"{commands.__name__}.{name}").command)
    return app


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _reader_has_gone() -> bool:
    """Whether standard output is a closed pipe, as in `| head`. Typer notices that except on Windows."""
    try:
        sys.stdout.flush()
    except OSError as error:
        return is_closed_pipe(error)
    return False


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit with its status. SSCA_GYM_DEBUG=1 brings tracebacks back."""
    arguments = sys.argv[1:] if arguments is None else arguments
    tolerate_narrow_encodings()
    with warnings.catch_warnings(), announcing_compilation():
        warnings.showwarning = _show_warning
        try:
            build_app(arguments)(arguments, prog_name="ssca-gym")
        except (ValueError, OSError, ImportError, MemoryError) as error:
            if os.environ.get("SSCA_GYM_DEBUG"):
                raise
            if _reader_has_gone():
                sys.stdout = None  # or Python would try to flush it at exit, and complain
                sys.exit(1)
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
