"""Portfolios of a few indices, on the weekdays from Monday 1 January 2024."""

import sys
import tempfile
import tomllib
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from index_pipeline import calculate
from tests.helpers import ROOT, market_data, weekdays

DAYS = weekdays("2024-01-01", "2026-12-18")


def closes(**prices):
    return [
        (day, name, "close", float(value))
        for name, own in prices.items()
        for day, value in zip(DAYS, own, strict=False)
        if value == value
    ]


def rates(percent, days, name="RATE"):
    return [(day, name, "rate", percent) for day in DAYS[:days]]


def walks(names, days, seed=1):
    """Seeded prices that move together in part, each with a volatility of its own."""
    random = np.random.RandomState(seed)
    shocks = 0.6 * random.standard_normal((days, 1)) + random.standard_normal((days, len(names)))
    prices = 100 * np.exp(np.cumsum(shocks * random.uniform(0.003, 0.015, len(names)), axis=0))
    return dict(zip(names, prices.T, strict=True))


def rulebook(keys, components, more="", index="P"):
    """The text of a rulebook whose top node has these keys. `more` is TOML for the rest, with dotted keys."""
    document = {"id": index, "calendars": ["WEEKDAYS"], "observations": "same_day"} | tomllib.loads(more)
    funded = {name: {"kind": "index", "currency": "EUR", "funded": True} for name in components}
    document["components"] = funded | document.get("components", {})
    document["nodes"] = document.get("nodes", {}) | {index: {"kind": "portfolio"} | tomllib.loads(keys)}
    return tomli_w.dumps(document)


def result_of(keys, prices, *, more="", observed=(), end=None, **tables):
    data = market_data(observations=[*closes(**prices), *observed], **tables)
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "p.toml").write_text(rulebook(keys, prices, more))
        return calculate(data, "P", rulebooks=folder, end=end)


def levels_of(keys, prices, **options):
    return result_of(keys, prices, **options).levels["P"].dropna().tolist()


def rebalancings(result, column="weight", index="P"):
    """One column of the records of every rebalancing, as dates by members."""
    rows = result._records.rows("rebalancings", "P", [index]).astype({"member": str, "bound": str})
    table = rows.pivot(index="date", columns="member", values=column)
    return table.set_axis(pd.DatetimeIndex(table.index).strftime("%Y-%m-%d"))


def peer(name):
    """Import one of the independent programs, which `make test-system` installs in a folder of their own."""
    if (folder := str(ROOT / ".venv" / "peers")) not in sys.path:
        sys.path.append(folder)
    return import_module(name)
