"""A portfolio's daily interest rates and fees, as the arrays from which its levels are calculated."""

import numpy as np

from index_pipeline.common.arrays import days_between, first_true, lagged
from index_pipeline.engine.chain import Money
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import CashRate, Inputs
from index_pipeline.portfolio.keys import by_member
from index_pipeline.portfolio.sources import followed
from index_pipeline.portfolio.terms import CASH, PortfolioTerms


def money_of(terms: PortfolioTerms, members: Members, inputs: Inputs) -> tuple[Money | None, int]:
    """Return a portfolio's interest and fees, if it has any, and the first day on which all its rates are known."""
    if not (terms.cash or terms.excess_over or terms.fee or terms.holding_fee or terms.trading_fee):
        return None, 0
    days, names = members.universe.days, members.names
    is_known = np.ones(len(days), dtype=bool)
    lending = borrowing = given_up = np.zeros(len(days))
    if cash := terms.cash:
        rate = inputs.daily(CashRate(cash.rate))
        is_known &= np.isfinite(rate)
        lending = cash.returns(rate, days, cash.spread)
        borrowing = lending if cash.borrowing_spread is None else cash.returns(rate, days, cash.borrowing_spread)
        given_up = cash.returns(rate, days, 0.0) if terms.excess_over == CASH else given_up
    if terms.benchmark:
        benchmark, rows = followed(members, inputs, terms.benchmark), np.arange(len(days))
        value, price = benchmark.values(rows)[:, 0], benchmark.prices(rows)[:, 0]
        is_known &= np.isfinite(price)
        # What holding it would earn: only its profit is converted.
        given_up = (value / lagged(value) - 1) * (price / value) / lagged(price / value)
    fee = terms.running_fee
    funded = [inputs.is_funded(name) and not (cash and name in cash.unfunded) for name in names]
    money = Money(
        lending=lending,
        borrowing=borrowing,
        given_up=given_up,
        fee=fee.rate * days_between(days) / fee.basis,
        points=fee.points_due(days, inputs.rescaling),
        years=days_between(days) / (cash.basis if cash else 360),
        funded=np.array(funded, dtype=float),
        holding_fee=by_member(terms.holding_fee, names, 0.0),
        trading_fee=by_member(terms.trading_fee, names, 0.0),
    )
    return money, first_true(is_known)
