"""Whether a year's rows in a holidays table replace the built-in holidays, or add closures to them.

The column `replaces` says so outright. Without it, only the clear cases are read:

    2024-01-01, 03-29, 05-01, 12-24, 12-25, 12-31    a whole year
    2024-09-06                                       a closure
    2024-03-04, 07-17, 09-06                         unclear, and refused
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from index_pipeline.common.arrays import Days, Ints, as_days, month_of
from index_pipeline.common.errors import listed

# An "unlike" year is whole too, but repeats few of the built-in holidays. An "added" year's rows say replaces = no.
YearKind = Literal["whole", "unlike", "closures", "added", "unclear"]
REPLACING = ("whole", "unlike")

_MOST_SINGLE_CLOSURES = 2
# Any number of closures within this time are one event, such as a storm.
_ONE_EVENT = np.timedelta64(14, "D")
_FEWEST_DAYS_OF_A_YEAR = 5
_FEWEST_MONTHS_OF_A_YEAR = 3
_NEW_YEAR_AND_CHRISTMAS = ("01-01", "12-25")


class GivenHolidays(NamedTuple):
    """The dates that the user's holidays table gives for one calendar, grouped by the column `replaces`.

    `replacing` has the dates marked yes, which replace their year's built-in holidays. `adding` has those marked no,
    which are extra closures. `unmarked` has the rest.
    """

    unmarked: Days
    replacing: Days = as_days([])
    adding: Days = as_days([])

    @property
    def days(self) -> Days:
        return np.concatenate(self)


def years_of(days: Days) -> Ints:
    return days.astype("datetime64[Y]").astype(np.int64) + 1970


def _could_be_closures(days: Days) -> bool:
    return len(days) <= _MOST_SINGLE_CLOSURES or bool(days.max() - days.min() <= _ONE_EVENT)


def _kind_by_itself(rows: Days, built_in: Days, every_row: Days) -> YearKind:
    """Decide whether one year's unmarked `rows` are its full list of holidays, extra closures, or unclear.

    A row is unmarked if its column `replaces` is empty. `built_in` holds that year's built-in holidays, and `every_row`
    the unmarked rows of all years.
    """
    repeated = built_in[np.isin(built_in, rows)]
    if 3 * len(repeated) >= 2 * len(built_in):
        return "whole"
    if len(rows) >= _FEWEST_DAYS_OF_A_YEAR and len(np.unique(month_of(rows))) >= _FEWEST_MONTHS_OF_A_YEAR:
        return "unlike"
    # Nobody announces Christmas as a closure. So it marks a calendar that has very few holidays.
    if not _could_be_closures(every_row) and any(str(day)[5:] in _NEW_YEAR_AND_CHRISTMAS for day in repeated):
        return "unlike"
    return "closures" if _could_be_closures(rows) else "unclear"


def year_kinds(given: GivenHolidays, built_in: Days) -> dict[int, YearKind]:
    """Decide, for each year, whether the user's holidays replace a calendar's built-in holidays or add to them.

    A year may also be "unclear". `built_in` holds the calendar's built-in closed weekdays.
    """
    years, built_in_years = years_of(given.unmarked), years_of(built_in)
    kinds = {
        year: _kind_by_itself(given.unmarked[years == year], built_in[built_in_years == year], given.unmarked)
        for year in np.unique(years).tolist()
    }
    whole = [year for year, kind in kinds.items() if kind in REPLACING]
    for year in range(min(whole, default=0), max(whole, default=0)):
        # Between whole years, few rows or none may also be a year with few holidays or none.
        if year not in whole and year in built_in_years:
            kinds[year] = "unclear"
    for year in years_of(given.adding).tolist():
        if year not in years:
            kinds[year] = "added"
    for year in years_of(given.replacing).tolist():
        kinds[year] = "whole"
    return dict(sorted(kinds.items()))


def _years_with(kinds: Mapping[int, YearKind], kind: YearKind) -> str:
    years = [year for year in kinds if kinds[year] == kind]
    return listed(years) if years else ""


def remarks_on(calendar: str, kinds: Mapping[int, YearKind]) -> list[str]:
    """Return remarks that tell the user how years with an empty column `replaces` were read.

    A year whose rows repeat most of the built-in holidays needs no remark.
    """
    found = []
    if years := _years_with(kinds, "closures"):
        found.append(
            f"holidays: the rows of {calendar} for {years} are no whole year, so they add to the built-in ones."
        )
    if years := _years_with(kinds, "unlike"):
        found.append(
            f"holidays: the rows of {calendar} for {years} replace the built-in ones, although they repeat few of "
            "them. Say so with yes in a column 'replaces', or with no if they are only further closures."
        )
    return found


def question_on(calendar: str, kinds: Mapping[int, YearKind]) -> str:
    """Return the error message for years whose rows may either replace or add to the built-in holidays, or ""."""
    if not (years := _years_with(kinds, "unclear")):
        return ""
    return (
        f"holidays: it is unclear whether the table has all holidays of {calendar} for {years}, or only adds to the "
        f"built-in ones. Give the rows of {calendar} a column 'replaces': yes where a year's rows are all its "
        "holidays, and no for a further closure."
    )
