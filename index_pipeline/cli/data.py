"""Commands for market data: import and download."""

from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from index_pipeline.cli.options import (
    DateColumnOption,
    DateOrderOption,
    DecimalOption,
    HomeOption,
    SheetOption,
    TimezoneOption,
    mapping_of,
    reading,
    say,
)
from index_pipeline.common.errors import IndexPipelineError, counted
from index_pipeline.common.output import as_table
from index_pipeline.home.paths import Home

if TYPE_CHECKING:
    from index_pipeline.ingest.reading.mapping import FileMapping


class Bars(StrEnum):
    END = "end"
    AS_DATED = "as-dated"


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def _show(at: Home, paths: list[Path], mapping: "FileMapping") -> None:
    from index_pipeline.ingest.reading.files import read_files
    from index_pipeline.ingest.reading.tables_in import COLUMNS_SEEN, columns_seen

    options = mapping.reading(reading(at, None, None), insists=False)
    for file in (file for path in paths for file in read_files(path, [])):
        sheets = [f"{name}\n{as_table(COLUMNS_SEEN, rows)}\n" for name, rows in columns_seen(file, mapping, options)]
        say("\n".join(sheets) or f"{file.name} has no table. It begins with {file.content[:60]!r}.")


def import_files(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE_OR_FOLDER...")],
    ids: Annotated[list[str] | None, _option("[SYMBOL=]ID", "The observed series.", "--id")] = None,
    field: Annotated[list[str] | None, _option("[COLUMN=]FIELD", "Its field, such as close, nav or yield_10y.")] = None,
    market: Annotated[list[str] | None, _option("[SYMBOL=]MARKET", "The futures market.")] = None,
    contract: Annotated[str | None, _option("MONTH", "The contract of a file that has one.")] = None,
    skip: Annotated[list[str] | None, _option("SYMBOL", "Leave it out.")] = None,
    sheet: SheetOption = None,
    date_column: DateColumnOption = None,
    value_column: Annotated[list[str] | None, _option("COLUMN", "A column of values.")] = None,
    symbol_column: Annotated[str | None, _option("COLUMN", "The column of symbols.")] = None,
    contract_column: Annotated[str | None, _option("COLUMN", "The column of contracts or expiry days.")] = None,
    scale: Annotated[
        list[str] | None, _option("[ID=|DATE=]FACTOR", "Multiply the values, or those from a date.")
    ] = None,
    timezone: TimezoneOption = None,
    shift_days: Annotated[int, typer.Option(min=-1, max=1, help="Move every date by a day.")] = 0,
    bars: Annotated[Bars | None, typer.Option(help="Date weekly or monthly bars at their end, or as written.")] = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    encoding: Annotated[str | None, _option("NAME", "Of a file that is not Unicode, as cp1251.")] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Let later files replace earlier imports' values.")
    ] = False,
    save: Annotated[str | None, _option("PATTERN", "Keep these options for such files, as 'ISF_*.csv'.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what is understood, and write nothing.")] = False,
    show: Annotated[bool, typer.Option("--show", help="Only show the columns, and how each is read.")] = False,
    home: HomeOption = None,
) -> None:
    """Convert vendors' files and add them to the inbox."""
    from index_pipeline.home.settings import load_settings
    from index_pipeline.ingest import inbox, mappings
    from index_pipeline.ingest.importing import Importer
    from index_pipeline.ingest.reading.files import data_files_in
    from index_pipeline.ledger.lock import writer_lock
    from index_pipeline.rulebooks.catalogue import load_catalogue

    at = Home.at(home)
    mapping = mapping_of(
        sheet=sheet, date_column=date_column, value_column=value_column, symbol_column=symbol_column,
        contract_column=contract_column, market=market, contract=contract, id=ids, field=field, skip=skip, scale=scale,
        timezone=timezone, shift_days=shift_days, date_order=date_order, decimal=decimal, encoding=encoding,
        bars=bars, replace=replace,
    )  # fmt: skip
    if show:
        _show(at, paths, mapping)
        return
    for path in paths:
        if path.absolute().is_relative_to(at.inbox):
            raise IndexPipelineError(f"{path} is inside the inbox, which holds only our tables. Move it out first.")
        if save and not any(mappings.fits(name, save) for name in data_files_in(path) or [path.name]):
            raise IndexPipelineError(f"--save '{save}' does not fit {path.name}. Write * for what changes in its name.")
    options, known = reading(at, None, None), inbox.vocabulary(load_catalogue(at.rulebooks))
    with nullcontext() if dry_run else writer_lock(at, load_settings(at).store.run_wait_seconds):
        saved = {} if save else mappings.load_mappings(at)
        importer = Importer(at, options, known, saved, inbox.inbox_rows(at, reading(at, date_order, decimal)))
        more = [*["--save", save or ""] * bool(save), *["--dry-run"] * dry_run]
        converted, additions = importer.plan_paths(paths, mapping, more)
        columns = ("from", "read as", "table", "holds", "rows", "first", "last", "last value")
        say(as_table(columns, inbox.understood(converted)) + "\n")
        for line in [
            *dict.fromkeys(converted.remarks),
            *(f"Warning: {p}" for p in inbox.unit_problems(converted, known)),
        ]:
            say(line)
        if not dry_run:
            inbox.write_additions(additions)
        if save and not dry_run:
            mappings.save_mapping(at, save, mapping)
            say(f"Saved for '{save}'. Drop such files into {at.incoming}, and the next run takes them in.")
    for addition in additions:
        replaced = f", {addition.replaced:,} changed" if addition.replaced else ""
        unwritten = " (dry run: nothing written)" if dry_run else ""
        say(f"{addition.path}: {counted(addition.added, 'new row')}{replaced}{unwritten}.")


def download(
    names: Annotated[list[str] | None, typer.Argument(metavar="[SOURCE]...", help="By default all.")] = None,
    home: HomeOption = None,
) -> None:
    """Get the free inputs, and the feeds in settings.toml, into the inbox."""
    from index_pipeline.home.settings import load_settings
    from index_pipeline.ingest import downloads
    from index_pipeline.rulebooks.catalogue import load_catalogue

    at, failed = Home.at(home), []
    for name, report in downloads.download(at, load_settings(at), load_catalogue(at.rulebooks), names or ()):
        say(f"{name}: {report.text}")
        failed += [name] * report.failed
    if failed:
        raise IndexPipelineError(f"These downloads failed: {', '.join(failed)}. The reasons are above.")
