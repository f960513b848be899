"""Books of markets and baskets of indices, rebalanced on the month's first Business Day."""

from collections.abc import Mapping, Sequence

import numpy as np

from index_pipeline.arrays import Floats
from index_pipeline.engine.chain import Members, chain, with_reasons
from index_pipeline.engine.history import History
from index_pipeline.rounding import round_half_away
from index_pipeline.rulebooks.nodes import Basket, Book
from index_pipeline.signals.volatility import business_day_volatility

_ZERO_SIGNAL = 1e-12
NO_SIGNAL = "no signal"


def time_series_sides(signal: Floats) -> Floats:
    """The signal's sign; none for NaN."""
    return np.where(np.abs(signal) >= _ZERO_SIGNAL, np.sign(signal), 0.0)


def ranks(signal: Floats, tickers: Sequence[str]) -> Floats:
    """1 for the highest signal of a row, ties by ticker A to Z; NaN stays NaN."""
    alphabetical = np.argsort(tickers)
    order = alphabetical[np.argsort(-signal[:, alphabetical], axis=1, kind="stable")]
    return np.where(np.isnan(signal), np.nan, np.argsort(order, axis=1) + 1.0)


def cross_section_sides(rank: Floats) -> Floats:
    """Of N ranked markets, the first N // 2 are long and the last N // 2 short."""
    count = np.isfinite(rank).sum(axis=1, keepdims=True)
    sides: Floats = (rank <= count // 2) * 1.0 - (rank > count - count // 2)
    return sides


def to_full_gross(amounts: Floats) -> Floats:
    """Each row scaled so that its sizes sum to 1. NaN counts as 0, and a row of zeros stays."""
    amounts = np.ascontiguousarray(np.where(np.isnan(amounts), 0.0, amounts))
    gross = np.abs(amounts).sum(axis=1, keepdims=True)
    scaled: Floats = amounts / np.where(gross > 0, gross, 1.0)
    return scaled


def _fixed(weights: Mapping[str, float]) -> Floats:
    return np.array(list(weights.values()))


def book(spec: Book, members: Members, signal: Floats | None, lag: int) -> History:
    """weight = side * (1 / vol90) / sum(1 / vol90), or the fixed weights of the markets that exist."""
    universe = members.universe
    days = universe.rebalancing_days
    exists = np.isfinite(members.prices(days - lag))
    if spec.weights:
        history = chain(members, days, to_full_gross(_fixed(spec.weights) * exists), lag)
        return with_reasons(history, limit=np.where(exists, "", "no price"))
    volatility = universe.volatility(spec.volatility_window, lag)[:, universe.columns(members.names)]
    sizable = exists & np.isfinite(volatility)
    rank = None
    if signal is None:
        sides = sizable * 1.0
    elif spec.sides == "time_series":
        sides = time_series_sides(signal) * sizable
    else:
        rank = ranks(np.where(sizable, signal, np.nan), members.names)
        sides = cross_section_sides(rank)
    weights = to_full_gross(sides / volatility)
    if spec.decimals is not None:
        weights = round_half_away(weights, spec.decimals)
    silent = np.zeros_like(sizable) if signal is None else np.isnan(signal)
    reasons = np.array(["", NO_SIGNAL, "no volatility", "no price"], dtype=object)
    limit = reasons[np.where(exists, np.where(sizable, silent, 2), 3)]
    history = chain(members, days, weights, lag)
    return with_reasons(history, signal=signal, rank=rank, volatility=volatility, limit=limit)


def basket(spec: Basket, members: Members, lag: int) -> History:
    """Inverse-volatility weights, or fixed ones from the day on which every child has a level."""
    universe = members.universe
    days = universe.rebalancing_days
    exists = np.isfinite(members.prices(days - lag))
    if spec.weights:
        return chain(members, days, _fixed(spec.weights) * exists.all(axis=1, keepdims=True), lag)
    levels = np.array([child.level for child in members.children])
    volatility = business_day_volatility(levels, universe.business, days - lag, spec.volatility_window).T
    history = chain(members, days, to_full_gross(exists / volatility), lag)
    return with_reasons(history, volatility=volatility, limit=np.where(np.isnan(volatility), "no volatility", ""))
