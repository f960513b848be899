"""Each stage does its own work from the stored rows above it, and only when something has changed."""

from dataclasses import fields, is_dataclass, replace
from functools import partial

import duckdb
import numpy as np
import pytest

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.calculation.candidate import calculate
from index_pipeline.futures import roll
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings
from index_pipeline.ledger.opening import open_store
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.rulebooks.families import families
from index_pipeline.series.cache import SeriesCache
from index_pipeline.series.tables import SERIES_TABLES
from index_pipeline.stages import files, history_store
from index_pipeline.stages.indices import publish_indices
from index_pipeline.stages.inputs import take_in_inputs
from index_pipeline.stages.request import Request
from index_pipeline.stages.run import Run
from index_pipeline.stages.series import make_series, stored_series
from index_pipeline.stages.sub_indices import make_sub_indices
from tests.helpers import all_levels, cli, day, ok, save
from tests.small import RULEBOOK, edit_price, small_home, small_market

pytestmark = pytest.mark.system

ONLY_RX = 'id = "BUND"\n[nodes.BUND]\nkind = "book"\nweights = { RX = "100%" }\n'
VARIANT = 'id = "{}"\nextends = "MINI"\n{}\n'


def new_run(home):
    return Run(Home(home), Settings(), load_catalogue(home / "rulebooks"), Request())


def execute(home, *names):
    """Some steps, each in a run of its own as if in another process. By default all. Gives the results by name."""
    steps = {"inputs": take_in_inputs} | {table.name: partial(make_series, table=table) for table in SERIES_TABLES}
    for family in families(load_catalogue(home / "rulebooks")):
        if family.id == "MINI":
            steps["MINI.BOOK"] = partial(make_sub_indices, family=family, wanted=(), going_on=family.rulebooks)
        if family.id in ("MINI", "FWUEQUIL", "BUND"):
            steps[family.id] = partial(publish_indices, family=family, rulebooks=family.rulebooks)
    results = {}
    for name in names or steps:
        run = new_run(home)
        results[name] = run.attempt(partial(steps[name], run))
        run.end()
    return results


def calculated(home):
    results = execute(home)
    assert not [result.failures for result in results.values() if result.failures]
    return {name for name, result in results.items() if not result.rested}


def test_a_stage_rests_until_its_own_inputs_or_rules_change(tmp_path, monkeypatch):
    home = small_home(tmp_path, "2022-03-15")
    every = calculated(home)
    assert len(every) == 8
    assert calculated(home) == set()

    # The next day's closes arrive before its futures, and so become the newest input.
    newer = small_market("2022-03-16")
    newer.tables["observations"].to_csv(home / "inbox" / "observations.csv", index=False)
    assert calculated(home) == {"inputs", "FWUEQUIL"}
    save(newer, home / "inbox")
    assert calculated(home) == every - {"FWUEQUIL"}
    (home / "rulebooks" / "mini.toml").write_text(
        RULEBOOK.replace("correction_days = 10", 'due = "12:00"\ncorrection_days = 10')
    )
    assert calculated(home) == {"MINI"}
    for module in ("series", "family"):
        monkeypatch.setattr(f"index_pipeline.stages.{module}.software", lambda: "a new release")
    assert calculated(home) == every - {"inputs"}

    ok(single := small_home(tmp_path / "single", "2022-03-16"), "run")
    assert all_levels(home).equals(all_levels(single))


def test_a_step_refuses_a_stage_that_is_missing_or_older_than_the_inputs(tmp_path):
    def refusal(name):
        return execute(home, name)[name].failures[0]

    home = small_home(tmp_path)
    assert "raw_inputs has not been materialised" in refusal("cmfi")
    execute(home, "inputs")
    assert "Materialise cmfi" in refusal("carry")
    execute(home, "traded_roll_indices")
    assert "MINI_sub_indices has not been materialised" in refusal("MINI")
    execute(home, "MINI.BOOK")
    edit_price(home, "2021-12-14", "GX", "2021-12", 1.01)
    execute(home, "inputs")
    assert "traded_roll_indices was made from other inputs" in refusal("MINI.BOOK")
    execute(home, "traded_roll_indices")
    assert "MINI_sub_indices was made from other inputs" in refusal("MINI")
    assert "There are no levels" in cli(home, "levels").err


@pytest.mark.parametrize("content", [None, b"", b"[1, 2", b"DUCK" * 5000])
def test_a_run_makes_lost_or_damaged_stage_files_again(published, content):
    before = all_levels(published)
    for path in (published / "stages").glob("*.duckdb" if content == b"" else "*"):
        path.unlink() if content is None else path.write_bytes(content)
    ok(published, "run", "--to", "2022-03-15")
    assert all_levels(published).equals(before)


def test_a_series_that_fails_its_check_is_not_stored_and_stops_only_its_readers(tmp_path, monkeypatch):
    def wrong_for_gx(curve, *arguments, real=roll.roll_index):
        index = real(curve, *arguments)
        return replace(index, level=index.level + np.arange(len(index.level)) * (curve.market.id == "GX"))

    home = small_home(tmp_path)
    (home / "rulebooks" / "bund.toml").write_text(ONLY_RX)
    with monkeypatch.context() as patched:
        patched.setattr(roll, "roll_index", wrong_for_gx)
        results = execute(home)
    assert "the level follows the held contract" in results["traded_roll_indices"].checks[0].problems[0]
    assert [name for name, result in results.items() if result.failures] == ["MINI.BOOK", "MINI"]
    assert set(ok(home, "series", "traded_roll_indices", "--format", "csv").frame()["market"]) == {"RX"}
    assert set(all_levels(home)["index"]) == {"BUND", "FWUEQUIL"}
    assert "MINI" in calculated(home)


