"""Commands that record a decision: confirm and decide."""

import math
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from index_pipeline.cli.options import (
    DataOption,
    DateOrderOption,
    DecimalOption,
    HomeOption,
    day_option,
    parse_day,
    reading,
    say,
)
from index_pipeline.home.paths import Home

if TYPE_CHECKING:
    from index_pipeline.ingest.reading.options import ReadOptions
    from index_pipeline.marketdata.data import MarketData
    from index_pipeline.marketdata.decisions import Decision
    from index_pipeline.rulebooks.catalogue import Catalogue

_Day = Annotated[date, typer.Argument(parser=parse_day, metavar="DATE")]
_Id = Annotated[str, typer.Argument(metavar="ID", help="A market, an observed series or an index.")]
_Reason = Annotated[str, typer.Option(help="Why. It is kept with the decision.")]


def _record(
    home: Home, given: Path | None, options: "ReadOptions", make: "Callable[[MarketData, Catalogue], list[Decision]]"
) -> None:
    from index_pipeline.home.settings import load_settings
    from index_pipeline.ingest.source import read_source
    from index_pipeline.ledger.database import storage_faults
    from index_pipeline.ledger.lock import writer_lock
    from index_pipeline.ledger.opening import upgrade
    from index_pipeline.review.decided import last_folder, record
    from index_pipeline.rulebooks.catalogue import load_catalogue

    waits = load_settings(home).store
    upgrade(home, waits.holder_wait_seconds)
    with writer_lock(home, waits.run_wait_seconds), storage_faults(home.root):
        folder, catalogue = last_folder(home, given), load_catalogue(home.rulebooks)
        data = read_source(home, folder, options)
        decisions = make(data, catalogue)
        path = record(home, folder, data, catalogue, decisions)
    for decision in decisions:
        say(str(decision))
    say(f"Recorded in {path}. It takes effect with the next run or close.")


def confirm(
    day: _Day,
    name: _Id,
    reason: _Reason,
    data: DataOption = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Record that a doubted value is right, which releases the day that it holds."""
    from index_pipeline.common.arrays import as_day
    from index_pipeline.review.decided import confirmations

    at, name = Home.at(home), name.strip().upper()
    _record(
        at,
        data,
        reading(at, date_order, decimal),
        lambda market, catalogue: confirmations(at, market, catalogue, as_day(day), name, reason),
    )


def decide(
    action: Annotated[
        str,
        typer.Argument(
            metavar="ACTION", help="price, close, suspend, suspend_rebalancing, replace, split, roll or discontinue."
        ),
    ],
    day: _Day,
    name: _Id,
    reason: _Reason,
    contract: Annotated[str, typer.Option(metavar="YYYY-MM", help="price: the contract. roll: the outgoing one.")] = "",
    field: Annotated[str, typer.Option(help="price: the observation's field, such as nav.")] = "",
    value: Annotated[float | None, typer.Option(help="price: the value to use. split: new units for one old.")] = None,
    until: Annotated[date | None, day_option("--until", "close and suspensions: the last day.")] = None,
    replacement: Annotated[str, typer.Option(metavar="ID", help="replace: the new market or id.")] = "",
    data: DataOption = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Record a committee decision."""
    from index_pipeline.common.arrays import as_day
    from index_pipeline.marketdata.decisions import Decision

    at = Home.at(home)
    decision = Decision(
        as_day(day),
        action.strip().lower().replace("-", "_"),
        name.strip().upper(),
        contract.strip(),
        field.strip().lower(),
        math.nan if value is None else value,
        as_day(until or day),
        replacement.strip().upper(),
        reason,
    )
    _record(at, data, reading(at, date_order, decimal), lambda *_: [decision])
