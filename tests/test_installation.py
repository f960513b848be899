"""What must hold wherever it is installed."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from functools import partial

import pytest

from tests.helpers import ROOT, cli
from tests.small import small_home

pytestmark = pytest.mark.system
PACKAGES = ("index_pipeline", "assets", "resources")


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
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "docs" / "reference" / "python.md").read_text(), re.DOTALL)[1], names
    )
    assert set(names["result"].published["source"]) == {"simulated"}
    assert names["other"].levels.index[-1].year == 2022


def test_the_walk_in_the_docs_prints_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    (tmp_path / "rulebooks").mkdir()
    shutil.copy(ROOT / "examples" / "walk" / "first.toml", tmp_path / "rulebooks")
    printed, shown = "", 0
    for kind, block in re.findall(
        r"```(sh|text)\n(.*?)```", (ROOT / "docs" / "tutorials" / "walk.md").read_text(), re.DOTALL
    ):
        if kind == "sh":
            lines = [shlex.split(line)[1:] for line in block.splitlines() if line.startswith("index-pipeline ")]
            printed = "".join(ran.out + ran.err for ran in (cli(tmp_path, *line) for line in lines))
        else:
            assert all(line.removesuffix("...") in printed for line in block.splitlines()), printed
            shown += 1
    assert shown == 4


def test_the_readme_leads_to_a_delivered_level(tmp_path):
    section = (ROOT / "README.md").read_text().partition("## Deliver an index of your own")[2].partition("\n## ")[0]
    script = "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL))
    environment = {"HOME": str(tmp_path), "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.defpath])}
    ran = subprocess.run(["sh", "-ec", script], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert re.search(r"```text\n(.*)\.\.\.", section)[1] in ran.stdout, ran.stderr


def copy_of_the_sources(folder):
    """What a zip of the repository holds, as far as a build reads it."""
    for name in PACKAGES:
        links = [path.name for path in (ROOT / name).iterdir() if path.is_symlink()]
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", *links))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def built(target, folder):
    command = [sys.executable, "-m", "hatchling", "build", "-t", target, "-d", folder]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    return next(folder.iterdir())


def as_zip(folder):
    return shutil.make_archive(folder / "repository", "zip", copy_of_the_sources(folder / "sources"))


def as_git_url(folder):
    git = ["git", "-C", copy_of_the_sources(folder), "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "The sources"]):
        subprocess.run([*git, *arguments], check=True, capture_output=True)
    return f"git+{folder.as_uri()}"


def run_python(folder, package, *arguments):
    """Without the site module, the checkout is not on the path."""
    environment = {"PYTHONPATH": os.pathsep.join([str(package), sysconfig.get_path("purelib")])}
    ran = subprocess.run(
        [sys.executable, "-S", *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.mark.parametrize(
    "packed",
    [partial(built, "wheel"), partial(built, "sdist"), as_zip, as_git_url],
    ids=["wheel", "sdist", "zip", "git"],
)
def test_pip_installs_every_file_and_it_loads_beside_a_deployments_own_packages(tmp_path, packed):
    site = tmp_path / "site"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-compile", "--no-index"]
    subprocess.run([*pip, "--target", site, packed(tmp_path / "packed")], check=True, capture_output=True)
    sources = copy_of_the_sources(tmp_path / "wanted")
    wanted = {"assets/definitions.py"} | {
        f"index_pipeline/{path.relative_to(sources).as_posix().removeprefix('index_pipeline/')}"
        for name in PACKAGES
        for path in (sources / name).rglob("*.*")
    }
    installed = {path.relative_to(site).as_posix() for path in site.rglob("*.*")}
    assert {name for name in installed if ".dist-info" not in name} == wanted
    (tmp_path / "resources").mkdir()
    (tmp_path / "resources" / "__init__.py").write_text("raise ImportError('the deployment has its own')")
    code = "import assets.definitions as ours; print(ours.defs.resolve_job_def('history').name, ours.__file__)"
    assert run_python(tmp_path, site, "-c", code).startswith(f"history {site}")


def test_it_runs_from_unpacked_sources_that_have_no_links(tmp_path):
    sources, home = copy_of_the_sources(tmp_path / "sources"), small_home(tmp_path / "home")
    assert "MINI" in run_python(tmp_path, sources, "-m", "index_pipeline", "run", "--home", home)
