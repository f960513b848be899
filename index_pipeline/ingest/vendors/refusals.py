"""Explaining why a table was not recognised as one of our markets or series, and which options would help."""

import re

import numpy as np

from index_pipeline.common.errors import DataError, listed
from index_pipeline.ingest.reading.contracts import ISIN
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.instruments import Instrument
from index_pipeline.ingest.vendors.evidence import in_range
from index_pipeline.ingest.vendors.intake import Intake, values_of
from index_pipeline.ingest.vendors.names import Identity, series_named

_LONGEST_ID = 40
_FIELD_NAMES = {"close": "a price or level", "nav": "a fund's NAV", "rate": "a rate in percent", "spot": "an FX rate"}
_RATE_WORDS = re.compile(
    r"(?<![a-z])(rates?|yields?|sofr|sonia|saron|corra|[a-z]+ibor|taux)(?![a-z])|zins|rendite", re.I
)
_CURRENCY_PAIR = re.compile(
    r"(?<![A-Z])((USD|EUR|GBP)[/_]?[A-Z]{3}|[A-Z]{3}[/_]?USD)(?![A-Z])|EXCHANGE.RATE|WECHSELKURS"
)


def _possible_fields(instrument: Instrument, identity: Identity) -> list[str]:
    """Guess which field, such as nav or rate, an unrecognised series holds.

    Return the possible fields with the likeliest last. The list has a single field if the file leaves no doubt.
    """
    sheet = instrument.sheet
    words = " ".join([sheet.file, sheet.worksheet, instrument.symbol, *instrument.titles])
    if identity.series and identity.series[1]:
        return [identity.series[1]]
    if identity.derived or identity.market or identity.contract or identity.nth:
        return ["close"]
    if instrument.having("nav", "dividend", "adjusted"):
        return ["nav"]
    if instrument.having("spot") or _CURRENCY_PAIR.search(words.upper()):
        return ["spot"]
    if _RATE_WORDS.search(words) or (instrument.having("rate") and not instrument.having("price")):
        return ["close", "rate"] if instrument.having("price") else ["rate"]
    return ["nav", "close"] if instrument.having("price", "total return") else ["rate", "nav", "close"]


def as_own_series(instrument: Instrument, identity: Identity, intake: Intake, key: str = "") -> list[Cure]:
    """Suggest options that import an unrecognised series under a new id, with a suggestion for each possible field."""
    stem = re.sub(r"\.[a-z]+$", "", instrument.sheet.file.rpartition("/")[2])
    symbol = instrument.symbol if identity.label and identity.label in instrument.symbol.upper() else ""
    text = identity.label if len(symbol) > _LONGEST_ID else symbol or stem
    name = re.sub(r"[^A-Z0-9]+", "_", text.upper())[:_LONGEST_ID].strip("_") or "SERIES"
    if len(name) <= 3 or series_named(name, intake.vocabulary):
        name += "_OTHER"
    fields = _possible_fields(instrument, identity)
    return [
        Cure(
            f"it is {_FIELD_NAMES.get(field, f'a {field}')} that is none of ours, and you want to keep it as {name}",
            {"id": [f"{key}={name}" if key else name], "field": [field], "market": None, "contract": None},
        )
        for field in fields
    ]


def _fitting_markets(instrument: Instrument, identity: Identity, intake: Intake) -> list[str]:
    """Return the markets whose usual range fits an instrument's prices. Markets named in its symbol come first."""
    try:
        typical = float(np.median(values_of(instrument.values_for("settle"))[0].values))
    except DataError:
        return []
    found = [name for name, market in intake.vocabulary.markets.items() if in_range(market, typical)]
    return sorted(found, key=lambda name: len(name) < 2 or name not in identity.label)


def not_identified(instrument: Instrument, identity: Identity, has_contract: bool, intake: Intake) -> UnclearError:
    """Return the error for an instrument that was not identified, with the cures that suit the cause."""
    name = instrument.sheet.name
    keep_as_own = as_own_series(instrument, identity, intake)
    if identity.derived:
        return UnclearError(
            f"{name} holds {identity.derived}, by its name. Those prices are neither settlements of one contract nor "
            "NAVs. Export single futures contracts.",
            *keep_as_own,
        )
    if identity.series:
        text = f"{name} may not hold {identity.series[0]}: {identity.problem}. Say what it is with --id."
        return UnclearError(text, *keep_as_own, Cure(f"it is {identity.series[0]}", {"id": [identity.series[0]]}))
    # The name of an equity index is also that of its future.
    is_index = identity.market and identity.market.asset_class == "EQ" and len(identity.label) > 3
    is_index = (
        is_index and not identity.is_told and not re.search("FUT|SETTLE", f"{name} {instrument.sheet.header}".upper())
    )
    if identity.market and not identity.problem and not is_index:
        opening = "--market was given, but " if identity.is_told else ""
        return UnclearError(
            f"{opening}{name} names no contract, and a continuous future will "
            "not do. Name one contract with --contract 2024-06, or a column of them with --contract-column.",
            *keep_as_own,
        )
    if identity.problem and not identity.market:
        return UnclearError(
            f"{name} is none of ours: {identity.problem}. If it is, give --market or --id.", *keep_as_own
        )
    if has_contract:
        fitting = _fitting_markets(instrument, identity, intake)
        what = f"holds {identity.label}, which is none" if instrument.symbol and identity.label else "does not name one"
        cures = [
            *keep_as_own,
            *(Cure(f"it is {market}", {"market": [market]}, is_guess=True) for market in fitting[:1]),
        ]
        text = f"{name} {what} of our markets. Give --market."
        if fitting:
            text += f" Its prices fit {listed(fitting)}."
        return UnclearError(text, *(cures[::-1] if len(identity.label) > 3 or instrument.symbol else cures))
    what = f"holds {identity.label}, which no rulebook uses"
    if not instrument.symbol and not ISIN.fullmatch(identity.label):
        what = "does not say what it holds, and no rulebook uses an id like its name"
    elif instrument.symbol.istitle() and not is_index:
        what = f"has the column '{instrument.symbol}', which is no heading that we know and no id that a rulebook uses"
    return UnclearError(
        f"{name} {what}. Give --id and --field, as in --id DE --field yield_10y, or for one futures contract "
        "--market and --contract.",
        *keep_as_own,
    )
