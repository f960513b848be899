"""pysystemtrade's multiple prices: three contracts in each row, and the market in the file's name."""

import numpy as np

from index_pipeline.arrays import month_of
from index_pipeline.marketdata.reading.cells import blank_cells, read_texts
from index_pipeline.marketdata.reading.contracts import read_contracts
from index_pipeline.marketdata.reading.dates import read_dates
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.vendors.harvest import Harvest, dated_values, joined, name_words
from index_pipeline.marketdata.vendors.layouts.common import date_column, dated_table, last_of_each_day


def read(sheet: Sheet, harvest: Harvest) -> bool:
    body = dated_table(sheet, harvest, lambda labels: {"price", "price_contract"} <= set(labels))
    if body is None:
        return False
    market = harvest.require_market(sheet, *name_words(sheet))
    dates = read_dates(body, date_column(body))
    months, columns = [], []
    for name in (name for name in ("price", "forward", "carry") if name in body.labels):
        priced = ~blank_cells(body, body.column(name))
        rows = body.rows(priced)
        labels = rows.column(f"{name}_contract")
        if (unnamed := blank_cells(rows, labels)).any():
            raise rows.error(labels.index[unnamed][0], f"the {name} has no contract. Fill it in.")
        contracts = read_contracts(rows, labels, read_texts(rows, labels), dates[priced])
        months.append(month_of(list(contracts.categories))[contracts.codes])
        columns.append(dated_values(rows, dates[priced], rows.column(name)))
    harvest.futures(body, market, *last_of_each_day(body, harvest, np.concatenate(months), joined(columns)))
    return True
