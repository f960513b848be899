"""The index-pipeline command."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from index_pipeline.cli import analysis, calculating, checking, data, deciding, ledger, reading, research, status
from index_pipeline.cli.options import HomeOption, tell
from index_pipeline.common.errors import IndexPipelineError, is_interruption
from index_pipeline.home.paths import HOME_VARIABLE
from index_pipeline.version import __version__

# What a shell gives for Ctrl-C.
_INTERRUPTED = 130

app = typer.Typer(
    help="Calculate rules-based indices. An independent implementation, not the official indices.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _before(
    home: HomeOption = None,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    if home is not None:
        os.environ[HOME_VARIABLE] = str(home)


COMMANDS = {
    "run": calculating.run,
    "close": calculating.close,
    "deliver": calculating.deliver,
    "confirm": deciding.confirm,
    "decide": deciding.decide,
    "approve": deciding.approve,
    "reject": deciding.reject,
    "ui": calculating.ui,
    "prune": calculating.prune,
    "levels": reading.levels,
    "status": status.status,
    "restatements": ledger.restatements,
    "verify": ledger.verify,
    "audit": ledger.audit,
    "series": ledger.series,
    "rulebooks": reading.rulebooks,
    "import": data.import_files,
    "download": data.download,
    "check-data": checking.check_data,
    "explain": analysis.explain,
    "positions": analysis.positions,
    "reconcile": analysis.reconcile,
    "report": analysis.report,
    "intraday": analysis.intraday,
    "sweep": research.sweep,
    "fit": research.fit,
}
for _name, _command in COMMANDS.items():
    app.command(_name)(_command)  # type: ignore[type-var]


@cache
def _commands() -> Callable[..., object]:
    """Return the application's commands, built only once. Typer would build them anew for each call."""
    return typer.main.get_command(app)


def _message(error: Exception) -> str | None:
    """Return what to tell the user about an error. That is None for a bug, which keeps its traceback."""
    if isinstance(error, IndexPipelineError):
        return str(error)
    from index_pipeline.ledger.database import is_out_of_room, out_of_room

    # Dagster's own databases report a full disk in their own ways.
    if is_out_of_room(error):
        return str(out_of_room(Path("the home")))
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    return None


def main() -> None:
    # Imports make a million objects that never die. At the default threshold, Python keeps searching them.
    gc.set_threshold(2_000_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's text must not crash an ASCII terminal
    try:
        _commands()(prog_name="index-pipeline")
    except BaseException as error:
        if is_interruption(error):
            tell(
                "Interrupted. Each step stores everything or nothing. `index-pipeline status` shows what is published."
            )
            sys.exit(_INTERRUPTED)
        if not isinstance(error, Exception) or (message := _message(error)) is None:
            raise
        tell(f"Error: {message}")
        sys.exit(1)
