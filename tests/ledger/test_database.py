"""DuckDB's instances serve several connections in turn."""

import shutil
from contextlib import suppress

import duckdb
import psutil
import pytest

from index_pipeline.ledger.database import open_read_only, scalar


def holding(path, value):
    with duckdb.connect(path) as connection:
        connection.execute(f"CREATE OR REPLACE TABLE t AS SELECT {value} AS v")
    return path


def read(path):
    with open_read_only(path) as connection:
        return scalar(connection, "SELECT v FROM t")


def test_a_file_that_is_replaced_is_read_anew_while_an_open_connection_keeps_its_own(tmp_path):
    path = holding(tmp_path / "store.db", 1)
    assert read(path) == 1
    with open_read_only(path) as earlier:
        shutil.move(holding(tmp_path / "draft.db", 2), path)
        assert (read(path), scalar(earlier, "SELECT v FROM t")) == (2, 1)
    assert read(path) == 2


@pytest.mark.parametrize("last", ["SELECT 1", "SELECT error('it fails')"])
def test_a_connection_leaves_neither_its_file_open_nor_its_tables(tmp_path, last):
    path = holding(tmp_path / "store.db", 1)
    with suppress(duckdb.InvalidInputException), open_read_only(path) as connection:
        connection.execute("CREATE TEMP TABLE t AS SELECT 99 AS v")
        scalar(connection, last)
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
    assert read(holding(path, 2)) == 2
