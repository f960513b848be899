"""Vendors' file layouts, and what each implies, such as the date order. A table in no known layout is still read."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from index_pipeline.common.models import DateOrder
from index_pipeline.ingest.reading.grid import Grid
from index_pipeline.ingest.reading.sheet import label


@dataclass(frozen=True)
class Layout:
    """How to recognise one vendor's tables, and what to assume when reading them."""

    name: str
    # A table has this layout if it has all the `headings`, the rest match the pattern `other_headings`, and the pattern
    # `mark` is found in the file's name, its title or its footer.
    headings: str = ""
    other_headings: str = ".*"
    mark: str = ""
    date_order: DateOrder | None = None
    # The vendor or exchange whose symbols it uses; see tickers.py.
    place: str = ""
    # The id of a table that names none.
    id: str = ""
    # If this is EUR, a column headed USD holds the price of one euro in dollars.
    base_currency: str = ""
    weekdays_only: bool = False
    # Whether a symbol that no rulebook uses is a fund all the same, and whether Close is adjusted for dividends.
    has_funds: bool = False
    is_adjusted: bool = False
    # If given, only these symbols are read, and each must be described with one of its words.
    products: Mapping[str, str] = field(default_factory=dict)

    def fits(self, grid: Grid, texts: str) -> bool:
        """Return whether a table has this layout. `texts` is its file's name, its titles and its footer."""
        labels = {label(cell) for row in (grid.body.header or (), *grid.head[:2]) for cell in row}
        others = (name for name in grid.body.labels if name and name not in self.headings.split())
        return (
            labels.issuperset(self.headings.split())
            and all(re.fullmatch(self.other_headings, name) for name in others)
            and bool(re.search(self.mark, texts, re.IGNORECASE))
        )


# CME reuses many short symbols, ours among them, for other products.
_CME_PRODUCTS = {
    symbol: words
    for symbols, words in {
        "CL": "CRUDE", "HO": "ULSD|HEATING", "NG": "NATURAL GAS", "RB": "RBOB", "PL": "PLATINUM", "GC": "GOLD",
        "SI": "SILVER", "HG": "COPPER", "ES": "S&P", "EMD": "MIDCAP", "NQ": "NASDAQ", "YM": "DOW", "RTY": "RUSSELL",
        "ZN": "NOTE", "ZB": "BOND", "6A AD": "AUSTRALIAN", "6B BP": "POUND", "6C CD": "CANADIAN", "6E EC": "EURO FX",
        "6J JY": "YEN", "6N": "ZEALAND", "6S SF": "SWISS", "NOK": "KRONE", "SEK": "KRONA",
    }.items()
    for symbol in symbols.split()
}  # fmt: skip

LAYOUTS = (
    Layout("CME", "product_symbol contract_month contract_year", date_order="mdy", place="CME", products=_CME_PRODUCTS),
    Layout("Barchart", mark=r"_price-history|_historical-data|barchart\.com", date_order="mdy", place="Barchart"),
    Layout("Barchart", "time %chg open_int", date_order="mdy", place="Barchart"),
    Layout("Barchart", "time latest %change", date_order="mdy", place="Barchart"),
    Layout("Cboe", "date close", mark=r"_History\.csv", date_order="mdy"),
    Layout("ECB fixings", "date usd jpy", other_headings="(?!eur)[a-z]{3}", base_currency="EUR"),
    Layout("US Treasury", "3_mo 10_yr", date_order="mdy", id="US"),
    Layout("Japan's Ministry of Finance", "1y 9y 10y 40y", mark=r"jgb|\(Unit : %\)", id="JP"),
    Layout("Japan's Ministry of Finance", "\u57fa\u6e96\u65e5 40\u5e74", id="JP"),
    # On weekends Investing.com repeats Friday's value, or shows an indicative one.
    Layout("Investing.com", "price change_%", weekdays_only=True),
    Layout("Yahoo Finance", "close adj_close", has_funds=True),
    Layout("Yahoo Finance", "close adjclose", has_funds=True),
    # When yfinance gives no adjusted column, its Close is already adjusted.
    Layout("yfinance", "close dividends stock_splits", has_funds=True, is_adjusted=True),
    Layout("yfinance", "close dividends volume", has_funds=True, is_adjusted=True),
    Layout("yfinance", "price ticker close", has_funds=True, is_adjusted=True),
)
PLAIN = Layout("a table")


def layout_of(grid: Grid) -> Layout:
    texts = " ".join([grid.body.file.rpartition("/")[2], *(cell for row in grid.head for cell in row), grid.footer])
    return next((layout for layout in LAYOUTS if layout.fits(grid, texts)), PLAIN)
