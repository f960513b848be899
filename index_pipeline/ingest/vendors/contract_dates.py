"""Reading a list of contracts that has their last trade and first notice days, and no prices."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import NO_DAY, month_name
from index_pipeline.common.errors import listed
from index_pipeline.ingest.reading.cells import blank_cells
from index_pipeline.ingest.reading.contracts import parse_contract, settle_decade
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.dates import looks_like_date, read_date_columns
from index_pipeline.ingest.reading.headings import PRICE_ROLES, read_heading
from index_pipeline.ingest.reading.mapping import ANY
from index_pipeline.ingest.reading.own_tables import Rows, without_remarks
from index_pipeline.ingest.reading.sheet import Sheet, text_of
from index_pipeline.ingest.vendors.deliveries import NEAR_RULE
from index_pipeline.ingest.vendors.intake import Intake
from index_pipeline.ingest.vendors.layouts import PLAIN
from index_pipeline.ingest.vendors.names import of_symbol, places_in, told_market
from index_pipeline.marketdata.calendars import Calendars
from index_pipeline.marketdata.expiry import contract_dates
from index_pipeline.marketdata.frames import contract_names
from index_pipeline.marketdata.tables import FUTURES_CONTRACTS


def _position(labels: list[str], *roles: str) -> int | None:
    """Return the position of the heading that best matches one of the roles, or None."""
    found = {
        heading.roles[role]: position
        for position, heading in enumerate(map(read_heading, labels))
        if (role := heading.role(*roles)) and not heading.name
    }
    return found[min(found)] if found else None


def list_of_contracts(sheet: Sheet) -> Sheet | None:
    """Return a sheet's rows if they list contracts, with last trade days but no dates or prices. Otherwise None."""
    body = sheet.under(lambda labels: _position(labels, "last trade") is not None and _position(labels, "date") is None)
    if body is None or (price := _position(body.labels, *PRICE_ROLES)) is None:
        return body
    # In an exchange's calendar, the column Settlement has dates.
    return body if body.top and looks_like_date(body.top[0][price]) else None


def listed_contracts(body: Sheet, intake: Intake) -> Iterator[Rows]:
    """Yield the dates of the listed contracts, one set of rows for each root that is a market of ours.

    A contract whose last trade day is over a week from the exchange's rule is left out, with a remark.
    """
    body = without_remarks(body, intake.remarks)
    last_trade, first_notice = (_position(body.labels, role) for role in ("last trade", "first notice"))
    if (undated := blank_cells(body, body.cells[last_trade])).any():
        intake.remarks.append(f"{body.name}: {undated.sum()} rows have no date, and are left out.")
    body = body.rows(~undated)
    spelled = [position for position, cell in enumerate(body.top[0] if body.top else ()) if parse_contract(cell)]
    named = [position for position in spelled if position not in (last_trade, first_notice)]
    tickers = body.cells[max(named, key=lambda k: bool(getattr(parse_contract(body.top[0][k]), "root", "")), default=0)]
    contracts = []
    for line, ticker in tickers.items():
        if (contract := parse_contract(ticker)) is None:
            raise body.error(line, f"{ticker!r} is not a contract. Write it as CLK20.")
        contracts.append(contract)
    dates = read_date_columns(body, [body.cells[k] for k in (last_trade, first_notice) if k is not None])
    last, notice, *_ = (*dates, np.full(len(tickers), NO_DAY))
    months = np.array([contract.month for contract in contracts], dtype=np.int64)
    months = np.where([contract.decade_open for contract in contracts], settle_decade(months, last), months)
    roots = np.array([contract.root for contract in contracts])
    for root in dict.fromkeys(roots.tolist()):
        root_rows = np.flatnonzero(roots == root)
        # A doubt about the root is ignored here, because the check against the exchange's rule catches a namesake.
        market = of_symbol([text_of(tickers.iloc[root_rows[0]])], places_in([body.file], PLAIN), PLAIN, intake).market
        if (roots == root).all() and not (market and body.worksheet) and (name := intake.told("market", ANY)):
            market = told_market(name, intake.vocabulary)
        if market is None and not root:
            cure = Cure("they are of CL", {"market": ["CL"]}, is_guess=True)
            raise UnclearError(f"{body.name} does not name the market of its contracts. Give --market.", cure)
        if market is None:
            intake.left_out.append(root)
            continue
        wrong = np.abs(last[root_rows] - contract_dates(market, months[root_rows], Calendars())[0]) > NEAR_RULE
        if wrong.any():
            shown = listed(map(month_name, months[root_rows][wrong].tolist()), 6)
            intake.remarks.append(
                f"{body.name}: {market.id} {shown} left out, being over a week from the exchange's rule."
            )
        root_rows = root_rows[~wrong]
        columns = {
            "contract": contract_names(months[root_rows]),
            "last_trade": last[root_rows],
            "first_notice": notice[root_rows],
        }
        frame = FUTURES_CONTRACTS.frame(pd.DataFrame(columns).assign(market=market.id))
        yield Rows(FUTURES_CONTRACTS, frame, body, tickers.index.to_numpy()[root_rows])
