"""Signs that a file holds another product than its symbol suggests."""

import re
from pathlib import PurePosixPath

from index_pipeline.errors import DataError
from index_pipeline.marketdata.markets import MONTH_CODES, Market
from index_pipeline.marketdata.reading.sheet import Sheet

_NO_SETTLEMENTS = {
    "an option": re.compile(rf"\b[A-Z0-9]{{1,4}}[{MONTH_CODES}][0-9]{{1,2}}[ |_-][0-9.]+[CP](?![A-Z0-9])"),
    "a continuous future": re.compile(r"=F(?![A-Z])|[A-Z][12]!|\bCHRIS[-_](CME|ICE|EUREX|LIFFE)"),
}
# The calendars of our markets that each exchange lists.
_EXCHANGES = dict.fromkeys(("CME", "CBOT", "NYMEX", "COMEX"), ("CME",)) | {
    "EUREX": ("EUREX",),
    "ICE": ("ICE_ENERGY", "LONDON"),
    "LIFFE": ("LONDON", "EURONEXT"),
    "SGX": (),
}
# Our tickers that mean something else there. ICE's G is gasoil.
_TAKEN = {"Barchart": ("DM", "HI", "FA", "CF", "PT", "JB", "GX", "SM", "CN", "UB"), "ICE": ("G",)}
_BARCHART = re.compile(r"PRICE-HISTORY|HISTORICAL-DATA")


def _name(sheet: Sheet) -> str:
    return PurePosixPath(sheet.file).name.upper()


def require_settlements(sheet: Sheet) -> None:
    for what, pattern in _NO_SETTLEMENTS.items():
        if pattern.search(_name(sheet)):
            raise DataError(
                f"{sheet.name} holds {what}, by its name. Those prices are neither settlements of one contract nor "
                "NAVs. Export single futures contracts."
            )


def require_same_product(sheet: Sheet, symbols: list[str], market: Market) -> None:
    """For a market that was found from `symbols`, and that the user has not named."""
    places = [*re.findall(r"[A-Z]+", _name(sheet)), *["Barchart"] * bool(_BARCHART.search(_name(sheet)))]
    for place in places:
        is_taken = market.id in symbols and market.id in _TAKEN.get(place, ())
        if is_taken or market.calendar not in _EXCHANGES.get(place, (market.calendar,)):
            raise DataError(
                f"{sheet.name} is from {place}, where this symbol is not our {market.id} ({market.name}). If the "
                f"file does hold that, give --market {market.id}."
            )
