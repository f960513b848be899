"""Two jobs for `calculate` and for bt: a monthly top ten, and equal risk, each of 50 members over 25 years.

Both engines trade at the close of each month's first weekday, on that day's prices, with no costs. Ours reads its
rulebook and gives the levels with all the records that `explain` needs. bt selects and weighs with its own algos.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.homes import show
from benchmarks.shared_job import random_walks
from index_pipeline import MarketData, calculate

START = "1996-01-01"
# On weekdays, so many weeks have five times as many returns.
MOMENTUM_WEEKS, RISK_WEEKS = 25, 50
JOBS = {
    "A monthly top 10 of 50": f"""select = "rank(returns(price, {5 * MOMENTUM_WEEKS})) <= 10"
        weights = "10%\"""",
    "Monthly equal risk of 50": f'weights = {{ solver = "equal_risk", window = {5 * RISK_WEEKS} }}',
}


def _rulebook(names: list[str], keys: str) -> str:
    components = "\n".join(f'components.{name} = {{ kind = "index", currency = "EUR" }}' for name in names)
    return f"""id = "JOB"
        calendars = ["WEEKDAYS"]
        observations = "same_day"
        {components}
        [nodes.JOB]
        kind = "portfolio"
        members = {json.dumps(names)}
        start = {START}
        rebalance = {{ every = "month", lag = 0 }}
        {keys}"""


def _with_bt(prices: pd.DataFrame, job: str) -> pd.Series:
    import bt

    algos = bt.algos
    if "top" in job:
        own = [algos.SelectMomentum(10, pd.DateOffset(weeks=MOMENTUM_WEEKS)), algos.WeighEqually()]
    else:
        own = [algos.WeighERC(pd.DateOffset(weeks=RISK_WEEKS), covar_method="standard")]
    begins = [algos.RunAfterDate(pd.Timestamp(START) - pd.Timedelta(days=1)), algos.RunMonthly(), algos.SelectAll()]
    test = bt.Backtest(
        bt.Strategy("s", [*begins, *own, algos.Rebalance()]), prices, integer_positions=False, progress_bar=False
    )
    test.run()
    return test.strategy.prices[START:]


def portfolios(scratch: Path, seconds: Callable[[Callable[[], object], int], float]) -> None:
    prices = random_walks(50, 26 * 261)
    rows = prices.rename_axis("date").melt(ignore_index=False, var_name="id").reset_index().assign(field="close")
    data = MarketData({"observations": rows})
    (folder := scratch / "portfolios").mkdir()
    for job, keys in JOBS.items():
        (folder / "job.toml").write_text(_rulebook(list(prices), keys))
        levels = calculate(data, "JOB", rulebooks=folder).levels["JOB"].dropna()
        difference = np.abs(_with_bt(prices, job).to_numpy() / levels.to_numpy() - 1).max()
        # bt stops its search for equal risk much sooner than we do.
        if not difference < (1e-8 if "top" in job else 1e-3):
            sys.exit(f"{job}: the levels of bt differ from ours by {difference:.1e}.")
        ours = seconds(lambda: calculate(data, "JOB", rulebooks=folder).levels, 15)
        theirs = seconds(lambda job=job: _with_bt(prices, job), 3)
        times = f"{ours * 1000:.0f} ms, and {theirs:.2f} s in bt: {theirs / ours:.0f} times as fast"
        show(job, f"{times}; levels agree to {difference:.0e}")
