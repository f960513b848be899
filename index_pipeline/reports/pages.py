"""What all HTML pages share: the templates, and the script that draws the charts. No page needs a network."""

import re
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from index_pipeline.alignment.notes import DISCLAIMER
from index_pipeline.common.output import number, setting_text

OVERVIEW = "overview.html"


def factsheet_name(index: str) -> str:
    # A user's index may be called INDEX, and some file systems ignore letter case.
    return f"{index}-factsheet.html" if index.lower() in ("index", "overview") else f"{index}.html"


def _with_commands(text: str) -> list[tuple[str, bool]]:
    """Split a message into its prose and the commands that it quotes. Each part says whether it is a command."""
    parts = re.split(r"`(index-pipeline [^`\n]+)`\.?\n?", text)
    return [(part, position % 2 == 1) for position, part in enumerate(parts) if part]


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    templates.filters |= {"number": number, "setting": setting_text, "with_commands": _with_commands}
    templates.globals |= {"disclaimer": DISCLAIMER, "plotly": plotly}
    return templates


@cache
def plotly() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs())


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**values)


def load_for_factsheets() -> None:
    """Load what factsheets need, in a process that has time to spare before it writes."""
    for name in ("factsheet.html", OVERVIEW):
        _templates().get_template(name)
    plotly()
