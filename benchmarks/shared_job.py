"""One job for three engines: monthly inverse-volatility weights, then a daily 5% volatility control.

All three trade at the close on that day's prices, with no costs and an exposure of at most 100%. Each gets the
same DataFrame of prices, and its time includes working out the weights.
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from index_pipeline.engine.members import Members
from index_pipeline.engine.universe import Universe
from index_pipeline.kinds.book import Book
from index_pipeline.kinds.risk_control import RiskControl, risk_control

WINDOW, TARGET, DECAY, WINDOWS = 90, 0.05, 0.98, (19, 89)


def random_walks(markets: int = 43, days: int = 7300) -> pd.DataFrame:
    random = np.random.RandomState(7)
    shocks = 0.5 * random.standard_normal((days, 1)) + random.standard_normal((days, markets))
    prices = 100 * np.exp(np.cumsum(shocks * random.uniform(0.004, 0.02, markets), axis=0))
    return pd.DataFrame(prices, pd.bdate_range("1995-01-02", periods=days), [f"M{k}" for k in range(markets)])


def month_starts(prices: pd.DataFrame) -> np.ndarray:
    return np.diff(prices.index.month, prepend=0) != 0


def ours(prices: pd.DataFrame) -> pd.Series:
    days, names, everyday = prices.index.to_numpy("datetime64[D]"), list(prices), np.ones(len(prices), dtype=bool)
    universe = Universe(
        days=days,
        business=everyday,
        planned=days,
        month_start=month_starts(prices),
        month_end=~everyday,
        month_end_of=days,
        instruments=tuple(names),
        currencies=("EUR",) * len(names),
        value=np.ascontiguousarray(prices.to_numpy()),
        cost_rate=np.zeros(prices.shape),
        per_euro={"EUR": np.ones(len(days))},
    )
    book = Book(kind="book", markets=names, volatility_window=WINDOW)
    basket = book.calculate(Members.of(universe, "EUR", names), SimpleNamespace(lag=0))
    control = RiskControl(kind="risk_control", child="B", target=TARGET, cap=1, decay=DECAY, windows=list(WINDOWS))
    return pd.Series(
        risk_control(control, Members.of(universe, "EUR", ["B"], {"B": basket}), 0).level, prices.index
    ).dropna()


def _weights(prices: pd.DataFrame) -> pd.DataFrame:
    inverse = 1 / np.log(prices).diff().rolling(WINDOW).std()[month_starts(prices)].dropna()
    return inverse.div(inverse.sum(axis=1), axis=0)


def _exposure(basket: pd.Series) -> pd.Series:
    squares = np.log(basket).diff().to_numpy() ** 2
    estimates = []
    for window in WINDOWS:
        decay = DECAY ** np.arange(window)
        estimates.append(np.convolve(squares, decay / decay.sum())[: len(squares)])
    return pd.Series(np.minimum(1, TARGET / np.sqrt(252 * np.max(estimates, axis=0))), basket.index).dropna()


def with_bt(prices: pd.DataFrame) -> pd.Series:
    import bt

    def run(data: pd.DataFrame, weights: pd.DataFrame) -> pd.Series:
        strategy = bt.Strategy("s", [bt.algos.WeighTarget(weights), bt.algos.Rebalance()])
        test = bt.Backtest(strategy, data, integer_positions=False, progress_bar=False)
        test.run()
        return test.strategy.prices[weights.index[0] :]

    basket = run(prices, _weights(prices))
    return run(basket.to_frame("B"), _exposure(basket).to_frame("B"))


def with_vectorbt(prices: pd.DataFrame) -> pd.Series:
    import vectorbt as vbt

    def run(data: pd.DataFrame, weights: pd.DataFrame) -> pd.Series:
        options = {"size_type": "targetpercent", "group_by": True, "cash_sharing": True, "call_seq": "auto"}
        portfolio = vbt.Portfolio.from_orders(data, weights.reindex(data.index), init_cash=100.0, **options)
        return portfolio.value()[weights.index[0] :]

    basket = run(prices, _weights(prices))
    return run(basket.to_frame("B"), _exposure(basket).to_frame("B"))
