"""Commands for market data: import and download."""

import itertools
import math
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from index_pipeline.cli.options import DateOrderOption, DecimalOption, HomeOption, reading, say
from index_pipeline.errors import ConflictError, IndexPipelineError, listed
from index_pipeline.home import Home
from index_pipeline.output import as_table


def _by_symbol(values: list[str] | None) -> dict[str, str]:
    """'CL' applies to the whole file, and 'BZ=CO' to one symbol in it."""
    pairs = (value.upper().rpartition("=") for value in values or ())
    return {symbol.strip(): value.strip() for symbol, _, value in pairs}


def _scales(values: list[str] | None) -> dict[str, float]:
    try:
        scales = {symbol: float(value) for symbol, value in _by_symbol(values).items()}
    except ValueError:
        scales = {"": math.nan}
    if not all(0 < scale < math.inf for scale in scales.values()):
        raise IndexPipelineError("--scale takes a number above zero, as in --scale 0.01 or --scale HG=0.01.")
    return scales


def import_files(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE_OR_FOLDER...")],
    market: Annotated[list[str] | None, typer.Option(metavar="[SYMBOL=]MARKET", help="The futures market.")] = None,
    ids: Annotated[list[str] | None, typer.Option("--id", metavar="[SYMBOL=]ID", help="The observed series.")] = None,
    field: Annotated[str | None, typer.Option(help="Its field, such as close, nav or yield_10y.")] = None,
    scale: Annotated[list[str] | None, typer.Option(metavar="[ID=]FACTOR", help="Multiply the values.")] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Let later files replace values of earlier imports.")
    ] = False,
    shift_days: Annotated[int, typer.Option(min=-1, max=1, help="Move every date by a day.")] = 0,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what is understood, and write nothing.")] = False,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Convert vendors' files and add them to the inbox."""
    from index_pipeline.ledger.lock import writer_lock
    from index_pipeline.marketdata.reading.files import open_path
    from index_pipeline.marketdata.vendors.convert import convert
    from index_pipeline.marketdata.vendors.harvest import Harvest, Hints
    from index_pipeline.pipeline import inbox
    from index_pipeline.rulebooks.catalogue import load_catalogue
    from index_pipeline.settings import load_settings

    at = Home.at(home)
    options, known = reading(at, date_order, decimal), inbox.vocabulary(load_catalogue(at.rulebooks))
    harvest = Harvest(
        Hints(_by_symbol(market), _by_symbol(ids), _scales(scale), field and field.lower(), shift_days), known
    )
    for path in paths:
        if path.absolute().is_relative_to(at.inbox):
            raise IndexPipelineError(f"{path} is inside the inbox, which holds only our tables. Move it out first.")
    with nullcontext() if dry_run else writer_lock(at, load_settings(at).store.run_wait_seconds):
        existing = inbox.inbox_rows(at, options)
        sheets = itertools.chain.from_iterable(open_path(path, options, harvest.remarks) for path in paths)
        converted = convert(sheets, harvest, existing, replace=replace)
        if not converted.rows:
            raise IndexPipelineError(f"There is no data file in {listed(paths)}. {' '.join(converted.remarks)}".strip())
        columns = ("from", "layout", "table", "holds", "rows", "first", "last", "last value")
        say(as_table(columns, inbox.understood(converted)) + "\n")
        for line in converted.remarks:
            say(line)
        if replace:
            converted = converted._replace(rows=inbox.later_files_win(converted.rows))
        try:
            additions = inbox.plan_additions(at, inbox.IMPORTED, existing, converted.rows, replace=replace)
        except ConflictError as conflict:
            cure = "" if replace else " Or give --replace, and the file that is imported later wins."
            raise ConflictError(f"{conflict}{cure} Nothing was imported.") from None
        for problem in inbox.unit_problems(converted, known):
            say(f"Warning: {problem}")
        if not dry_run:
            inbox.write_additions(additions)
    for addition in additions:
        replaced = f", {addition.replaced:,} changed" if addition.replaced else ""
        say(
            f"{addition.path}: {addition.added:,} new rows{replaced}{' (dry run: nothing written)' if dry_run else ''}."
        )


def download(
    names: Annotated[list[str] | None, typer.Argument(metavar="[SOURCE]...", help="By default all.")] = None,
    home: HomeOption = None,
) -> None:
    """Get the free inputs, and the feeds in settings.toml, into the inbox."""
    from index_pipeline.pipeline import downloads
    from index_pipeline.rulebooks.catalogue import load_catalogue
    from index_pipeline.settings import load_settings

    at, failed = Home.at(home), []
    for name, report in downloads.download(at, load_settings(at), load_catalogue(at.rulebooks), names or ()):
        say(f"{name}: {report.text}")
        failed += [name] * report.failed
    if failed:
        raise IndexPipelineError(f"These downloads failed: {', '.join(failed)}.")
