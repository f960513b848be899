"""Every Pandera check passes on sound rows, and can fail."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.calculation.candidate import Candidate, calculate
from index_pipeline.marketdata.markets import builtin_markets
from index_pipeline.marketdata.schemas import input_schema, schema, violations
from index_pipeline.marketdata.tables import INPUT_TABLES
from index_pipeline.records import tables
from index_pipeline.records.rows import node_frame
from index_pipeline.records.schemas import days_schema
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.series.cache import SeriesCache
from index_pipeline.series.definitions import cmfi_series
from index_pipeline.series.rows import series_frame
from index_pipeline.series.schemas import series_schema
from index_pipeline.series.tables import CARRY, CMFI, LOCAL_ROLL_INDICES
from tests.helpers import day, market_data, table


@pytest.fixture(scope="module")
def calculated(demo):
    rulebook = load_catalogue().rulebooks["VPREX5"]
    candidate = calculate(rulebook, SeriesCache(demo, day("1997-12-30")), Span(day("1997-12-30")))
    aligned, built = candidate.aligned, candidate.histories
    own = {name: built[name] for name in ("VPREX5.BASKET", "VPREX5")}
    return aligned, own, {table.name: node_frame(table, aligned, own) for table in tables.NODE_TABLES}


@pytest.mark.parametrize(
    ("table", "spoil", "check"),
    [
        (tables.NODE_DAYS, lambda rows: rows.drop(index=7), "no missing calculation day"),
        (tables.NODE_DAYS, lambda rows: rows.iloc[:-1], "no missing calculation day"),
        (tables.NODE_DAYS, lambda rows: rows.assign(profit=rows["profit"] * 1.001), "sum to the change"),
        (tables.NODE_DAYS, lambda rows: rows.assign(leverage=float("inf")), "finite values"),
        (tables.NODE_DAYS, lambda rows: rows.assign(leverage=float("nan")), "not_nullable"),
        (tables.POSITIONS, lambda rows: rows.iloc[[0, 0]].reset_index(drop=True), "uniqueness"),
    ],
)
def test_each_check_can_fail(calculated, table, spoil, check):
    aligned, histories, frames = calculated
    candidate = Candidate(aligned.rulebook, aligned, histories)
    checked = days_schema(table, candidate, histories) if table is tables.NODE_DAYS else schema(table)
    assert violations(checked, frames[table.name]) == []
    assert any(check in text for text in violations(checked, spoil(frames[table.name])))


@pytest.mark.parametrize(
    ("node", "spoil", "check"),
    [
        ("VPREX5", lambda h: replace(h, exposure=h.exposure + 2), "exposure within its cap"),
        ("VPREX5", lambda h: replace(h, exposure=np.full(len(h.level), 2.0)), "look-through leverage"),
        (
            "VPREX5.BASKET",
            lambda h: replace(h, rebalancings=replace(h.rebalancings, weight=h.rebalancings.weight * 0.99)),
            "weights sum",
        ),
    ],
)
def test_each_invariant_of_a_kind_can_fail(calculated, node, spoil, check):
    aligned, histories, frames = calculated
    candidate = Candidate(aligned.rulebook, aligned, histories | {node: spoil(histories[node])})
    checked = days_schema(tables.NODE_DAYS, candidate, histories)
    assert any(check in text and f"first at {node} " in text for text in violations(checked, frames["node_days"]))


@pytest.mark.parametrize("variable", ["PANDERA_VALIDATION_ENABLED=False", "PANDERA_VALIDATION_DEPTH=SCHEMA_ONLY"])
@pytest.mark.system
def test_no_environment_variable_turns_pandera_off(variable):
    code = """
