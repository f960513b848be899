"""CME Group's daily file: every product of an exchange, one row a contract."""

import numpy as np

from index_pipeline.marketdata.reading.cells import blank_cells, read_texts
from index_pipeline.marketdata.reading.numbers import read_numbers
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.vendors.harvest import Harvest, dated_values

# CME reuses many short symbols, ours among them, for other products. So a product must also be called this.
_PRODUCTS = {
    "CL": "CRUDE",
    "HO": "ULSD|HEATING",
    "NG": "NATURAL GAS",
    "RB": "RBOB",
    "PL": "PLATINUM",
    "GC": "GOLD",
    "SI": "SILVER",
    "HG": "COPPER",
    "ES": "S&P",
    "EMD": "MIDCAP",
    "NQ": "NASDAQ",
    "YM": "DOW",
    "RTY": "RUSSELL",
    "ZN": "NOTE",
    "ZB": "BOND",
    "6A|AD": "AUSTRALIAN",
    "6B|BP": "POUND",
    "6C|CD": "CANADIAN",
    "6E|EC": "EURO FX",
    "6J|JY": "YEN",
    "6N": "ZEALAND",
    "6S|SF": "SWISS",
    "NOK": "KRONE",
    "SEK": "KRONA",
}
_DESCRIPTIONS = {symbol: words for symbols, words in _PRODUCTS.items() for symbol in symbols.split("|")}


def read(sheet: Sheet, harvest: Harvest) -> bool:
    body = sheet.under(lambda labels: {"product_symbol", "contract_month", "contract_year", "settle"} <= set(labels))
    if body is None:
        return False
    symbols = read_texts(body, body.column("product_symbol"), "upper")
    for symbol in symbols.categories:
        market = harvest.market(symbol) if symbol in _DESCRIPTIONS or symbol in harvest.hints.markets else None
        rows = body.rows(np.asarray(symbols == symbol)) if market else None
        if rows and symbol not in harvest.hints.markets and rows.find("product_description") is not None:
            names = read_texts(rows, rows.column("product_description"), "upper").categories
            market = market if names.str.contains(_DESCRIPTIONS[symbol]).all() else None
        if market is None or rows is None:
            harvest.pass_over(sheet, symbol)
            continue
        rows = rows.rows(~blank_cells(rows, rows.column("settle")))
        year, month = (read_numbers(rows, rows.column(name)) for name in ("contract_year", "contract_month"))
        if (wrong := ~((year > 1970) & (year < 2100) & (month >= 1) & (month <= 12))).any():
            raise rows.error(rows.cells.index[wrong][0], "the contract's month or year is missing or wrong.")
        months = ((year - 1970) * 12 + month - 1).astype(np.int64)
        harvest.futures(
            rows,
            market,
            months,
            dated_values(rows, rows.column("tradedate", "trade_date"), rows.column("settle"), market=market),
        )
    return True
