"""Commands by which people decide and sign off: confirm, decide, approve and reject."""

import math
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
from index_pipeline.cli.status import refresh_morning_page, waiting_lines
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.home.paths import Home

if TYPE_CHECKING:
    from index_pipeline.ingest.reading.options import ReadOptions
    from index_pipeline.review.sign_off.commands import MakeDecisions

_Day = Annotated[date, typer.Argument(parser=parse_day, metavar="DATE")]
_Id = Annotated[str, typer.Argument(metavar="ID", help="A market, an observed series or an index.")]
_Reason = Annotated[str, typer.Option(help="Why. It is kept with the decision.")]


def _record(home: Home, given: Path | None, options: "ReadOptions", make: "MakeDecisions") -> None:
    from index_pipeline.home.settings import load_settings
    from index_pipeline.review.sign_off.commands import propose_decisions

    for line in propose_decisions(home, load_settings(home), given, options, make):
        say(line)
    refresh_morning_page(home)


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


def approve(
    numbers: Annotated[list[int] | None, typer.Argument(metavar="[NUMBER]...", help="As `status` lists them.")] = None,
    every: Annotated[bool, typer.Option("--all", help="All that wait, except your own.")] = False,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Approve a decision, confirmation or correction that another account has made."""
    from index_pipeline.home.settings import load_settings
    from index_pipeline.ledger.opening import open_store
    from index_pipeline.review.sign_off import commands

    at = Home.at(home)
    settings = load_settings(at)
    if not numbers and not every:
        with open_store(at, may_be_empty=True) as store:
            if lines := waiting_lines(store, settings.schedule.timezone):
                raise IndexPipelineError("\n".join(["Give the numbers to approve, or --all.", *lines]))
    has_signed = False
    try:
        for text in commands.approve(at, settings, reading(at, date_order, decimal), numbers or None):
            has_signed = True
            say(text)
    finally:
        if has_signed:
            refresh_morning_page(at)


def reject(
    number: Annotated[int, typer.Argument(metavar="NUMBER", help="As `status` lists it.")],
    reason: Annotated[str, typer.Option(help="Why. It is kept in the ledger.")],
    home: HomeOption = None,
) -> None:
    """Turn down a decision, confirmation or correction that waits for approval, or take back your own."""
    from index_pipeline.home.settings import load_settings
    from index_pipeline.review.sign_off import commands

    at = Home.at(home)
    for line in commands.reject(at, load_settings(at), number, reason):
        say(line)
    refresh_morning_page(at)
