"""A holidays table replaces whole years, adds single closures, and is refused where it could mean either."""

import pytest

from index_pipeline import load_market_data
from index_pipeline.common.errors import DataError

LONDON_2024 = "01-01 03-29 04-01 05-06 05-27 08-26 12-25 12-26"


def read(folder, rows, header="calendar,date,replaces"):
    (folder / "navs.csv").write_text("date,id,field,value\n2024-01-02,FUND,nav,100\n")
    (folder / "holidays.csv").write_text("\n".join([header, *(f"LONDON,{row}" for row in rows)]) + "\n")
    return load_market_data(folder)


def closed(data, year):
    return " ".join(str(day)[5:] for day in data.calendars["LONDON"].closed if str(day).startswith(str(year)))


def rows_of(year, days, mark=""):
    return [f"{year}-{day},{mark}" for day in days.split()]


@pytest.mark.parametrize(
    "days",
    [
        "01-01 03-29 04-01 05-06 05-27 12-25",
        "01-01 03-29 05-01 12-24 12-25 12-31",
        "02-12 02-13 04-04 06-10 09-17",
        "01-01 07-04 12-25",
    ],
)
def test_a_whole_year_replaces_the_built_in_one_however_little_they_share(tmp_path, days):
    data = read(tmp_path, rows_of(2024, days))
    assert closed(data, 2024) == days
    assert closed(data, 2025) == "01-01 04-18 04-21 05-05 05-26 08-25 12-25 12-26"


def test_years_of_two_holidays_each_are_whole_and_the_run_says_so(tmp_path):
    data = read(tmp_path, [*rows_of(2024, "01-01 12-25"), *rows_of(2025, "01-01 12-25")])
    assert closed(data, 2024) == closed(data, 2025) == "01-01 12-25"
    assert "LONDON for 2024, 2025 replace the built-in ones" in data.remarks[0]


@pytest.mark.parametrize("days", ["09-06", "03-04 09-06", "09-09 09-10 09-11 09-12 09-13", "12-24 12-25 12-31"])
def test_a_row_or_two_or_one_event_adds_closures(tmp_path, days):
    data = read(tmp_path, [row.rstrip(",") for row in rows_of(2024, days)], header="calendar,date")
    assert closed(data, 2024).split() == sorted({*LONDON_2024.split(), *days.split()})
    assert "LONDON for 2024 are no whole year" in data.remarks[0]


def test_a_closure_after_whole_years_adds(tmp_path):
    data = read(tmp_path, [*rows_of(2023, "01-02 04-07 05-01 10-03 12-25"), *rows_of(2024, "09-06")])
    assert closed(data, 2023) == "01-02 04-07 05-01 10-03 12-25"
    assert closed(data, 2024) == LONDON_2024.replace("12-25", "09-06 12-25")


@pytest.mark.parametrize(
    ("mark", "expected"), [("Yes", "03-04 07-17 09-06"), ("FALSE", "01-01 03-04 03-29 04-01 05-06 05-27 07-17")]
)
def test_what_could_be_either_is_refused_until_the_table_says_which(tmp_path, mark, expected):
    with pytest.raises(DataError, match=r"all holidays of LONDON for 2024.*a column 'replaces'"):
        read(tmp_path, rows_of(2024, "03-04 07-17 09-06"))
    data = read(tmp_path, rows_of(2024, "03-04 07-17 09-06", mark))
    assert closed(data, 2024).startswith(expected)
    assert not data.remarks


def test_a_gap_between_whole_years_is_refused_until_they_are_marked(tmp_path):
    def rows(mark):
        return [row for year in (2023, 2025) for row in rows_of(year, "01-02 04-07 05-01 10-03 12-25", mark)]

    with pytest.raises(DataError, match="all holidays of LONDON for 2024"):
        read(tmp_path, rows(""))
    assert closed(read(tmp_path, rows("yes")), 2024) == LONDON_2024


@pytest.mark.parametrize(
    ("header", "mark", "message"),
    [
        ("calendar,date,replaces", "maybe", r"line 2.*replaces is 'MAYBE'. Write yes or no"),
        ("calendar,date,replace", "yes", "no column 'replace'"),
    ],
)
def test_a_mistaken_mark_is_refused(tmp_path, header, mark, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, rows_of(2024, "09-06", mark), header)
