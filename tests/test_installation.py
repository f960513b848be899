"""What must hold wherever it is installed."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT, cli

pytestmark = pytest.mark.system


def test_it_calculates_where_neither_the_package_nor_the_home_can_be_written_to(tmp_path):
    """A file in place of each folder stops even root."""
    package = shutil.copytree(
        ROOT / "index_pipeline", tmp_path / "index_pipeline", ignore=shutil.ignore_patterns("__pycache__")
    )
    for blocked in (package / "signals" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    (tmp_path / "tmp").mkdir()
    places = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home", "TMPDIR": tmp_path / "tmp"}
    code = (
        "import numpy; from index_pipeline.signals.volatility import *; print(weighted_mean(numpy.ones(2), 2, 1.0)[1])"
    )
    environment = os.environ | {name: str(path) for name, path in places.items()} | {"NUMBA_CACHE_DIR": ""}
    ran = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ran.stdout == "1.0\n", ran.stderr
    assert list((tmp_path / "tmp").rglob("*.nbi"))


def test_the_example_in_the_docs_runs_as_it_stands():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)[1], names)
    assert set(names["result"].published["source"]) == {"simulated"}
    assert names["other"].levels.index[-1].year == 2022


def test_the_walk_in_the_docs_prints_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    (tmp_path / "rulebooks").mkdir()
    shutil.copy(ROOT / "examples" / "walk" / "first.toml", tmp_path / "rulebooks")
    printed, shown = "", 0
    for kind, block in re.findall(r"```(sh|text)\n(.*?)```", (ROOT / "docs" / "walk.md").read_text(), re.DOTALL):
        if kind == "sh":
            lines = [shlex.split(line)[1:] for line in block.splitlines() if line.startswith("index-pipeline ")]
            printed = "".join(ran.out + ran.err for ran in (cli(tmp_path, *line) for line in lines))
        else:
            assert all(line.removesuffix("...") in printed for line in block.splitlines()), printed
            shown += 1
    assert shown == 4
