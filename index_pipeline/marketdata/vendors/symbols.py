"""Vendors' names for observed series. Those of futures markets are in markets.csv."""

import re

from index_pipeline.marketdata.reading.contracts import YELLOW_KEY

# Quoted in dollars for one unit; the others are quoted in units for one dollar.
_DOLLAR_SECOND = ("EUR", "GBP", "AUD", "NZD")
CURRENCIES = ("USD", *_DOLLAR_SECOND, "JPY", "CHF", "CAD", "HKD", "NOK", "SEK")
COUNTRIES = {
    "GERMANY": "DE",
    "FRANCE": "FR",
    "ITALY": "IT",
    "KINGDOM": "GB",
    "UK": "GB",
    "JAPAN": "JP",
    "CANADA": "CA",
    "STATES": "US",
    "US": "US",
}
_NAMED = {
    ("US", "yield_10y"): "DGS10 USGG10YR",
    ("US", "yield_5y"): "DGS5 USGG5YR",
    ("US", "yield_3m"): "DGS3MO USGG3M",
    ("USD", "rate_1y"): "DGS1",
    ("DE", "yield_10y"): "GDBR10",
    ("DE", "yield_5y"): "GDBR5",
    ("GB", "yield_10y"): "GUKG10",
    ("GB", "yield_5y"): "GUKG5",
    ("JP", "yield_10y"): "GJGB10",
    ("JP", "yield_5y"): "GJGB5",
    ("VIX", "close"): "VIX ^VIX VIXCLS",
    ("EONIA", "rate"): "EONIA EON.D.EONIA_TO.RATE",
    ("ESTR", "rate"): "ESTR \u20acSTR ESTRON EST.B.EU000A2X2A25.WT ESTR.B.EU000A2X2A25.WT",
}
_SERIES = {symbol: series for series, symbols in _NAMED.items() for symbol in symbols.split()}
_CURRENCY = "|".join(CURRENCIES)


def bare(symbol: str) -> str:
    """'ISF LN Equity' gives ISF."""
    text = " ".join(symbol.upper().split())
    return text.split()[0] if YELLOW_KEY.search(text) and text.endswith("EQUITY") else YELLOW_KEY.sub("", text)


def known_series(symbol: str) -> tuple[str, str] | None:
    """Our id and field for a vendor's symbol."""
    name = bare(symbol)
    if name in _SERIES:
        return _SERIES[name]
    if match := re.fullmatch(rf"EXR\.D\.({_CURRENCY})\.EUR\.SP00\.A", name):
        return f"EUR{match[1]}", "spot"
    match = re.fullmatch(rf"({_CURRENCY})/?({_CURRENCY})?([13]M)?(=X)?", name)
    if match is None or not (match[2] or symbol.upper().rstrip().endswith("CURNCY")):
        return None
    first, second, tenor = match.groups()[:3]
    pair = first + second if second else f"{first}USD" if first in _DOLLAR_SECOND else f"USD{first}"
    return pair, f"points_{tenor.lower()}" if tenor else "spot"
