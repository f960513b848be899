"""What a column's heading says: its role, and perhaps a symbol and a currency."""

import re
from functools import lru_cache
from typing import NamedTuple

from index_pipeline.ingest.reading.annotations import currency_of

# The headings of each role, without spaces and letter case, the preferred one first.
_HEADINGS = {
    "date": "tradedate tradingdate tradingday businessdate bizdt valuationdate navdate pricedate exchangedate date "
    "dates datum observationdate effectivedate asof asofdate stichtag per fecha data datetime timestamp tsevent "
    "timeperiod period time day tag pxsettlelastdt \u57fa\u6e96\u65e5 \u65e5\u4ed8",
    "ex-date": "exdate exdividenddate exdivdate extag exdatum datadigodimento datadistacco datastacco "
    "dateded\u00e9tachement fechaexdividendo",
    "last trade": "lasttrade lasttradeabledt lasttradedate lasttradingday lasttradingdate lasttrddate futlasttradedt "
    "ltd expiry expirydate expiration expirationdate expirdate maturity maturitydate",
    "first notice": "firstnotice futnoticefirst firstnoticeday firstnoticedate fnd",
    "other date": "startdate enddate recorddate payabledate paymentdate paydate declarationdate announcementdate "
    "accrualdate issuedate settlementdate settledate sttlmntdate lastupdate lastupdated updated realtimestart "
    "realtimeend datadelpagamento datedepaiement fechadepago zahltag",
    "symbol": "productsymbol symbol ticker sym ric security instrument key seriescode codes\u00e9rie seriesid "
    "seriesname series market root dsmnem mnemonic issuename code id",
    "name": "index indexname product fund pair country name isin",
    "contract": "contract contractmonth deliverymonth delivery contrdate mmy futures strip month contractname",
    "year": "contractyear deliveryyear year",
    "field": "field datatype",
    "currency": "currency ccy isocurrcode w\u00e4hrung devise",
    "type": "type dividendtype distributiontype",
    "exchange": "exchange exch",
    "description": "productdescription description desc",
    "strike": "strike strikeprice strkpx",
    # A settlement is better than a last trade.
    "price": "settle pxsettle settlement sett abrechnungspreis pxlast close closing closelast priceclose schlusskurs "
    "schluss cl\u00f4ture lastprice last latest zuletzt letzter dernier trdprc1 indexvalue indexlevel priceindex "
    "pricereturn indexstand price value obsvalue level mid quote kurs wert preis cours",
    "total return": "totalreturnindex totalreturn netreturn grossreturn nettotalreturn grosstotalreturn",
    "rate": "yield rate midyield yldytmmid interestrate rendite",
    "nav": "nav netassetvalue fundnetassetval netassetval nettoinventarwert r\u00fccknahmepreis valeurliquidative",
    "adjusted": "adjclose adjustedclose closeadj adjusted adjnav adjustednav totreturnindexgrossdvds",
    "dividend": "dividend dividends exdividend exdividends distribution distributions divcash div dividende "
    "aussch\u00fcttung aussch\u00fcttungen gesamtaussch\u00fcttung dividendes dividendi dividendo dividendos "
    "incomedividend incomedistribution dividendincome income",
    "split": "stocksplits splits split splitratio splitfactor splitcoefficient",
    "spot": "spot",
    "forward_1m": "forward1m",
    "forward_3m": "forward3m",
    "points_1m": "points1m",
    "points_3m": "points3m",
    "rate_1y": "rate1y 1y 1yr 1year 12m bc1year 1\u5e74",
    "yield_3m": "yield3m 3m 3mo 3month bc3month",
    "yield_5y": "yield5y 5y 5yr 5year bc5year 5\u5e74",
    "yield_10y": "yield10y 10y 10yr 10year bc10year 10\u5e74",
    "dividend_yield": "dividendyield divyield",
}
_ROLES: dict[str, dict[str, int]] = {}
for _role, _spellings in _HEADINGS.items():
    for _rank, _spelling in enumerate(_spellings.split()):
        _ROLES.setdefault(_spelling, {})[_role] = _rank

DATE_ROLES = ("date", "ex-date")
NOT_THE_DATE = ("last trade", "first notice", "other date", "contract")
PRICE_ROLES = ("price", "total return", "rate", "nav", "adjusted")
EVENT_ROLES = ("dividend", "split")
# These name one of our fields outright.
FIELD_ROLES = tuple(role for role in _HEADINGS if role == "spot" or "_" in role)
VALUE_ROLES = (*PRICE_ROLES, *EVENT_ROLES, *FIELD_ROLES)
UNUSED = "unused"

