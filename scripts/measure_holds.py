"""How often a data set would have been held, and how often a planted wrong price is caught.

python -m scripts.measure_holds FOLDER [WINDOW]
"""

import sys

import numpy as np
import pandas as pd

from index_pipeline import calculate, load_market_data
from index_pipeline.review.watched import rolled, watched_inputs
from tests.helpers import changed

DEVIATIONS, ROUNDS, ERRORS_A_ROUND = 15, 20, 20


def wrong_prices(candidate, since, window, random):
    """Each on a day of its own, and far from the others of its input. A deviation is that of `window` moves."""
    with np.errstate(all="ignore"):
        inputs = [w for w in watched_inputs(candidate.aligned, list(rolled(candidate.aligned))) if w.instrument]
    found, days = {}, candidate.aligned.universe.days
    for _ in range(10 * ERRORS_A_ROUND):
        watched = inputs[random.integers(len(inputs))]
        row = random.integers(len(watched.day))
        day, value, usual = days[watched.day[row]], watched.values(row)[0], watched.move[max(row - window, 0) : row]
        apart = all(abs(day - other) > (400 if v.id == value.id else 5) for other, (v, _) in found.items())
        if row > window and day >= since and apart and len(found) < ERRORS_A_ROUND:
            found[day] = value, np.exp(random.choice([-1, 1]) * DEVIATIONS * np.std(usual, ddof=1))
    return found


def with_errors(data, errors):
    prices, observations = (data.tables[name].copy() for name in ("futures_prices", "observations"))
    for value, factor in errors:
        frame, owner, part, column = (
            (prices, "market", "contract", "settle") if value.contract else (observations, "id", "field", "value")
        )
        row = (
            (frame["date"] == value.date)
            & (frame[owner] == value.id)
            & (frame[part] == (value.contract or value.field))
        )
        frame.loc[row, column] *= factor
    return changed(data, futures_prices=prices, observations=observations)


def main(folder, window=60):
    data, random = load_market_data(folder), np.random.default_rng(0)
    result = calculate(data)
    for candidate in result._candidates:
        index = candidate.rulebook.id
        dates, held = result.published.query("index == @index")["date"], result.holds.query("index == @index")
        years, caught = (dates.max() - dates.min()).days / 365.25, []
        for _ in range(ROUNDS):
            errors = wrong_prices(candidate, dates.min().to_datetime64(), int(window), random)
            holds = calculate(with_errors(data, errors.values()), index).holds
            caught += [(holds["date"] == pd.Timestamp(day)).any() for day in errors]
        days = held["date"].nunique()
        print(f"{index}: {days} held days in {years:.1f} years, {days / years:.2f} a year.", end=" ")
        print(f"{sum(caught)} of {len(caught)} wrong prices caught.")
    print(result.holds.to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
