"""Futures tickers, and the market that a root means at an exchange or a vendor.

Our ids are Bloomberg's roots. Other names that mean the same everywhere are in markets.csv.
"""

import re
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from index_pipeline.ingest.reading.contracts import ISIN, YELLOW_KEY, Contract, parse_contract
from index_pipeline.marketdata.markets import MONTH_CODES, Market, builtin_markets, market_symbols

BLOOMBERG, REFINITIV, BARCHART = "Bloomberg", "Refinitiv", "Barchart"
# The calendars of our markets that each exchange lists.
EXCHANGES = dict.fromkeys(("CME", "CBOT", "CBT", "NYMEX", "NYM", "COMEX", "CMX", "GLOBEX"), ("CME",)) | {
    "EUREX": ("EUREX",),
    "ICE": ("ICE_ENERGY", "LONDON"),
    "ICEEUR": ("ICE_ENERGY", "LONDON"),
    "LIFFE": ("LONDON", "EURONEXT"),
    "EURONEXT": ("EURONEXT",),
    "HKEX": ("HKFE",),
    "HKFE": ("HKFE",),
    "OSE": ("OSE",),
    "JPX": ("OSE",),
    "TMX": ("MX",),
    **dict.fromkeys(("SGX", "CFE", "LME", "MCX", "SHFE", "TOCOM", "ICEUS", "MGEX", "ASX"), ()),
}


def _pairs(text: str) -> dict[str, str]:
    return dict(pair.split("=") for pair in text.split())


_LOCAL_ROOTS = {
    BARCHART: _pairs(
        "CB=CO LF=QS A6=AD B6=BP D6=CD E6=EC J6=JY N6=NV S6=SF NR=NO SK=SE QR=RTY EW=FA DY=GX FX=VG FY=SXO SZ=SM "
        "MX=CF X=Z HS=HI TS=TP GG=RX GX=UB FN=OAT II=IK CG=CN G=G"
    ),
    REFINITIV: _pairs("FDX=GX STXE=VG FFI=Z HCEI=HC JTI=TP URO=EC NE=NV DM=FA"),
    "ICE": _pairs("B=CO G=QS R=G Z=Z"),
    "LIFFE": _pairs("R=G Z=Z"),
    "CME": _pairs("NE=NV EC=EC"),
    "JPX": _pairs("TPX=TP JBL=JB"),
}
# Other vendors use these for other products, or not at all. CME's DM was the Deutsche Mark.
_BLOOMBERG_ONLY = "CO QS XB CF DM FA GX HC HI PT SM SXO TP VG Z CN G JB IK OAT RX UB EC NO NV SE".split()
_ROOTS_NOT_OURS_AT = {BARCHART: _BLOOMBERG_ONLY, REFINITIV: _BLOOMBERG_ONLY, "CME": ["DM", "FA"]}
# Namesakes that trade at much the same prices, so that no range tells them apart.
_LOOKALIKES = {"UB": "CME's Ultra Bond", "DM": "Barchart's MDAX, or Refinitiv's MidCap 400"}
_YELLOW_KEYS = {"EQ": "INDEX", "FX": "CURNCY", "CO": "COMDTY", "FI": "COMDTY"}
_MONTH = rf"[{MONTH_CODES}][0-9]{{1,4}}"
_NO_SETTLEMENTS = {
    "an option": rf"{_MONTH}[ |_-]?([0-9.]+[CP]|[CP] ?[0-9]{{2,}})(?![A-Z0-9])"
    r"|(?<![A-Z])(OPTIONS?|CALLS?|PUTS?)(?![A-Z])|^CAL_",
    "a spread": rf"(?<![A-Z])([A-Z0-9]{{1,3}}){_MONTH}[-:]\1?{_MONTH}(?![A-Z0-9])|(?<![A-Z])SPREADS?(?![A-Z])",
    "a continuous future": r"=F(?![A-Z])|[A-Z][12]!|\bCHRIS[-_/](CME|ICE|EUREX|LIFFE)|CONTINUOUS|BACK.?ADJ|[A-Z]\*0",
}


class Ticker(NamedTuple):
    """The parts of a futures ticker. `yellow_key` is Bloomberg's suffix, such as COMDTY."""

    root: str
    contract: Contract | None = None
    # The number of a generic, 1 for the front contract. It is 0 for anything else.
    nth: int = 0
    # The vendor or exchange that its spelling shows.
    places: tuple[str, ...] = ()
    yellow_key: str = ""


class Meaning(NamedTuple):
    """The market that a ticker's root stands for, or the reason why it stands for none of ours.

    If both `market` and `problem` are set, the match is doubtful and the user must confirm it.
    """

    market: Market | None = None
    problem: str = ""


