"""Regenerate the shipped holidays: exchange_calendars and holidays, plus the corrections below.

    pip install ".[calendars]" && python scripts/make_calendars.py

Review the diff before committing it. A changed past day changes levels.
"""

from datetime import date, timedelta
from pathlib import Path

import exchange_calendars
import holidays
import pandas as pd
from dateutil.easter import easter

YEARS = range(1995, 2041)
WEEKDAYS = set(pd.bdate_range(f"{YEARS[0]}-01-01", f"{YEARS[-1]}-12-31").date)
TARGET = Path(__file__).parents[1] / "index_pipeline" / "marketdata" / "holidays.csv"


def days(text: str) -> set[date]:
    return {date.fromisoformat(day) for day in text.split()}


def exchange(code: str, first_year: int = YEARS[0]) -> set[date]:
    calendar = exchange_calendars.get_calendar(code, start=f"{first_year}-01-01", end=f"{YEARS[-1]}-12-31")
    return {day for day in WEEKDAYS - set(calendar.sessions.date) if day.year >= first_year}


def to_monday(day: date, *, from_saturday: bool) -> date:
    if day.weekday() == 6 or (from_saturday and day.weekday() == 5):
        return day + timedelta(7 - day.weekday())
    return day


def osaka() -> set[date]:
    """exchange_calendars starts in 1997; before that, public holidays and the New Year break."""
    early = range(YEARS[0], 1997)
    new_year = {date(year, month, day) for year in early for month, day in ((1, 2), (1, 3), (12, 31))}
    return exchange("XTKS", 1997) | set(holidays.country_holidays("JP", years=early)) | new_year


def ice_energy() -> set[date]:
    fixed = [date(year, month, day) for year in YEARS for month, day in ((1, 1), (12, 25))]
    good_fridays = {easter(year) - timedelta(2) for year in YEARS}
    return {to_monday(day, from_saturday=False) for day in fixed} | good_fridays


def new_york_banks() -> set[date]:
    """The Federal Reserve moves a Sunday holiday to Monday, and leaves a Saturday one."""
    federal = holidays.country_holidays("US", years=YEARS, observed=False)
    return {to_monday(day, from_saturday=False) for day in federal if day != date(2021, 6, 19)}


def montreal() -> set[date]:
    """Toronto's holidays, and the two bank holidays on which bond futures do not settle."""
    remembrance = {to_monday(date(year, 11, 11), from_saturday=True) for year in YEARS}
    reconciliation = {to_monday(date(year, 9, 30), from_saturday=True) for year in YEARS if year >= 2021}
    return exchange("XTSE") | remembrance | reconciliation


def hong_kong() -> set[date]:
    """exchange_calendars lacks some days in lieu, and has the lunar months of 2034 one too early."""
    in_lieu = days("2029-09-24 2033-10-03 2036-10-06")
    wrong, right = (
        days("2034-04-26 2034-05-22 2034-08-29 2034-09-21"),
        days("2034-05-25 2034-06-20 2034-09-28 2034-10-20"),
    )
    return (exchange("XHKG") - wrong) | right | in_lieu


def sofr() -> set[date]:
    """No rate is published for a day on which the Treasury market is shut, nor for any Good Friday."""
    good_fridays = {easter(year) - timedelta(2) for year in YEARS}
    fixed = [date(year, month, day) for year in YEARS for month, day in ((6, 19), (7, 4), (12, 25))]
    fridays = {day - timedelta(1) for day in fixed if day.weekday() == 5 and (day.month > 6 or day.year > 2021)}
    return new_york_banks() | good_fridays | fridays | days("2004-06-11 2012-10-30 2018-12-05")


def main() -> None:
    nyse = exchange("XNYS")
    closed = {
        # Futures settled while the stock exchange was shut for a storm or a day of mourning.
        "CME": nyse - days("2007-01-02 2012-10-29 2012-10-30 2018-12-05 2025-01-09"),
        # Whit Monday.
        "EUREX": exchange("XEUR") | days("2007-05-28 2015-05-25"),
        "EURONEXT": exchange("XPAR"),
        "HKFE": hong_kong(),
        "ICE_ENERGY": ice_energy(),
        "LONDON": exchange("XLON"),
        "MX": montreal(),
        "NYSE": nyse,
        "NY_BANKS": new_york_banks(),
        # Derivatives traded through the cash market's outage.
        "OSE": osaka() - days("2020-10-01"),
        "SOFR": sofr(),
        "TSX": exchange("XTSE"),
        "XETRA": exchange("XETR"),
    }
    rows = [f"{name},{day}" for name, holidays_ in closed.items() for day in sorted(holidays_ & WEEKDAYS)]
    TARGET.write_text("\n".join(["calendar,date", *rows, ""]), encoding="utf-8")


if __name__ == "__main__":
    main()