from index_pipeline.marketdata.schemas import schema, violations
from index_pipeline.marketdata.tables import OFFICIAL_LEVELS as table
print(violations(schema(table), table.frame({"date": ["2022-01-03"], "index": ["A"], "level": [float("inf")]})))"""
    environment = os.environ | dict([variable.split("=")])
    assert "finite values" in subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)


def changed_in(market, column, change):
    """Spoils the eighth row of one market."""

    def spoil(rows):
        row = rows.index[rows["market"] == market][7]
        return rows.assign(**{column: rows[column].mask(rows.index == row, change(rows[column][row]))})

    return spoil


@pytest.mark.parametrize(
    ("spec", "spoil", "check"),
    [
        (LOCAL_ROLL_INDICES, lambda rows: rows.drop(index=7), "no missing trading day"),
        (LOCAL_ROLL_INDICES, changed_in("CL", "level", lambda level: level + 1), "follows the held contract"),
        (CMFI, changed_in("CL", "cmfi_1m", lambda price: price * 1.1), "cmfi_1m lies between"),
        (CMFI, changed_in("GC", "cmfi_13m", lambda price: price * 0.9), "cmfi_13m lies between"),
        (CMFI, lambda rows: rows.assign(cmfi_1m=rows["cmfi_13m"]), "cmfi_1m lies between"),
        (CMFI, changed_in("CL", "flat_1m", lambda flag: not flag), "flat_1m is set exactly"),
        (CMFI, changed_in("CL", "flat_13m", lambda flag: not flag), "flat_13m is set exactly"),
        *(
            (CARRY, changed_in(market, "carry", lambda c: c + 1e-6), "follow from")
            for market in ("CL", "ES", "TY", "JY")
        ),
        (CARRY, changed_in("TY", "oldest", lambda oldest: oldest - pd.Timedelta(days=1)), "follow from its inputs"),
    ],
)
def test_each_check_of_a_series_can_fail(calculated, spec, spoil, check):
    aligned = calculated[0]
    series, cache = [one for one in aligned.series if one.table is spec], aligned.series_cache
    rows = series_frame(spec, ((one, cache.values(one)) for one in series), aligned.data)
    checked = series_schema(spec, series, cache)
    assert violations(checked, rows) == []
    assert any(check in text for text in violations(checked, spoil(rows)))


@pytest.mark.parametrize(("price", "passes"), [(59.9, False), (60, True), (65, True), (70, True), (70.1, False)])
def test_a_cmfi_is_held_to_the_two_contracts_around_its_maturity_and_not_to_the_whole_curve(price, passes):
    """One month after 1 March is between the March and the April expiry."""
    curve = {
        "2021-03": ("2021-03-05", 10),
        "2021-04": ("2021-03-22", 60),
        "2021-05": ("2021-04-20", 70),
        "2021-06": ("2021-05-20", 99),
    }
    data = market_data(
        futures_prices=[("2021-03-01", "CL", month, settle) for month, (_, settle) in curve.items()],
        futures_contracts=[("CL", month, expiry) for month, (expiry, _) in curve.items()],
    )
    series, cache = cmfi_series(builtin_markets()["CL"]), SeriesCache(data, day("2021-03-01"))
    rows = series_frame(CMFI, [(series, cache.values(series))], data).assign(cmfi_1m=float(price))
    assert (violations(series_schema(CMFI, [series], cache), rows) == []) == passes


@pytest.mark.parametrize(
    ("name", "sound", "wrong", "check"),
    [
        ("futures_prices", ("2022-01-03", "CL", "2022-12", -1), ("2022-01-03", "CL", "2022-13", 1), "is a month"),
        ("observations", ("2022-01-03", "A", "nav", 1), ("2022-01-03", "A", "price", 1), "a known field"),
        ("observations", ("2022-01-03", "A", "rate", -1), ("2022-01-03", "A", "nav", 0), "above zero"),
    ],
)
def test_each_check_of_an_input_can_fail(name, sound, wrong, check):
    checked = input_schema(INPUT_TABLES[name])
    assert violations(checked, table(name, [sound])) == []
    assert check in violations(checked, table(name, [wrong]))[0]
