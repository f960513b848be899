"""Vendors' and central banks' names for observed series."""

import re

from index_pipeline.ingest.reading.contracts import bare

# An id and a field.
SeriesName = tuple[str, str]

# Quoted in dollars for one unit; the others are quoted in units for one dollar.
_DOLLAR_SECOND = ("EUR", "GBP", "AUD", "NZD")
CURRENCIES = ("USD", *_DOLLAR_SECOND, "JPY", "CHF", "CAD", "HKD", "NOK", "SEK")
_COUNTRY_NAMES = {
    "US": "US USA UNITEDSTATES",
    "DE": "DE GERMANY",
    "FR": "FR FRANCE",
    "IT": "IT ITALY",
    "GB": "GB UK UNITEDKINGDOM",
    "JP": "JP JAPAN",
    "CA": "CA CANADA",
}
COUNTRIES = {name: country for country, names in _COUNTRY_NAMES.items() for name in names.split()}
# The currency whose one-year rate a country's curve gives.
CURVE_CURRENCIES = {"US": "USD", "DE": "EUR", "GB": "GBP", "JP": "JPY", "CA": "CAD"}


def _by_symbol(named: dict[SeriesName, str]) -> dict[str, SeriesName]:
    return {symbol: series for series, symbols in named.items() for symbol in symbols.split()}


_SERIES = _by_symbol(
    {
        ("US", "yield_10y"): "DGS10 USGG10YR",
        ("US", "yield_5y"): "DGS5 USGG5YR",
        ("US", "yield_3m"): "DGS3MO USGG3M",
        ("USD", "rate_1y"): "DGS1",
        ("DE", "yield_10y"): "GDBR10",
        ("DE", "yield_5y"): "GDBR5",
        ("FR", "yield_10y"): "GFRN10",
        ("FR", "yield_5y"): "GFRN5",
        ("IT", "yield_10y"): "GBTPGR10",
        ("IT", "yield_5y"): "GBTPGR5",
        ("GB", "yield_10y"): "GUKG10",
        ("GB", "yield_5y"): "GUKG5",
        ("JP", "yield_10y"): "GJGB10",
        ("JP", "yield_5y"): "GJGB5",
        ("CA", "yield_10y"): "GCAN10YR",
        ("CA", "yield_5y"): "GCAN5YR",
        ("VIX", "close"): "VIX ^VIX .VIX $VIX VIXCLS",
        ("EONIA", "rate"): "EONIA EONIA= EON.D.EONIA_TO.RATE",
        (
            "ESTR",
            "rate",
        ): "ESTR \u20acSTR ESTRON EUROSTR= ECBESTRVOLWGTTRMDMNRT EST.B.EU000A2X2A25.WT ESTR.B.EU000A2X2A25.WT",
    }
)
_BANK_SERIES = _by_symbol(
    {
        ("DE", "yield_10y"): "BBSSY.D.REN.EUR.A630.000000WT1010.A",
        ("DE", "yield_5y"): "BBSSY.D.REN.EUR.A620.000000WT0505.A",
        ("GB", "yield_10y"): "IUDMNPY",
        ("GB", "yield_5y"): "IUDSNPY",
        ("CA", "yield_10y"): "BD.CDN.10YR.DQ.YLD",
        ("CA", "yield_5y"): "BD.CDN.5YR.DQ.YLD",
        ("CA", "yield_3m"): "TB.CDN.90D.MID V80691344",
        ("CAD", "rate_1y"): "TB.CDN.1Y.MID V80691346",
        ("GBPUSD", "spot"): "XUDLUSS",
        ("USDGBP", "spot"): "XUDLGBD",
        ("GBPEUR", "spot"): "XUDLERS",
        ("GBPJPY", "spot"): "XUDLJYS",
        ("GBPCAD", "spot"): "XUDLCDS",
    }
)
# FRED's DEXJPUS is in yen for one dollar.
_FRED_COUNTRIES = {
    "US": "USD", "EU": "EUR", "UK": "GBP", "AL": "AUD", "NZ": "NZD", "JP": "JPY", "SZ": "CHF", "CA": "CAD",
    "HK": "HKD", "NO": "NOK", "SD": "SEK",
}  # fmt: skip
_CURRENCY = "|".join(CURRENCIES)


def bank_series(symbol: str) -> SeriesName | None:
    """Return the id and field for a code of the Bundesbank, the Bank of England or the Bank of Canada, or None."""
    name = bare(symbol)
    if match := re.fullmatch(r"BBSIS\.D\.I\.ZAR\.ZI\.EUR\.S1311\.B\.A604\.R(05|10)XX\..*A", name):
        return "DE", f"yield_{int(match[1])}y"
    if match := re.fullmatch(rf"FX({_CURRENCY})CAD", name):
        return f"{match[1]}CAD", "spot"
    return _BANK_SERIES.get(name)


def known_series(symbol: str) -> SeriesName | None:
    """Return the id and field for a widely used symbol, such as DGS10, GDBR10 or EURUSD=X, or None."""
    name = bare(symbol)
    if name in _SERIES:
        return _SERIES[name]
    if name[:3] == "DEX" and name[3:5] in _FRED_COUNTRIES and name[5:] in _FRED_COUNTRIES:
        return _FRED_COUNTRIES[name[5:]] + _FRED_COUNTRIES[name[3:5]], "spot"
    if match := re.fullmatch(rf"(?:EXR\.D|BBEX3\.D)\.({_CURRENCY})\.EUR\.(SP00\.A|BB\.AC\.000)", name):
        return f"EUR{match[1]}", "spot"
    if match := re.fullmatch(rf"({'|'.join(COUNTRIES)})(10Y|5Y|3M)(EAR|ONTH|R|T=RR)?", re.sub(r"[ _.-]", "", name)):
        return COUNTRIES[match[1]], f"yield_{match[2].lower()}"
    match = re.fullmatch(rf"({_CURRENCY})[/ _]?({_CURRENCY})?[ _]?([13]M)?(=X|=R?)?", name)
    if match is None or not (match[2] or match[4] or symbol.upper().rstrip().endswith("CURNCY")):
        return None
    first, second, tenor, suffix = match.groups()
    # Yahoo's EUR=X is in euros for one dollar, unlike Refinitiv's EUR=.
    pair = first + second if second else f"{first}USD" if first in _DOLLAR_SECOND and suffix != "=X" else f"USD{first}"
    return pair, f"points_{tenor.lower()}" if tenor else "spot"
