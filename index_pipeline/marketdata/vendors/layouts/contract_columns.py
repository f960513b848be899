"""Dates down the side, and one column for each contract."""

from collections import defaultdict

import numpy as np

from index_pipeline.marketdata.reading.contracts import parse_contract, settle_decade
from index_pipeline.marketdata.reading.dates import read_dates
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.vendors.harvest import Harvest, dated_values, joined, name_words
from index_pipeline.marketdata.vendors.layouts.common import date_column, dated_table
from index_pipeline.marketdata.vendors.symbols import known_series


def _are_contracts(labels: list[str]) -> bool:
    names = [name.replace("_comdty", "").replace("_index", "") for name in labels[1:] if name]
    return (
        bool(names)
        and all(parse_contract(n) or parse_contract(n.replace("_", "-")) for n in names)
        and not any(map(known_series, names))
    )


def read(sheet: Sheet, harvest: Harvest) -> bool:
    body = dated_table(sheet, harvest, _are_contracts)
    if body is None:
        return False
    dates = read_dates(body, date_column(body))
    by_root = defaultdict(list)
    for position, heading in enumerate(body.header or ()):
        if position and heading:
            contract = parse_contract(heading)
            if contract is None:
                raise body.error(1, f"the heading {heading!r} is not a contract. Write it as CLK20 or 2020-05.")
            named = harvest.market(*([contract.root] if contract.root else name_words(sheet)), alone=True)
            column = dated_values(body, dates, body.cells[position], market=named)
            months = np.full(len(column.dates), contract.month)
            if contract.decade_open and len(months):
                months = settle_decade(months, np.full(len(months), column.dates.max()))
            by_root[contract.root].append((months, column))
    for root, found in by_root.items():
        market = (
            harvest.require_market(sheet, *([root] if root else name_words(sheet)))
            if len(by_root) == 1
            else harvest.market(root)
        )
        if market is None:
            harvest.pass_over(sheet, root)
        else:
            harvest.futures(body, market, np.concatenate([m for m, _ in found]), joined([c for _, c in found]))
    return True
