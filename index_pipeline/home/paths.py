"""The home folder: everything that one installation reads and writes."""

import os
from dataclasses import dataclass
from pathlib import Path

HOME_VARIABLE = "INDEX_PIPELINE_HOME"


@dataclass(frozen=True)
class Home:
    root: Path

    @classmethod
    def at(cls, folder: str | Path | None = None) -> "Home":
        return cls(Path(folder or os.environ.get(HOME_VARIABLE) or "data").expanduser().absolute())

    @property
    def store(self) -> Path:
        return self.root / "store.duckdb"

    @property
    def settings(self) -> Path:
        return self.root / "settings.toml"

    @property
    def inbox(self) -> Path:
        return self.root / "inbox"

    @property
    def incoming(self) -> Path:
        """Vendors' files, which the next run imports and moves to `received`."""
        return self.root / "incoming"

    @property
    def received(self) -> Path:
        return self.root / "received"

    @property
    def mappings(self) -> Path:
        return self.root / "mappings.toml"

    @property
    def decisions(self) -> Path:
        """The file for decisions from the command line, in a home whose data are not in its inbox."""
        return self.root / "decisions.csv"

    @property
    def rulebooks(self) -> Path:
        return self.root / "rulebooks"

    @property
    def closes(self) -> Path:
        return self.root / "close"

    @property
    def notices(self) -> Path:
        return self.root / "notices"

    @property
    def morning_page(self) -> Path:
        return self.reports / "index.html"

    @property
    def exports(self) -> Path:
        return self.root / "exports"

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def stages(self) -> Path:
        """What each step of a run leaves for the next. A run makes it all again if it is missing."""
        return self.root / "stages"

    @property
    def dagster(self) -> Path:
        return self.root / "dagster"

    @property
    def work(self) -> Path:
        """Scratch space. Nothing in it is needed to restore a home."""
        return self.root / "work"
