"""Commands that look into stored levels: explain, positions, reconcile, report and intraday."""

import json
import sys
from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from index_pipeline.calculation.description import find_index
from index_pipeline.cli.options import (
    AsOfOption,
    ColumnOption,
    DateColumnOption,
    DateOrderOption,
    DayArgument,
    DecimalOption,
    Format,
    FormatOption,
    HomeOption,
    IndexArgument,
    LevelsArgument,
    OutputOption,
    SheetOption,
    SuspendedOption,
    TextFormat,
    TextFormatOption,
    TimezoneOption,
    emit,
    format_of,
    mapping_of,
    parse_day,
    read_file,
    say,
    tell,
)
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.output import jsonable, number
from index_pipeline.home.paths import Home

_POSITION_FORMATS = {
    "instrument": "",
    "asset_class": "",
    "contract": "",
    "price_date": "",
    "price": ".8g",
    "units": "+.6f",
    "weight": "+.2%",
    "trade": "",
    "trade_units": "+.6f",
    "notional": "+,.0f",
    "contracts": "+,.2f",
    "trade_contracts": "+,.2f",
}


def explain(
    index: IndexArgument,
    day: DayArgument,
    as_of: AsOfOption = None,
    with_suspended: SuspendedOption = False,
    kind: TextFormatOption = TextFormat.table,
    home: HomeOption = None,
) -> None:
    """Show how one day's level came about, and why the position is what it is."""
    from index_pipeline.ledger.opening import open_store
    from index_pipeline.reports import explain, explain_text
    from index_pipeline.reports.published import records_of

    with open_store(Home.at(home)) as store:
        records = records_of(store.as_of(as_of), index, day)
        found = explain.explain(records, index, day)
        if not with_suspended:
            found = explain.without_suspended_levels(records, found)
    say(json.dumps(jsonable(found), indent=1) if kind is TextFormat.json else explain_text.as_text(found))


def positions(
    index: IndexArgument,
    day: Annotated[date | None, typer.Argument(parser=parse_day, metavar="[DATE]", help="By default the last.")] = None,
    ahead: Annotated[bool, typer.Option("--next", help="Those of the day after, pro-forma.")] = False,
    notional: Annotated[
        float | None, typer.Option(metavar="AMOUNT", help="Give contracts for a hedge of this size.")
    ] = None,
    as_of: AsOfOption = None,
    kind: FormatOption = None,
    output: OutputOption = None,
    home: HomeOption = None,
) -> None:
    """Show the look-through holdings after a day, and that day's trades."""
    from index_pipeline.calculation.description import note_lines, source_on
    from index_pipeline.ledger.opening import open_store
    from index_pipeline.reports.positions import positions
    from index_pipeline.reports.published import records_of

    kind = format_of(kind, output)
    with open_store(Home.at(home)) as store:
        store = store.as_of(as_of)
        description, name = find_index(store.descriptions, index)
        publication = store.publications[description["id"]]
        day = day or publication.last_day
        if ahead:
            from index_pipeline.reports.pro_forma import ProForma, known_on

            held = ProForma(publication, known_on(store.market_data(), day), day).positions(name, notional)
        else:
            held = positions(records_of(store, index, day), name, day, notional)
    if kind is not Format.table:
        emit(kind, output, list(held.columns), list(held.itertuples(index=False, name=None)))
        return
    formats = {column: spec for column, spec in _POSITION_FORMATS.items() if column in held}
    rows = [[number(row[column], spec) for column, spec in formats.items()] for row in held.to_dict("records")]
    gross, net = held["weight"].abs().sum(), held["weight"].sum()
    when = f"{held['date'].iloc[0]}, {held['status'].iloc[0]}" if ahead and len(held) else day
    say(f"{name} after {when} ({source_on(description, day)}): gross {gross:.2%}, net {net:+.2%}\n")
    emit(kind, output, formats, rows)
    for line in note_lines(description, brief=True):
        say(line)


