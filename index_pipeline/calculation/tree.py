"""A rulebook's nodes, each handed to the engine part of its kind."""

from collections.abc import Iterable
from typing import assert_never

import numpy as np

from index_pipeline.arrays import LONG_AGO, Floats, Ints, first_true, take
from index_pipeline.calculation.aligned_inputs import AlignedInputs
from index_pipeline.calculation.needs import uses_old_components
from index_pipeline.engine.banded_control import banded_control
from index_pipeline.engine.book import basket, book
from index_pipeline.engine.chain import Members
from index_pipeline.engine.drawdown import drawdown_overlay
from index_pipeline.engine.fees import running_fee
from index_pipeline.engine.history import History
from index_pipeline.engine.mean_variance import mean_variance
from index_pipeline.engine.momentum_ranking import momentum_ranking
from index_pipeline.engine.reset import reset
from index_pipeline.engine.risk_control import risk_control
from index_pipeline.errors import DataError
from index_pipeline.futures.curve import price_days
from index_pipeline.rulebooks import nodes
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.signals.carry import standardised_carry
from index_pipeline.signals.momentum import momentum, risk_adjusted_momentum


def market_signal(aligned: AlignedInputs, rulebook: Rulebook, spec: nodes.Book, name: str) -> Floats:
    """One market's signal on each Rebalancing Day, from what was known on s = t - lag."""
    universe, settings, market = aligned.universe, rulebook.settings, rulebook.futures[name]
    s = take(universe.days, universe.rebalancing_days - settings.lag, LONG_AGO)
    if name not in aligned.series_cache.data.prices:
        return np.full(len(s), np.nan)
    local = aligned.series_cache.local(market)
    e = price_days(local.days, s, same_day=market.calendar in rulebook.same_day_calendars)
    if spec.months is not None:
        return (momentum if spec.signal == "momentum" else risk_adjusted_momentum)(local, e, spec.months)
    series = aligned.series_cache.carry(market, settings.bond_carry)
    if market.asset_class == "CO":
        carry = series.on(take(local.days, e, LONG_AGO))
    else:
        carry = series.before(s, settings.max_carry_age)
    return carry if spec.signal == "carry" else standardised_carry(carry, local, e, spec.volatility_window)


def build_node(aligned: AlignedInputs, rulebook: Rulebook, name: str, built: dict[str, History]) -> History:
    """`rulebook` may differ from that of the inputs in its nodes. `built` must hold the node's children."""
    history = _by_kind(aligned, rulebook, name, built)
    ruined = history.first + first_true(
        ~(history.level[history.first :] > 0) | np.isinf(history.level[history.first :])
    )
    if ruined < len(history.level):
        raise DataError(
            f"{name} would stand at {history.level[ruined]:g} on {aligned.universe.days[ruined]}. Look for a wrong "
            "price or unit around that day with `index-pipeline check-data`."
        )
    return history


def _by_kind(aligned: AlignedInputs, rulebook: Rulebook, name: str, built: dict[str, History]) -> History:
    spec, universe, lag = rulebook.nodes[name], aligned.universe, rulebook.settings.lag
    members = Members.of(universe, rulebook.currency_of(name), spec.members, built)
    length = len(universe.days)
    match spec:
        case nodes.Book():
            signals = [market_signal(aligned, rulebook, spec, market) for market in spec.markets if spec.signal]
            return book(spec, members, np.column_stack(signals) if signals else None, lag)
        case nodes.Basket():
            return basket(spec, members, lag)
        case nodes.RiskControl():
            return risk_control(spec, members, lag, aligned.cash_rates[name][:length] if spec.cash_rate else None)
        case nodes.Fee():
            return running_fee(spec, built[spec.child], universe.days)
        case nodes.Reset():
            return reset(spec, members, built[spec.on] if spec.on else None)
        case nodes.MomentumRanking():
            use_old = uses_old_components(spec, aligned.series_cache.data)
            return momentum_ranking(spec, universe, members.currency, lag, use_old)
        case nodes.BandedControl():
            return banded_control(spec, universe, built[spec.child], lag)
        case nodes.MeanVariance():
            return mean_variance(spec, members, aligned.node_feeds[name].value[:length], lag)
        case nodes.DrawdownOverlay():
            portfolio = rulebook.nodes[spec.child]
            assert isinstance(portfolio, nodes.MeanVariance)
            return drawdown_overlay(spec, members, portfolio, aligned.node_feeds[spec.child].value[:length], lag)
        case _:
            assert_never(spec)


def build_nodes(
    aligned: AlignedInputs, names: Iterable[str], given: dict[str, History] | None = None
) -> dict[str, History]:
    built = dict(given or {})
    for name in names:
        built[name] = build_node(aligned, aligned.rulebook, name, built)
    return built


def look_through_columns(aligned: AlignedInputs, name: str) -> Ints:
    """The columns that the engine gives a node's units."""
    rulebook = aligned.rulebook
    spec = rulebook.nodes[name]
    if spec.members[0] not in rulebook.nodes:
        return aligned.universe.columns(spec.members)
    below = [look_through_columns(aligned, child) for child in spec.members]
    return below[0] if isinstance(spec, nodes.Fee | nodes.BandedControl) else np.unique(np.concatenate(below))
