"""Explaining why a table was not recognised as one of our markets or series, and which options would help."""

import re

import numpy as np

from index_pipeline.common.errors import DataError, listed
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.instruments import Instrument
from index_pipeline.ingest.vendors.evidence import in_range
from index_pipeline.ingest.vendors.intake import Intake, values_of
from index_pipeline.ingest.vendors.names import Identity, series_named

_LONGEST_ID = 40


def as_own_series(instrument: Instrument, identity: Identity, intake: Intake, key: str = "") -> Cure:
    """Return the cure that keeps a series under an id that no rulebook uses, so that it cannot be misread."""
    stem = re.sub(r"\.[a-z]+$", "", instrument.sheet.file.rpartition("/")[2])
    symbol = instrument.symbol if identity.label and identity.label in instrument.symbol.upper() else ""
    text = identity.label if len(symbol) > _LONGEST_ID else symbol or stem
    name = re.sub(r"[^A-Z0-9]+", "_", text.upper())[:_LONGEST_ID].strip("_") or "SERIES"
    if len(name) <= 3 or series_named(name, intake.vocabulary):
        name += "_OTHER"
    options = {"id": [f"{key}={name}" if key else name], "field": ["close"], "market": None, "contract": None}
    return Cure(f"it is none of ours, and you want to keep it as {name}", options)


def _fitting_markets(instrument: Instrument, identity: Identity, intake: Intake) -> list[str]:
    """Return the markets whose usual range fits the instrument's prices. Those whose id is in its symbol come first."""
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
            keep_as_own,
        )
    if identity.series:
        text = f"{name} may not hold {identity.series[0]}: {identity.problem}. Say what it is with --id."
        return UnclearError(text, keep_as_own, Cure(f"it is {identity.series[0]}", {"id": [identity.series[0]]}))
    if identity.market and not identity.problem:
        opening = "--market was given, but " if identity.is_told else ""
        return UnclearError(
            f"{opening}{name} names no contract, and a continuous future will "
            "not do. Name one contract with --contract 2024-06, or a column of them with --contract-column.",
            keep_as_own,
        )
    if identity.problem and not identity.market:
        return UnclearError(
            f"{name} is none of ours: {identity.problem}. If it is, give --market or --id.", keep_as_own
        )
    if has_contract:
        fitting = _fitting_markets(instrument, identity, intake)
        what = f"holds {identity.label}, which is none" if instrument.symbol and identity.label else "does not name one"
        cures = [keep_as_own, *(Cure(f"it is {market}", {"market": [market]}, is_guess=True) for market in fitting[:1])]
        text = f"{name} {what} of our markets. Give --market."
        if fitting:
            text += f" Its prices fit {listed(fitting)}."
        return UnclearError(text, *(cures[::-1] if len(identity.label) > 3 or instrument.symbol else cures))
    what = f"holds {identity.label}, which no rulebook uses" if instrument.symbol else "does not say what it holds"
    return UnclearError(
        f"{name} {what}. Give --id and --field, as in --id DE --field yield_10y, or for one futures contract "
        "--market and --contract.",
        keep_as_own,
    )
