"""Giving a home its targets, and delivering without Dagster."""

from index_pipeline.delivery.delivering import deliver
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import load_settings

KINDS = ("levels", "composition", "pro_forma")


def targets(home, before="", **settings):
    texts = (f"[delivery.{name}]\nbackoff_seconds = 0\n{text}\n" for name, text in settings.items())
    (home / "settings.toml").write_text(before + "\n" + "".join(texts))


def folder(path, more=""):
    return f'url = "{path.as_uri()}"\n{more}'


def delivered(root):
    """How many files each target got, or its problem."""
    home = Home(root)
    results = deliver(home, load_settings(home))
    return {result.target: result.problem or result.files for result in results}


def names(day="2024-06-13", indices=("ALPHA", "BETA"), kinds=KINDS):
    return {f"{day}_{index}_{kind}.csv" for index in indices for kind in kinds}


def listing(path):
    return {file.name for file in path.iterdir()}
