"""Errors planted in the newest values that an index reads."""

import tempfile
from pathlib import Path

import numpy as np

from index_pipeline import IndexPipelineError, calculate
from index_pipeline.ingest.reading.folder import read_parts
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.marketdata.quality import blocking_findings
from index_pipeline.review.watched import rolled, watched_inputs
from tests.helpers import changed

ERRORS = ("scale", "sign", "swap", "cut-off", "repeat")


def newest_values(candidate):
    """Each with the value before it."""
    last = len(candidate.aligned.universe.days) - 1
    with np.errstate(all="ignore"):
        inputs = watched_inputs(candidate.aligned, list(rolled(candidate.aligned)))
    found = {w.values(-1)[0]: w.values(-2)[0].value for w in inputs if w.day[-1] == last}
    return list(found.items())


def planted(data, values, error, random):
    """A repeat hits every value, or some. The other errors hit one."""
    frames = {name: data.tables[name].copy() for name in ("futures_prices", "observations")}
    count = random.choice([len(values), random.integers(1, len(values) + 1)]) if error == "repeat" else 1
    for position in random.choice(len(values), count, replace=False):
        value, before = values[position]
        table, owner, part, column = (
            ("futures_prices", "market", "contract", "settle")
            if value.contract
            else ("observations", "id", "field", "value")
        )
        frame = frames[table]
        same_day = frame[(frame["date"] == value.date) & (frame[owner] == value.id)]
        row = same_day.index[same_day[part] == (value.contract or value.field)][0]
        text = f"{value.value:.6f}".rstrip("0")
        if error == "swap":
            # With another contract of its market, or with any other series.
            others = (same_day if value.contract else frame[frame["date"] == value.date]).index.drop(row)
            other = random.choice(others)
            frame.loc[[row, other], column] = frame.loc[[other, row], column].to_numpy()
        else:
            frame.loc[row, column] = {
                "scale": value.value * random.choice([0.01, 0.1, 0.5, 2, 10, 100]),
                "sign": -value.value,
                "cut-off": float(text[: random.integers(2, max(len(text), 3))]),
                "repeat": before,
            }[error]
    return changed(data, **frames)


def harm(data, index, error, random, end):
    """By what share of itself the level that goes out on `end` is wrong. 0 if none goes out."""
    right = calculate(data, index, end=end)
    (candidate,) = right._candidates
    wrong_data = planted(data, newest_values(candidate), error, random)
    try:
        with tempfile.TemporaryDirectory() as folder:
            # What the reader refuses never reaches a calculation.
            wrong_data.tables["observations"].query("value <= 0").to_csv(file := Path(folder, "new.csv"), index=False)
            read_parts(file, ReadOptions(), [])
        wrong = calculate(wrong_data, index, end=end)
    except IndexPipelineError:
        return 0.0
    if (wrong.holds["date"] == str(candidate.last_day)).any() or blocking_findings(
        wrong_data, candidate.rulebook.known_markets
    ):
        return 0.0
    return abs(wrong.levels[index].dropna().iloc[-1] / right.levels[index].dropna().iloc[-1] - 1)
