"""The entry point: finds the subcommand and turns errors into messages and exit statuses."""

from __future__ import annotations

import contextlib
import importlib
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import typer

from .. import __version__
from ..errors import Error, RunError
from .output import only_results_on_stdout, plain_warnings

# Each is a module here with `run`, a function or a `typer.Typer` group.
COMMANDS = (
    *("race", "simulate", "param", "arm", "stop", "doctor", "track", "survey", "car", "raceline"),
    *("report", "replay", "estimate", "identify", "train", "reproduce", "bench"),
    *("sweep", "tune", "reindex"),
)
_RUN_FAILED, _BAD_INPUT = 1, 2


def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """Race miniature cars with SQP and LPV model predictive control."""
    if version:
        print(__version__)
        raise typer.Exit


def _application(arguments: Sequence[str]) -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    application.callback(invoke_without_command=True)(_options)
    # Importing only the command that was asked for keeps `stop` quick.
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        run = importlib.import_module(f"{__package__}.{name}").run
        if isinstance(run, typer.Typer):
            application.add_typer(run, name=name)
        else:
            application.command(name)(run)
    return application


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # The matrices are tiny, and idle BLAS threads spin on cores that the nodes need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    as_json = "--json" in arguments and not {"-h", "--help", "--version"} & set(arguments)
    try:
        with plain_warnings(), only_results_on_stdout() if as_json else contextlib.nullcontext():
            _application(arguments)(arguments, prog_name="sqp-lpv-mpc")
    except SystemExit as stop:
        return int(stop.code or 0)
    except (Error, OSError) as error:
        message = str(error)
        if isinstance(error, OSError) and error.filename and error.strerror:
            message = f"{Path(error.filename)}: {error.strerror}"
        print(f"error: {message}", file=sys.stderr)
        if "--json" in arguments:
            print(json.dumps({"error": message}))
        return _RUN_FAILED if isinstance(error, RunError) else _BAD_INPUT
    return 0
