"""Identifying what a table holds from a symbol, a title or a file's name."""

import re
from collections.abc import Collection
from typing import NamedTuple

from index_pipeline.common.errors import DataError, suggest
from index_pipeline.ingest.reading.contracts import YELLOW_KEY, Contract, bare
from index_pipeline.ingest.vendors.intake import Intake, Vocabulary
from index_pipeline.ingest.vendors.layouts import Layout
from index_pipeline.ingest.vendors.symbols import COUNTRIES, CURRENCIES, SeriesName, bank_series, known_series
from index_pipeline.ingest.vendors.tickers import (
    EXCHANGES,
    Ticker,
    derived_product,
    market_named,
    meaning_of,
    read_ticker,
)
from index_pipeline.marketdata.markets import Market

# Words of a name that say nothing about the product. Every other word must.
_NOISE = frozenset(
    "DAY DAILY EOD 1D D H HISTORY HISTORICAL HIST DATA PRICE PRICES QUOTES EXPORT DOWNLOAD COPY CSV XLS XLSX "
    "TXT PARQUET GZ ZST ZIP OF THE FROM TO ALL END START SHEET PX LAST CLOSE CLOSES NAV NAVS FUND ETF INDEX LEVEL "
    "LEVELS DIVIDENDS DISTRIBUTIONS RATE RATES SPOT FX BOND YIELD YIELDS YAHOO YFINANCE BLOOMBERG BBG BDH "
    "REFINITIV EIKON BARCHART INVESTING QUANDL CBOE FRED ECB STOOQ ISHARES PYSYSTEMTRADE".split()
)
_FUTURES_NOISE = frozenset(
    "FUTURE FUTURES FUT CURVE GENERICS CONTRACT CONTRACTS SETTLE SETTLES SETTLEMENT SETTLEMENTS MULTIPLE COMDTY".split()
)


class Identity(NamedTuple):
    """What a name was recognised as: an observed series, a futures market with perhaps a contract, or neither."""

    # The root or the symbol, as options and messages name it.
    label: str = ""
    # The id and the field of an observed series. The field may be empty.
    series: SeriesName | None = None
    market: Market | None = None
    contract: Contract | None = None
    # The number of a generic, 1 for the front contract. It is 0 for anything else.
    nth: int = 0
    # Whether the user named it.
    is_told: bool = False
    # Why it is none of ours, or why the user must confirm `series` or `market`.
    problem: str = ""
    # Whether the match is probably right despite the problem, as when a name only has extra words.
    is_likely: bool = False
    # "an option", "a spread" or "a continuous future", if the name says that it is one.
    derived: str = ""

    @property
    def is_ours(self) -> bool:
        return bool(self.series or self.market)


def told_market(name: str, vocabulary: Vocabulary) -> Market:
    """Return the market that the user named with --market, or refuse an unknown name."""
    if (market := market_named(name, vocabulary.markets)) is None:
        raise DataError(f"--market {name} is unknown.{suggest(name, vocabulary.markets)} Define it in a rulebook.")
    return market


def series_named(symbol: str, vocabulary: Vocabulary) -> SeriesName | None:
    """Return the id and field that a symbol stands for, or None.

    Refinitiv's and Yahoo's spellings of the ids that a rulebook uses, such as ISF.L and .SX5T, are recognised too.
    """
    for name in (bare(symbol), re.sub(r"^[.^$]|\.[A-Z]{1,2}$", "", bare(symbol))):
        if name in vocabulary.fields:
            return name, vocabulary.fields[name]
    return known_series(symbol)


def told_series(name: str, found: Identity, vocabulary: Vocabulary) -> Identity:
    """Return the id and field of a series that the user named with --id.

    The field is the one that the file names, if the file was recognised as the same id or the id is a country.
    Otherwise it is the id's usual field, if the id has one.
    """
    series = series_named(name, vocabulary) or (name, "")
    if found.series and found.series[1] and (found.series[0] == series[0] or (name in COUNTRIES and not series[1])):
        series = series[0], found.series[1]
    return Identity(found.label, series, is_told=True, derived=found.derived)


def _of_ticker(ticker: Ticker, places: Collection[str], intake: Intake) -> Identity:
    found = Identity(ticker.root, contract=ticker.contract, nth=ticker.nth)
    if ticker.root and (name := intake.told("market", ticker.root)):
        return found._replace(market=told_market(name, intake.vocabulary), is_told=True)
    market, problem = meaning_of(ticker, places, intake.vocabulary.markets)
    return found._replace(market=market, problem=problem)


def _ticker(text: str, intake: Intake) -> Ticker:
    told = intake.mapping.keyed("market")
    return read_ticker(text, lambda root: root in told or market_named(root, intake.vocabulary.markets) is not None)


def of_symbol(spellings: list[str], places: Collection[str], layout: Layout, intake: Intake) -> Identity:
    """Work out which market or observed series a symbol stands for.

    `spellings` holds the symbol, followed by the heading that contains it, if there is such a heading.
    """
    symbol = spellings[0]
    vocabulary = intake.vocabulary
    # A central bank ends a long heading with the series' code.
    codes = [code for text in spellings if len(code := text.split()[-1].strip("()[]")) > 5 and not code.istitle()]
    names = [*spellings, *codes]
    known = (series_named(name, vocabulary) or bank_series(name) for name in names)
    found = Identity(codes[0] if codes and len(symbol.split()) > 3 else bare(symbol), next(filter(None, known), None))
    if layout.base_currency and (
        bare(symbol) in CURRENCIES or layout.base_currency + bare(symbol) in vocabulary.fields
    ):
        found = found._replace(series=(layout.base_currency + bare(symbol), "spot"))
    found = found._replace(derived=derived_product(symbol))
    if name := intake.told("id", *names, bare(symbol)):
        return told_series(name, found, vocabulary)
    if found.series or found.derived:
        return found
    ticker = _ticker(symbol, intake)
    if name := intake.told("market", symbol, bare(symbol)):
        return Identity(ticker.root, None, told_market(name, vocabulary), ticker.contract, ticker.nth, is_told=True)
    named = _of_ticker(ticker, places, intake)
    return named if named.market or named.contract or named.nth or named.problem else found