def derived_product(text: str) -> str:
    """Return 'an option', 'a spread' or 'a continuous future' if the text names one, or else "".

    The prices of these are not the settlements of one futures contract.
    """
    return next(
        (what for what, pattern in _NO_SETTLEMENTS.items() if re.search(pattern, ISIN.sub("", text.upper()))), ""
    )


def read_ticker(text: str, is_root: Callable[[str], bool]) -> Ticker:
    """Parse a ticker such as CLK20 Comdty, NYMEX:CLK2020, CLK20.NYM, CLK0^2, CL1, CLc1, F1, 2020-05 or a bare root."""
    key = found[1].upper() if (found := YELLOW_KEY.search(text)) else ""
    name = YELLOW_KEY.sub("", text).strip(" /@")
    places = [BLOOMBERG] if key else []
    if (found := re.fullmatch(r"([A-Za-z]+)(?:_[A-Za-z]+)?[:/_-](.+)", name)) and found[1].upper() in EXCHANGES:
        name = found[2]
        places.append(found[1].upper())
    if (found := re.fullmatch(r"(.+)\.([A-Za-z]+)", name)) and found[2].upper() in EXCHANGES:
        name = found[1]
        places.append(found[2].upper())
    if found := re.fullmatch(r"FUT_(\w+)_[0-9]{6}", name):
        return Ticker(found[1], places=("JPX",))
    if found := re.fullmatch(r"(.+)\^[0-9]", name):
        name = found[1]
        places.append(REFINITIV)
    if (found := re.fullmatch(r"(.*[A-Za-z]) ?([1-9][0-9]?)", name)) and not is_root(name.upper()):
        root, nth = found[1].upper(), int(found[2])
        if is_root(root) and not re.fullmatch("[A-Z]+c", found[1]) and (len(root) > 1 or key):
            return Ticker(root, None, nth, tuple(places), key)
        if root.endswith("C") and len(root) > 1 and not key:
            return Ticker(root[:-1], None, nth, (*places, REFINITIV))
    contract = None if is_root(name.upper()) else parse_contract(name) or parse_contract(name.replace("_", "-"))
    return Ticker(contract.root if contract else name.upper(), contract, 0, tuple(places), key)


def _letters_and_digits(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.upper())


def market_named(name: str, markets: Mapping[str, Market]) -> Market | None:
    """Return the market with this id, or with a name that means the same everywhere, or None.

    Examples are BUND, GAS_US and Natural gas.
    """
    names = {_letters_and_digits(market.name): market.id for market in builtin_markets().values()}
    names |= {_letters_and_digits(symbol): market for symbol, market in market_symbols().items()}
    return markets.get(name) or markets.get(names.get(_letters_and_digits(name), ""))


def meaning_of(ticker: Ticker, places: Collection[str], markets: Mapping[str, Market]) -> Meaning:
    """Return the market that a ticker's root stands for at these exchanges or vendors, and any doubt about it."""
    root = ticker.root
    market = market_named(root, markets)
    if market and market.id not in builtin_markets():
        return Meaning(market)
    if ticker.yellow_key:
        # Our ids are Bloomberg's roots, so an exchange's alias is another product there.
        if market and market.id != root:
            return Meaning(None, f"at Bloomberg, {root} is not our {market.id} ({market.name})")
        if market and _YELLOW_KEYS[market.asset_class] != ticker.yellow_key:
            return Meaning(None, f"{root} {ticker.yellow_key.title()} is not our {market.id} ({market.name})")
        return Meaning(market)
    places = sorted({"CME" if EXCHANGES.get(place) == ("CME",) else place for place in (*ticker.places, *places)})
    for place in places:
        if local := markets.get(_LOCAL_ROOTS.get(place, {}).get(root, "")):
            if market and market is not local:
                return Meaning(local, f"at {place}, {root} is not our {root}, but may be our {local.id}")
            return Meaning(local)
    if market is None:
        return Meaning()
    exchanges = [place for place in places if place in EXCHANGES]
    taken = [place for place in places if root in _ROOTS_NOT_OURS_AT.get(place, ())]
    if taken or (exchanges and not any(market.calendar in EXCHANGES[place] for place in exchanges)):
        return Meaning(
            None, f"it is from {(taken or exchanges)[0]}, where {root} is not our {market.id} ({market.name})"
        )
    if root in _LOOKALIKES and not exchanges:
        return Meaning(market, f"{root} may be our {market.name}, or {_LOOKALIKES[root]}")
    # Refinitiv counts every listed month, and generics are read by the months that we hold.
    if ticker.nth and REFINITIV in places and (market.expiry == "metal" or market.asset_class == "FX"):
        return Meaning(market, f"Refinitiv's generics of {market.id} may count months other than {market.months}")
    return Meaning(market)
