"""Bloomberg's LAST_TRADEABLE_DT and FUT_NOTICE_FIRST, one row a contract."""

import numpy as np
import pandas as pd

from index_pipeline.arrays import NO_DAY, month_name
from index_pipeline.errors import listed
from index_pipeline.marketdata.calendars import Calendars
from index_pipeline.marketdata.expiry import contract_dates
from index_pipeline.marketdata.reading.cells import blank_cells
from index_pipeline.marketdata.reading.contracts import contract_names, parse_contract, settle_decade
from index_pipeline.marketdata.reading.dates import read_date_columns
from index_pipeline.marketdata.reading.own_tables import Rows
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.tables import FUTURES_CONTRACTS
from index_pipeline.marketdata.vendors.harvest import Harvest

# Holidays move a date by a few days. One further from the rule belongs to an earlier user of the ticker.
_NEAR_RULE = np.timedelta64(7, "D")


def read(sheet: Sheet, harvest: Harvest) -> bool:
    body = sheet.under(lambda labels: "last_tradeable_dt" in labels)
    if body is None:
        return False
    tickers = body.cells[body.find("ticker", "contract", "security") or 0]
    dated = ~blank_cells(body, body.column("last_tradeable_dt"))
    undated = int((~dated).sum())
    body, tickers = body.rows(dated), tickers[dated]
    contracts = []
    for line, ticker in tickers.items():
        if (contract := parse_contract(ticker)) is None:
            raise body.error(line, f"{ticker!r} is not a contract. Write it as CLK20 Comdty.")
        contracts.append(contract)
    names = [name for name in ("last_tradeable_dt", "fut_notice_first") if name in body.labels]
    last, notice, *_ = (*read_date_columns(body, [body.column(name) for name in names]), np.full(len(tickers), NO_DAY))
    months = np.array([contract.month for contract in contracts], dtype=np.int64)
    months = np.where([contract.decade_open for contract in contracts], settle_decade(months, last), months)
    roots = np.array([contract.root for contract in contracts])
    for root in dict.fromkeys(roots.tolist()):
        market = harvest.market(root, alone=not root)
        if market is None:
            harvest.pass_over(sheet, root)
            continue
        own = np.flatnonzero(roots == root)
        wrong = np.abs(last[own] - contract_dates(market, months[own], Calendars())[0]) > _NEAR_RULE
        if wrong.any():
            shown = listed(map(month_name, months[own][wrong].tolist()), 6)
            harvest.remarks.append(
                f"{body.name}: {market.id} {shown} left out, being over a week from the exchange's rule."
            )
        if undated:
            harvest.remarks.append(f"{body.name}: {undated} rows have no date, and are left out.")
        own = own[~wrong]
        columns = {"contract": contract_names(months[own]), "last_trade": last[own], "first_notice": notice[own]}
        frame = FUTURES_CONTRACTS.frame(pd.DataFrame(columns).assign(market=market.id))
        harvest.rows.append(Rows(FUTURES_CONTRACTS, frame, body, tickers.index.to_numpy()[own]))
    return True
