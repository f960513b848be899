"""What a candidate would change of the rows that have been published."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.calculation.description import IndexDescription, sources_on
from index_pipeline.common.rounding import round_half_away

_COLUMNS = ["date", "level", "unrounded", "status", "back_tested", "note"]


class Levels(NamedTuple):
    """One side of the comparison. `rows` has the columns of node_days, for at least the published indices."""

    description: IndexDescription
    last_day: date
    rows: pd.DataFrame


@dataclass(frozen=True)
class ChangedLevels:
    """The published rows of one index that a candidate alters, drops or adds."""

    index: str
    # Columns date, old_level, new_level, detail (what differs besides the level) and corrected.
    # The rows that are not corrected are only rescaled.
    rows: pd.DataFrame
    # Where the unrounded history first differs, which scaling to a later base date can hide.
    origin: date | None

    @property
    def corrected(self) -> pd.DataFrame:
        return self.rows[self.rows["corrected"]]


def first_corrected_days(found: Iterable[ChangedLevels]) -> list[date]:
    return [change.origin or change.corrected["date"].iloc[0].date() for change in found if len(change.corrected)]


def changes(old: Levels, new: Levels) -> list[ChangedLevels]:
    """Whole rows are compared, in both directions, up to the last published day."""
    found = (_change(index, old, new) for index in old.description["published"])
    return [change for change in found if len(change.rows)]


def _own_rows(levels: Levels, index: str, through: date) -> pd.DataFrame:
    rows = levels.rows
    own = (rows["index"] == index) & (rows["date"] <= pd.Timestamp(through))
    rows = rows.loc[own & (index in levels.description["published"]), _COLUMNS]
    rows = rows.astype({"date": "datetime64[s]", "status": "str", "note": "str"})
    return rows.assign(
        shown=rows["level"].notna() | (rows["status"] == "suspended"),
        history=np.where(rows["back_tested"], "back-tested", "live"),
        source=sources_on(levels.description, rows["date"]),
    )


def _change(index: str, old: Levels, new: Levels) -> ChangedLevels:
    before, after = (_own_rows(levels, index, old.last_day) for levels in (old, new))
    rows = before.merge(after, on="date", how="outer", suffixes=("_old", "_new"))
    was_shown, is_shown = (rows[name].eq(True) for name in ("shown_old", "shown_new"))
    both = was_shown & is_shown
    detail = pd.Series("", rows.index, dtype="str")
    # Release 1.0 kept one label for all days, which named less. Saying more of the same level changes nothing.
    for name in ("status", "history", *["source"] * bool(old.description["sources"]), "note"):
        was, now = (rows[f"{name}_{side}"].astype("str").fillna("").replace("", "none") for side in ("old", "new"))
        detail = detail.mask(both & (was != now), detail + f"; {name} " + was + " -> " + now)
    detail = detail.str.removeprefix("; ").mask(was_shown & ~is_shown, "withdrawn").mask(is_shown & ~was_shown, "added")
    detail = detail.mask(rows["date"].duplicated(), "stored twice")

    def differs(level: pd.Series | np.ndarray) -> pd.Series:
        return both & (rows["level_old"] != level) & (rows["level_old"].notna() | rows["level_new"].notna())

    changed = corrected = differs(rows["level_new"]) | (detail != "")
    if reaches_base_date(index, old.description, new.description):
        scaled = rows["unrounded_new"].to_numpy() * old.description["published"][index]["factor"]
        corrected = differs(round_half_away(scaled, old.description["decimals"])) | (detail != "")
    moved = rows["date"][~np.isclose(rows["unrounded_new"], rows["unrounded_old"], rtol=1e-12, atol=0)]
    found = rows.rename(columns={"level_old": "old_level", "level_new": "new_level"})[
        ["date", "old_level", "new_level"]
    ]
    return ChangedLevels(
        index,
        found.assign(detail=detail, corrected=corrected)[changed | corrected],
        moved.iloc[0].date() if len(moved) else None,
    )


def reaches_base_date(index: str, old: IndexDescription, new: IndexDescription) -> bool:
    """Whether the series was scaled on its first day until now, and on the same terms is scaled on its base date."""
    base = new["base_date"]
    same_terms = (base, new["base_level"], new["decimals"]) == (old["base_date"], old["base_level"], old["decimals"])
    if base is None or not same_terms or index not in new["published"]:
        return False
    return old["published"][index]["anchor"] < base <= new["published"][index]["anchor"]


def new_base_date(old: IndexDescription, new: IndexDescription, last_day: date) -> str | None:
    """A base date that lies ahead changes no level today, but all of them when it comes, with no approval then."""
    base = new["base_date"]
    return base if old["published"] and base and base != old["base_date"] and base > str(last_day) else None


def is_outside_window(description: IndexDescription, day: date, today: date) -> bool:
    return description["correction_days"] is not None and (today - day).days >= description["correction_days"]


def summarise(change: ChangedLevels, description: IndexDescription, today: date) -> str:
    rows, decimals = change.corrected, description["decimals"]
    first = rows.iloc[0]
    day = first["date"].date()
    old, new = ("nothing" if pd.isna(x) else f"{x:.{decimals}f}" for x in (first["old_level"], first["new_level"]))
    what = [f"from {old} to {new}"] * (old != new) + [first["detail"]] * bool(first["detail"])
    text = (
        f"{change.index}: {len(rows):,} published levels, the first on {day}, {', '.join(what) or 'in its decimals'}."
    )
    size = (rows["new_level"] - rows["old_level"]).abs()
    if size.max() > 0:
        largest = rows.iloc[int(size.argmax())]
        step = largest["new_level"] - largest["old_level"]
        share = step / largest["old_level"]
        text += f" The largest change is {step:+.{decimals}f} ({share:+.3%}) on {largest['date'].date()}."
    if change.origin and change.origin != day:
        text += f" The unrounded history first differs on {change.origin}."
    if is_outside_window(description, day, today):
        text += f" This is outside the correction window of {description['correction_days']} calendar days."
    return text


def reads_alike(old: IndexDescription, new: IndexDescription, last_day: date) -> bool:
    """Whether rows that are the same up to that day are also published on the same terms, with the same labels."""
    was, now = ([tuple(period) for period in one["sources"] if period[0] <= str(last_day)] for one in (old, new))
    return was == now and (old["published"], old["base_date"]) == (new["published"], new["base_date"])
