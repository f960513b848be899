"""Small made-up markets, and ways to run the product on them."""

import contextlib
import io
import os
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from index_pipeline import calculate
from index_pipeline.cli.main import main
from index_pipeline.engine.universe import Universe
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.tables import INPUT_TABLES

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "index_pipeline"]


def needs(folder):
    return pytest.mark.skipif(not (SHARED / folder).is_dir(), reason=f"the licensed test data {folder} are absent")


def day(text):
    return np.datetime64(text, "D")


def days(*texts):
    return np.array(texts, dtype="datetime64[D]")


def weekdays(first, last):
    return [str(stamp.date()) for stamp in pd.bdate_range(first, last)]


def table(name, rows):
    """Rows are tuples in the order of the table's columns, and may stop early."""
    spec = INPUT_TABLES[name]
    frame = pd.DataFrame([dict(zip(spec.columns, row, strict=False)) for row in rows], columns=list(spec.columns))
    texts = {column: "" for column, about in spec.columns.items() if about.kind in ("name", "text")}
    return spec.frame(frame.astype(object).fillna(texts))


def market_data(**tables):
    return MarketData({name: table(name, rows) for name, rows in tables.items()})


def changed(data, **tables):
    """A copy with some tables replaced by frames or by rows."""
    new = {name: rows if isinstance(rows, pd.DataFrame) else table(name, rows) for name, rows in tables.items()}
    return MarketData(data.tables | new, simulated=data.simulated)


def cut(data, last):
    return changed(
        data, **{n: data.tables[n][data.tables[n]["date"] <= last] for n in ("futures_prices", "observations")}
    )


def save(data, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in data.tables.items():
        (folder / f"{name}.csv").unlink(missing_ok=True)
        if len(frame):
            unused = [
                column
                for column in ("type", "currency", "adjusted", "replaces")
                if column in frame and (frame[column] == "").all()
            ]
            frame.drop(columns=unused).to_csv(folder / f"{name}.csv", index=False)
    return folder


def universe(values, *, rebalance=(), month_end=(), closed=(), cost=0.0, currencies=None, per_euro=None):
    """Instruments with the given values on consecutive weekdays from Monday 2021-03-01."""
    matrix = np.ascontiguousarray(np.array(list(values.values()), dtype=float).T)
    position = np.arange(len(matrix))
    dates = np.busday_offset(day("2021-03-01"), position)
    return Universe(
        days=dates,
        business=~np.isin(position, closed),
        planned=dates[~np.isin(position, closed)],
        month_start=np.isin(position, rebalance),
        month_end=np.isin(position, month_end),
        month_end_of=dates,
        instruments=tuple(values),
        currencies=tuple(currencies or ["EUR"] * len(values)),
        value=matrix,
        cost_rate=np.full(matrix.shape, cost),
        per_euro={"EUR": np.ones(len(matrix))} | {k: np.array(v, dtype=float) for k, v in (per_euro or {}).items()},
    )


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    def frame(self):
        assert self.code == 0, self.err
        # Later releases of pandas read every digit unasked.
        exact = {"float_precision": "round_trip"} if pd.__version__.startswith("3.0.") else {}
        return pd.read_csv(io.StringIO(self.out), keep_default_na=False, **exact)


def cli(home, *arguments):
    """The command line, in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["index-pipeline", *map(str, arguments)]),
        # The command's threshold suits a process that ends soon. This one would keep gigabytes of garbage.
        mock.patch("gc.set_threshold"),
        mock.patch.dict(os.environ, {"INDEX_PIPELINE_HOME": str(home)}),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        main()
    return Ran(stopped.value.code or 0, out.getvalue(), err.getvalue())


def ok(home, *arguments):
    ran = cli(home, *arguments)
    assert ran.code == 0, ran.err
    return ran


def all_levels(home, *more):
    return ok(home, "levels", "--all", "--unrounded", "--format", "csv", *more).frame()[
        ["date", "index", "level", "status"]
    ]


def with_rules(folder, text, data, **options):
    """The result of one rulebook, given as TOML."""
    (folder / "rules.toml").write_text(text)
    return calculate(data, tomllib.loads(text)["id"], rulebooks=folder, **options)