_FILLERS = frozenset(
    "price px value per share unit amount official daily monthly final index total cash fund of in the % "
    "unadjusted".split()
)
# A heading made of such words is never the value that is wanted.
_UNUSED_WORDS = frozenset(
    "open high low volume vol oi int interest openint openinterest change chg pct prior prev previous bid ask "
    "premium discount shares outstanding assets securities issue return returns benchmark turnover est pt net "
    "flags er\u00f6ffnung hoch tief volumen umsatz rsi macd sma ema vwap bollinger stochastic histogram".split()
)
_TERM = "(st|lt|shortterm|longterm)?"
# Payments that may stand beside the dividends, or be part of them.
OTHER_PAYMENT = re.compile(
    rf"{_TERM}cap(ital)?gains?{_TERM}(distributions?)?(pershare)?|returnofcapital"
    r"|(special|extra|supplemental)(div|dividend|distribution)s?"
)
_OTHER_TERM = re.compile(r"(bc)?[0-9]+(m|mo|month|y|yr|year|\u5e74)")
_UNIT = re.compile(r"\s*(?:[(\[]\s*(?:in )?([^()\[\]]{1,6})\s*[)\]]|[ _](USD|EUR|GB[PpX]|CHF|JPY|CAD))\s*$")
_LONGEST_ROLE = 4
_DATE_WORDS = frozenset(_HEADINGS["date"].split())


class Heading(NamedTuple):
    """The meaning of a column's heading: the roles that it may have, a name and a currency."""

    # Each role that it may have, with its rank there. The column's content decides.
    roles: dict[str, int]
    # The rest of the heading: ISF in "ISF - Last Price", or the whole of a heading that has no role.
    name: str = ""
    currency: str = ""

    def role(self, *among: str) -> str:
        """Return the first of the heading's possible roles that is in `among`, or "" if none is."""
        return next((role for role in self.roles if role in among), "")


def _roles_of(words: list[str]) -> dict[str, int]:
    core = [word for word in words if word not in _FILLERS]
    if roles := _ROLES.get("".join(words)) or _ROLES.get("".join(core)):
        return roles
    if OTHER_PAYMENT.fullmatch("".join(words)):
        return {"dividend": len(_ROLES)}
    if words and not core:
        return next((_ROLES[word] for word in words if word in ("price", "value")), {})
    is_known = all(word in _UNUSED_WORDS or word in _ROLES for word in core)
    return {UNUSED: 0} if (is_known and _UNUSED_WORDS & set(core)) or _OTHER_TERM.fullmatch("".join(core)) else {}


@lru_cache(maxsize=20_000)
def read_heading(text: str) -> Heading:
    """Split a heading into roles, name and currency: "ISF - Last Price (GBP)" gives price, ISF and GBP."""
    # Drop what pandas adds: its names for columns without a heading, and the number after a repeated heading.
    plain = re.sub(r"^Unnamed: .*|^__index_level_.*|(?<=[a-z]{4})\.[0-9]+$", "", text)
    currency = ""
    if (unit := _UNIT.search(plain)) and unit.start():
        given = (unit[1] or unit[2]).strip()
        is_currency = currency_of(given)[0] is not None and not read_heading(given).roles
        if is_currency or given == "%":
            plain = plain[: unit.start()]
            currency = given if is_currency else ""
    spans = [word.span() for word in re.finditer(r"[^\W_]+?(?:(?<=[a-z])(?=[A-Z])|(?![^\W_]))|%", plain)]
    words = [plain[start:end].casefold() for start, end in spans]
    if not words or (roles := _roles_of(words)):
        return Heading(roles if words else {}, "", currency)
    counts = range(min(_LONGEST_ROLE, len(words) - 1), 0, -1)
    ends = [(words[-count:], plain[: spans[-count][0]]) for count in counts]
    ends += [(words[:count], plain[spans[count - 1][1] :]) for count in counts if words[0] not in _DATE_WORDS]
    for part, rest in ends:
        # A maturity is part of a name, as in "Germany 10Y", and so is Bloomberg's suffix "Index".
        if not part[0][0].isdigit() and "index" not in (part[0], part[-1]):
            roles = _ROLES.get("".join(part)) or ({UNUSED: 0} if set(part) <= _UNUSED_WORDS else {})
            if kept := {role: rank for role, rank in roles.items() if role in (*VALUE_ROLES, "date", UNUSED)}:
                return Heading(kept, rest.strip(" -_.:,|()[]'\""), currency)
    return Heading({}, plain.strip(), currency)