def _contracts_in(text: str, words: list[str], intake: Intake) -> dict[str, Ticker]:
    """Return the words of a name that spell a contract or a generic, each with its ticker.

    A word of eight digits that does not end in 00 is the day of an export, not a contract.
    """
    spelled = [word for word in words if not re.fullmatch(r"[0-9]{5}|[0-9]{6}(?!00)[0-9]{2}", word)]
    spelled += re.findall(r"(?<![0-9-])[0-9]{4}-[0-9]{2}(?![-0-9])", text)
    tickers = {word: _ticker(word, intake) for word in spelled if not series_named(word, intake.vocabulary)}
    return {word: ticker for word, ticker in tickers.items() if ticker.contract or (ticker.nth and len(word) < 7)}


def _whole_names(words: list[str], noise: Collection[str]) -> list[str]:
    """Return three spellings of a name to look up.

    The first has every word. The second drops noise words and long numbers, but keeps short ones, as in S&P 500. The
    third drops those too.
    """
    kept = [word for word in words if word not in noise and not re.fullmatch(r"SHEET[0-9]+", word)]
    short = [word for word in kept if not word.isdigit() or len(word) < 4]
    return ["_".join(words), "_".join(short), "_".join(word for word in kept if not word.isdigit())]


def of_title(text: str, places: Collection[str], intake: Intake) -> Identity:
    """Work out which market or observed series a title, a file's name or a sheet's name stands for.

    The whole name must fit. A match on one word proves nothing, and comes back with a `problem` for the user to settle.
    """
    vocabulary = intake.vocabulary
    words = re.findall(r"[^\W_]+", text.upper())
    contracts = _contracts_in(text, words, intake)
    derived = derived_product(text)
    words = [word for word in words if word not in contracts or word.isalpha()]
    whole_names = [text, *_whole_names(words, _NOISE)]
    found = Identity(whole_names[-1] or "_".join(contracts), derived=derived)
    if name := intake.told("id", *filter(None, [*whole_names, *words, *contracts])):
        return told_series(name, found, vocabulary)
    is_futures = any(not word[0].isdigit() for word in contracts)
    named = (series_named(name, vocabulary) or bank_series(name) for name in whole_names if name)
    if not is_futures and not derived and (series := next(filter(None, named), None)):
        return found._replace(series=series)
    if len({ticker.contract or ticker.nth for ticker in contracts.values()}) > 1:
        contracts = {}
    ticker = next(iter(contracts.values()), Ticker(""))
    key = key[1].upper() if (key := YELLOW_KEY.search(" " + " ".join(words[-1:]))) and words[-1] != "INDEX" else ""
    found = _of_futures_title(text, words, ticker._replace(yellow_key=key), found, places, intake)
    if found.market and not found.is_told and not found.problem and not key and not ticker.places:
        if ticker.nth:
            found = found._replace(problem="a generic in a file's name may be adjusted at each roll", is_likely=True)
        elif ticker.contract and ticker.contract.decade_open and not ticker.root:
            found = found._replace(problem=f"{next(iter(contracts))} may be no contract")
    hints = {series for word in words if (series := series_named(word, vocabulary))}
    if not found.market and not found.problem and not ticker.root and len(hints) == 1 and not derived:
        name, field = hints.pop()
        if is_futures or _FUTURES_NOISE & set(words):
            return found._replace(problem=f"it holds futures, by its name, and those are not the {field} of {name}")
        return found._replace(series=(name, field), problem=f"{name} is only one word of '{text}'", is_likely=True)
    return found._replace(derived=derived)


def _of_futures_title(
    text: str, words: list[str], ticker: Ticker, otherwise: Identity, places: Collection[str], intake: Intake
) -> Identity:
    """Identify the futures market that a title names, falling back on `otherwise`.

    `ticker` is the word that gives a contract. If it has no root, the other `words` must give the market.
    """
    if ticker.root:
        return _of_ticker(ticker, places, intake)
    whole_names = _whole_names(words, {*_NOISE, *_FUTURES_NOISE, *EXCHANGES, ticker.yellow_key} - {"BOND"})
    for whole in filter(None, whole_names):
        found = _of_ticker(ticker._replace(root=whole), places, intake)
        if found.market or found.problem:
            return found
    parts = [_of_ticker(ticker._replace(root=word), places, intake) for word in whole_names[-1].split("_") if word]
    markets = [part for part in parts if part.market]
    if len({part.market for part in markets}) != 1:
        return otherwise._replace(contract=ticker.contract, label=whole_names[-1] or otherwise.label)
    best = min(markets, key=lambda part: (not part.is_told, bool(part.problem)))
    if best.is_told or len(markets) == len(parts):
        return best
    return best._replace(problem=f"{best.label} is only one word of '{text}'", is_likely=len(best.label) > 2)


def places_in(texts: Collection[str], layout: Layout) -> set[str]:
    """Return the exchanges that the texts mention, and the vendor or exchange whose symbols the layout uses."""
    words = {word for text in texts for word in re.findall(r"[A-Z]+", text.upper())}
    return (words & set(EXCHANGES)) | ({layout.place} - {""})
