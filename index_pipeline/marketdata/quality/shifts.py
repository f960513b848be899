"""Daily series whose dates are all one day early or late, as when local midnights were written in UTC."""

from collections.abc import Iterator

import numpy as np

from index_pipeline.common.arrays import Days, among_dates
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.quality.finding import Finding, PriceTable

_DAILY_FIELDS = ("spot", "forward_1m", "forward_3m", "points_1m", "points_3m", "nav", "close", "rate")
# The weekend day that appears, the weekday that goes missing, how far that is from it, and the cure in days.
_PATTERNS = (("Sun", "Sundays", "Fridays", 5, 1), ("Sat", "Saturdays", "Mondays", -5, -1))


def _shift(dates: Days) -> tuple[str, int] | None:
    """Detect a daily series whose dates are a day early or late, from values on weekends in place of weekdays.

    Return the evidence in words and the number of days to add, or None if there is no sign of a shift.
    """
    for mask, weekend, weekday, distance, cure in _PATTERNS:
        odd = dates[np.is_busday(dates, weekmask=mask)]
        if not len(odd):
            continue
        # A week of five values that has moved by a day, with perhaps one holiday in it.
        inner = sum(among_dates(odd + step * np.sign(distance), dates).astype(int) for step in range(1, 5))
        moved = odd[
            ~among_dates(odd + distance, dates) & ~among_dates(odd - 2 * np.sign(distance), dates) & (inner >= 3)
        ]
        weekly = np.diff(moved).astype(int) == 7
        in_a_row = weekly[1:] & weekly[:-1]
        if in_a_row.any() or (len(moved) and not np.is_busday(dates, weekmask=weekday[:3]).any()):
            return f"has values on {weekend} and none on {weekday}, from {moved[0]} to {moved[-1]}", cure
    return None


def shifted_dates(data: MarketData) -> Iterator[Finding]:
    daily: list[tuple[PriceTable, str, str, Days]] = [
        ("observations", name, f"{name} {field}", s.dates)
        for (name, field), s in data.observed.items()
        if field in _DAILY_FIELDS
    ]
    daily += [("futures_prices", name, name, prices.days) for name, prices in data.prices.items()]
    confirmed = {d.id for d in data.decisions if d.action == "confirm" and not np.is_busday(d.date)}
    for table, name, label, dates in daily:
        if name not in confirmed and (found := _shift(dates)):
            text = (
                f"{table}: {label} {found[0]}. Its dates seem to be a day {'early' if found[1] > 0 else 'late'}, as "
                "when local midnights are written in UTC. Correct them, or import the file with "
                f"--shift-days {found[1]} in place of these rows. If the market does trade then, accept one such "
                f"value with `index-pipeline confirm DATE {name} --reason TEXT`."
            )
            yield Finding("shifted dates", table, name, text)
