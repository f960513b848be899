"""One module for each layout. Its `read(sheet, harvest)` returns False if the sheet is not of that layout."""

from collections.abc import Callable

from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.vendors.harvest import Harvest
from index_pipeline.marketdata.vendors.layouts import (
    banque_de_france,
    bloomberg_blocks,
    bloomberg_contract_dates,
    bloomberg_pairs,
    cme_settlements,
    contract_columns,
    contract_file,
    ecb_api,
    ecb_fixings,
    generics,
    own_tables,
    pysystemtrade,
    series_columns,
    single_series,
    yahoo,
)

# The more particular a layout is, the earlier it is tried.
LAYOUTS: list[tuple[str, Callable[[Sheet, Harvest], bool]]] = [
    ("one of our tables", own_tables.read),
    ("CME settlements", cme_settlements.read),
    ("Bloomberg contract dates", bloomberg_contract_dates.read),
    ("pysystemtrade multiple prices", pysystemtrade.read),
    ("ECB data API", ecb_api.read),
    ("Banque de France", banque_de_france.read),
    ("Bloomberg column pairs", bloomberg_pairs.read),
    ("Bloomberg blocks", bloomberg_blocks.read),
    ("generic futures", generics.read),
    ("one column a contract", contract_columns.read),
    ("one file a contract", contract_file.read),
    ("Yahoo Finance", yahoo.read),
    ("ECB fixings", ecb_fixings.read),
    ("one series", single_series.read),
    ("one column a series", series_columns.read),
]
