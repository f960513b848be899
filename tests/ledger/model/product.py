"""The product as an operator meets it: commands and what they say, SQL, and files. All but a close is black-box."""

import csv
import io
import json
import re
import shlex
import uuid
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cache, partial
from typing import NamedTuple
from unittest import mock

import duckdb

from index_pipeline.close.closing import close_days, days_to_close
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import load_settings
from index_pipeline.ledger.commit import Origin
from index_pipeline.resources.configuration import DataSource, RunSettings, request_of
from index_pipeline.rulebooks.catalogue import Catalogue, load_catalogue
from index_pipeline.stages.dry_run import execute_steps
from index_pipeline.stages.request import Listener
from index_pipeline.stages.run import Run
from tests.helpers import Ran, cli

CORRECTIONS = ("--restate", "--carry-on", "--correct-forward")
_DAY = r"\d{4}-\d\d-\d\d"


@contextmanager
def made_quick():
    """Leave out what a tiny home has no use for: the built-in rulebooks, waiting for the disk, and DuckDB's threads."""

    def connect_with_one_thread(connect, *arguments, config=None, **options):
        return connect(*arguments, config={"threads": 1} | (config or {}), **options)

    with (
        mock.patch("index_pipeline.rulebooks.catalogue._builtin", lambda: Catalogue([])),
        mock.patch("os.fsync", lambda descriptor: None),
        mock.patch("duckdb.connect", partial(connect_with_one_thread, duckdb.connect)),
        mock.patch("index_pipeline.ledger.database._idle", []),
    ):
        yield


class Command(NamedTuple):
    """A run or a close that has ended."""

    words: tuple
    code: int
    text: str

    def option(self, name):
        return [self.words[place + 1] for place, word in enumerate(self.words) if word == name]

    @property
    def named(self):
        return self.option("--index")

    def is_about(self, index):
        return index in self.named or not self.named

    @property
    def correction(self):
        return next((word for word in self.words if word in CORRECTIONS), None)

    @property
    def advice(self):
        """The commands that it tells the operator to type, each as a list of words."""
        found = re.findall(r"index-pipeline ((?:run|confirm|decide) [^`\n]*?\"[^`\n]*?)(?:`|  |$)", self.text, re.M)
        return [shlex.split(command) for command in found]

    @property
    def refused(self):
        return set(re.findall(r"\b([A-Z]) (?:published nothing|cannot --)", self.text))

    @property
    def held(self):
        """For each held index: the day, and the funds and dates of the doubted values."""
        found = re.findall(rf"\b([A-Z]) is held on ({_DAY})(.*(?:\n  .*)*)", self.text)
        return {index: (day, re.findall(rf"(FUND.) nav on ({_DAY})", rest)) for index, day, rest in found}


def command(home, *words):
    ran = close(home, words[1]) if words[0] == "close" else cli(home, *words)
    return Command(words, ran.code, ran.out + ran.err)


def close(folder, day):
    """Do what `index-pipeline close` does, without Dagster. Of the days to catch up, only the last is closed."""
    home, day = Home(folder), date.fromisoformat(day)
    settings = load_settings(home)
    request = request_of(settings, DataSource(), RunSettings(), closing=day, attended=True)
    request = replace(request, origin=Origin(str(uuid.uuid4()), "the command line"))
    run = Run(home, settings, load_catalogue(home.rulebooks), request, Listener())
    try:
        execute_steps(run)
        closes = close_days(run, days_to_close(home, day, day)[-2:], is_resumed=False)
        is_complete = closes[-1].is_complete
    except IndexPipelineError:
        is_complete = False
    finally:
        run.end()
    return Ran(0 if is_complete else 1, "", "\n".join(run.failures))


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def levels(home, *options):
    """Return the rows of `levels` by index and day. There are none before the first publication."""
    ran = cli(home, "levels", "--format", "csv", *options)
    return {(row["index"], row["date"]): row for row in rows_of(ran.out)}


def explanation(home, index, day):
    ran = cli(home, "explain", index, day, "--format", "json")
    assert ran.code == 0, f"explain {index} {day} fails: {ran.err}"
    return {key: value for key, value in json.loads(ran.out).items() if key != "restatements"}


def positions(home, index, day):
    ran = cli(home, "positions", index, day, "--format", "csv")
    assert ran.code == 0, f"positions {index} {day} fails: {ran.err}"
    return {row["instrument"]: row for row in rows_of(ran.out)}


@cache
def _database():
    return duckdb.connect(config={"threads": 1})


@contextmanager
def store(home, *, read_only=True):
    with _database().cursor() as connection:
        connection.execute(f"ATTACH '{home / 'store.duckdb'}' AS store (READ_ONLY {read_only}); USE store")
        try:
            yield connection
        finally:
            connection.execute("USE memory; DETACH store")


def has_whole_documents(home):
    """Return whether each document of a publication is stored once, with the text that its digest names."""
    query = """SELECT count(*) FROM (SELECT DISTINCT unnest([outline, rules]) AS wanted FROM publications)
        WHERE (SELECT list(left(sha256(text), 16)) FROM documents WHERE digest = wanted) IS DISTINCT FROM [wanted]"""
    with store(home) as connection:
        return connection.execute(query).fetchone() == (0,)


def has_a_run_twice(home):
    with store(home) as connection:
        return connection.execute("SELECT count(*) > count(DISTINCT run) FROM runs").fetchone()[0]


def lost_heads(home):
    """Return the heads that a close has sent out, and that the chain does not have."""
    sent = {json.loads(path.read_text())["ledger_head"] for path in home.glob("close/**/close.json")} - {None}
    if not sent:
        return set()
    with store(home) as connection:
        return sent - {head for (head,) in connection.execute("SELECT hash FROM chain").fetchall()}