def test_a_variant_that_fails_in_its_sub_index_stops_no_other_of_its_family(published):
    (published / "rulebooks" / "strict.toml").write_text(VARIANT.format("STRICT", "settings.max_stale_days = 0"))
    for contract in ("2022-03", "2022-06"):
        edit_price(published, "2022-03-22", "RX", contract, None)
    ran = cli(published, "run")
    assert (ran.code, "max_stale_days" in ran.err) == (1, True)
    last_days = all_levels(published).groupby("index")["date"].max()
    assert (last_days["MINI"], "STRICT" in last_days) == ("2022-04-01", False)


def test_a_family_that_is_too_large_for_one_commit_gets_the_same_rows_in_several(tmp_path, monkeypatch):
    levels = []
    for most in (10**9, 1):
        monkeypatch.setattr("index_pipeline.stages.indices._ROWS_IN_A_COMMIT", most)
        home = small_home(tmp_path / str(most))
        for name, target in (("A", "7%"), ("B", "3%")):
            (home / "rulebooks" / f"{name}.toml").write_text(VARIANT.format(name, f'settings.target = "{target}"'))
        ok(home, "run")
        with duckdb.connect(home / "store.duckdb", read_only=True) as store:
            counts = store.sql("SELECT count(DISTINCT added_in), count(*) FROM level_versions").fetchall()[0]
        levels.append((*counts, all_levels(home)))
    (few, rows, together), (many, same_rows, apart) = levels
    assert (few, many, rows, together.equals(apart)) == (2, 4, same_rows, True)
    assert execute(home, "MINI")["MINI"].rested
    ok(home, "verify")


def test_a_run_that_published_nothing_ties_the_home_to_no_folder(published, tmp_path):
    other = save(small_market("2021-10-05"), tmp_path / "other")
    assert cli(published, "run", "--data", other).code == 1
    with duckdb.connect(published / "store.duckdb", read_only=True) as store:
        assert store.sql("SELECT arg_max(source, run) FROM runs").fetchall() == [(str(other),)]
    with open_store(Home(published)) as store:
        assert store.last_source.endswith("inbox")


def assert_same(one, other):
    """Bit for bit, through dataclasses, tuples and dictionaries."""
    if is_dataclass(one):
        names = (field.name for field in fields(one) if field.name != "identity")
        one, other = zip(*((getattr(one, name), getattr(other, name)) for name in names), strict=True)
    if isinstance(one, dict):
        one, other = tuple(one.items()), tuple(other.items())
    if isinstance(one, tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    elif isinstance(one, np.ndarray):
        assert (one.shape, one.dtype.kind.replace("U", "O")) == (other.shape, other.dtype.kind.replace("U", "O"))
        np.testing.assert_array_equal(one, other)
    else:
        assert one == other


@pytest.mark.parametrize("name", ["VPREX5", "MFSTIPVC", "FWUEQUIL", "CSEAMTM5", "CBKIMVOE"])
def test_a_history_is_read_back_exactly_and_cut_as_a_shorter_calculation_gives_it(demo, tmp_path, name):
    def through(last):
        return calculate(load_catalogue().rulebooks[name], SeriesCache(demo, day(last)), Span(day(last)))

    whole, home = through("2009-06-30"), Home(tmp_path)
    # The second ends before any node has started, or has rebalanced.
    for histories in (whole.histories, {node: history.first_days(1) for node, history in whole.histories.items()}):
        days = whole.aligned.universe.days[: len(histories[name].level)]
        with files.writing(home, "test", history_store.TABLES) as connection:
            history_store.write_histories(connection, days, {node: (node, one) for node, one in histories.items()})
        with files.reading(home, "test") as connection:
            read = history_store.read_histories(connection, {n: history_store.outline(h) for n, h in histories.items()})
        assert_same(read, histories)
    shorter = through("2008-10-30")
    length = len(shorter.aligned.universe.days)
    assert_same({node: history.first_days(length) for node, history in whole.histories.items()}, shorter.histories)


def test_a_roll_index_of_several_legs_is_read_back_exactly(tmp_path):
    home = small_home(tmp_path)
    (home / "rulebooks" / "mini.toml").write_text(
        RULEBOOK + '[rolls.GX]\ncounted_from = "last_trade"\nday = -6\ndays = 3\n'
    )
    execute(home, "inputs", "traded_roll_indices")
    stored = stored_series(run := new_run(home))
    rulebook, again = run.catalogue.rulebooks["MINI"], SeriesCache(stored.data, stored.last_day + 31)
    rolls = [
        (stored.traded(rulebook, m, rulebook.rolls.get(m)), again.traded(rulebook, m, rulebook.rolls.get(m)))
        for m in ("GX", "RX")
    ]
    run.end()
    assert [len(read.legs) for read, _ in rolls] == [2, 1]
    assert_same(*zip(*rolls, strict=True))