def reconcile(
    index: IndexArgument,
    file: LevelsArgument,
    tolerance: Annotated[
        str | None, typer.Option(help="Beyond rounding, as 1bp, 0.01% or 0.0001 (the default).")
    ] = None,
    column: ColumnOption = None,
    date_column: DateColumnOption = None,
    sheet: SheetOption = None,
    timezone: TimezoneOption = None,
    kind: TextFormatOption = TextFormat.table,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Compare our levels with published levels, or monthly or yearly returns. Exits with 1 if they differ."""
    from index_pipeline.home.settings import load_settings
    from index_pipeline.ingest.reading.returns import read_official
    from index_pipeline.ledger.opening import open_store
    from index_pipeline.reports.published import records_of
    from index_pipeline.reports.reconcile import reconcile

    at, remarks = Home.at(home), list[str]()
    allowed = load_settings(at).reconcile.tolerance if tolerance is None else _fraction(tolerance)
    with open_store(at) as store:
        name = find_index(store.descriptions, index)[1]
        mapping = mapping_of(
            value_column=column and [column], date_column=date_column, sheet=sheet, timezone=timezone,
            date_order=date_order, decimal=decimal,
        )  # fmt: skip
        theirs = read_file(at, ["reconcile", name], file, mapping, partial(read_official, file, name, remarks=remarks))
        found = reconcile(records_of(store, name), name, theirs, allowed)
    found.remarks.extend(remarks)
    say(json.dumps(jsonable(found.as_dict()), indent=1) if kind is TextFormat.json else found.as_text())
    if not found.passed:
        sys.exit(1)


def _fraction(text: str) -> float:
    unit = next((suffix for suffix in ("bp", "%") if text.endswith(suffix)), "")
    try:
        value = float(text.removesuffix(unit)) / {"bp": 1e4, "%": 100, "": 1}[unit]
    except ValueError:
        value = -1
    if not 0 <= value <= 1:
        raise IndexPipelineError(f"--tolerance {text} is unclear. Write it as 1bp, 0.01% or 0.0001.")
    return value


def report(
    index: Annotated[str | None, typer.Argument(metavar="[ID]", help="By default all, and the morning page.")] = None,
    output: OutputOption = None,
    home: HomeOption = None,
) -> None:
    """Write a factsheet as one HTML file that works offline."""
    from index_pipeline.ledger.opening import open_store
    from index_pipeline.morning.page import write_morning_page
    from index_pipeline.reports.factsheet import write_all, write_factsheet
    from index_pipeline.reports.published import records_of

    at = Home.at(home)
    if index is None and output is not None:
        raise IndexPipelineError("--output names one factsheet. Give its index too.")
    with open_store(at) as store:
        if index is not None:
            say(str(write_factsheet(records_of(store, index), index, at.reports, output)))
            return
        write_all(store, at.reports)
    write_morning_page(at)
    say(str(at.morning_page))


def intraday(
    index: IndexArgument,
    file: Annotated[Path, typer.Argument(metavar="QUOTES_FILE", help="Columns timestamp, id, field and value.")],
    kind: FormatOption = None,
    output: OutputOption = None,
    column: ColumnOption = None,
    date_column: DateColumnOption = None,
    sheet: SheetOption = None,
    timezone: TimezoneOption = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Give a level for each timestamp of a file of quotes, on the units of the last close."""
    from index_pipeline.ingest.reading.quotes import read_quotes
    from index_pipeline.ledger.opening import open_store
    from index_pipeline.reports.intraday import INTRADAY_COLUMNS, intraday_levels
    from index_pipeline.rulebooks.catalogue import load_catalogue

    at, kind, remarks = Home.at(home), format_of(kind, output), list[str]()
    mapping = mapping_of(
        value_column=column and [column], date_column=date_column, sheet=sheet, timezone=timezone,
        date_order=date_order, decimal=decimal,
    )  # fmt: skip
    quotes = read_file(at, ["intraday", index], file, mapping, partial(read_quotes, file))
    with open_store(at) as store:
        rows = intraday_levels(store, load_catalogue(at.rulebooks), index, quotes, remarks)
    emit(kind, output, INTRADAY_COLUMNS, rows)
    for remark in remarks:
        tell(remark)
