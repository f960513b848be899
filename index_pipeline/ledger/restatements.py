"""Finding the published rows that a candidate would change."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.calculation.description import IndexDescription, sources_on
from index_pipeline.common.errors import counted
from index_pipeline.records.scales import on_scale_of

_COLUMNS = ["date", "level", "unrounded", "status", "back_tested", "note"]
_WITHDRAWN = "withdrawn"


class Levels(NamedTuple):
    """The published or the recalculated side of a comparison of levels.

    `rows` has the columns of node_days, for at least the published indices.
    """

    description: IndexDescription
    last_day: date
    rows: pd.DataFrame


@dataclass(frozen=True)
class ChangedLevels:
    """The published rows of one index that a candidate alters, drops or adds."""

    index: str
    # Columns date, old_level, new_level, detail (what differs besides the level) and corrected.
    # `corrected` is false where a level is only rescaled, because the index has reached its base date.
    rows: pd.DataFrame
    # The first day on which the unrounded history differs. Scaling to a later base date can hide that day.
    origin: date | None

    @property
    def corrected(self) -> pd.DataFrame:
        return self.rows[self.rows["corrected"]]

    @property
    def withdraws(self) -> bool:
        return bool((self.rows["detail"] == _WITHDRAWN).any())


def first_corrected_days(found: Iterable[ChangedLevels]) -> list[date]:
    """Return, for each index that has a correction, the first day on which its history differs."""
    return [change.origin or change.corrected["date"].iloc[0].date() for change in found if len(change.corrected)]


def changes(old: Levels, new: Levels) -> list[ChangedLevels]:
    """Compare the published indices with their new calculation, and return the changes of each that differs.

    Whole rows are compared up to the last published day. An added or a withdrawn row counts as a change.
    """
    found = (_compare_index(index, old, new) for index in old.description["published"])
    return [change for change in found if len(change.rows)]


def _index_rows(levels: Levels, index: str, through: date) -> pd.DataFrame:
    """Return one index's rows up to `through`, with the labels that are compared. An unpublished index has none."""
    rows = levels.rows
    wanted = (rows["index"] == index) & (rows["date"] <= pd.Timestamp(through))
    rows = rows.loc[wanted & (index in levels.description["published"]), _COLUMNS]
    rows = rows.astype({"date": "datetime64[s]", "status": "str", "note": "str"})
    return rows.assign(
        shown=rows["level"].notna() | (rows["status"] == "suspended"),
        history=np.where(rows["back_tested"], "back-tested", "live"),
        source=sources_on(levels.description, rows["date"]),
    )


def _compare_index(index: str, old: Levels, new: Levels) -> ChangedLevels:
    before, after = (_index_rows(levels, index, old.last_day) for levels in (old, new))
    rows = before.merge(after, on="date", how="outer", suffixes=("_old", "_new"))
    was_shown, is_shown = (rows[name].eq(True) for name in ("shown_old", "shown_new"))
    both = was_shown & is_shown
    detail = pd.Series("", rows.index, dtype="str")
    compared = ["status", "history", "source", "note"]
    if not old.description["sources"]:
        # Release 1.0 kept one short label for all days. A fuller label on the same level is no restatement.
        compared.remove("source")
    for name in compared:
        was, now = (rows[f"{name}_{side}"].astype("str").fillna("").replace("", "none") for side in ("old", "new"))
        detail = detail.mask(both & (was != now), detail + f"; {name} " + was + " -> " + now)
    detail = detail.str.removeprefix("; ").mask(was_shown & ~is_shown, _WITHDRAWN).mask(is_shown & ~was_shown, "added")
    detail = detail.mask(rows["date"].duplicated(), "stored twice")

    def differs(level: pd.Series) -> pd.Series:
        return both & (rows["level_old"] != level) & (rows["level_old"].notna() | rows["level_new"].notna())

    changed = corrected = differs(rows["level_new"]) | (detail != "")
    if reaches_base_date(index, old.description, new.description):
        unscaled = rows.assign(index=index, unrounded=rows["unrounded_new"], level=rows["level_new"])
        corrected = differs(on_scale_of(old.description, unscaled)["level"]) | (detail != "")
    unrounded_changes = rows["date"][~np.isclose(rows["unrounded_new"], rows["unrounded_old"], rtol=1e-12, atol=0)]
    level_columns = rows.rename(columns={"level_old": "old_level", "level_new": "new_level"})[
        ["date", "old_level", "new_level"]
    ]
    return ChangedLevels(
        index,
        level_columns.assign(detail=detail, corrected=corrected)[changed | corrected],
        unrounded_changes.iloc[0].date() if len(unrounded_changes) else None,
    )


def reaches_base_date(index: str, old: IndexDescription, new: IndexDescription) -> bool:
    """Return whether an index that was scaled on its first day is now scaled on its base date, on unchanged terms."""
    base = new["base_date"]
    same_terms = (base, new["base_level"], new["decimals"]) == (old["base_date"], old["base_level"], old["decimals"])
    if base is None or not same_terms or index not in new["published"]:
        return False
    return old["published"][index]["anchor"] < base <= new["published"][index]["anchor"]


def new_base_date(old: IndexDescription, new: IndexDescription, last_day: date) -> str | None:
    """Return the new rules' base date if it has been changed to a day after `last_day`, and otherwise None.

    Such a change alters no level today. It rescales all of them when the day comes, and no approval is asked then.
    """
    base = new["base_date"]
    return base if old["published"] and base and base != old["base_date"] and base > str(last_day) else None


def is_outside_window(description: IndexDescription, day: date, today: date) -> bool:
    """Return whether `day` is too old for the index's correction window. Without a window, no day is."""
    return description["correction_days"] is not None and (today - day).days >= description["correction_days"]


def summarise(change: ChangedLevels, description: IndexDescription, today: date) -> str:
    """Describe an index's corrections in a few sentences: how many there are, the first, and the largest."""
    rows = change.corrected
    decimals = description["decimals"]
    first = rows.iloc[0]
    day = first["date"].date()
    old, new = ("nothing" if pd.isna(x) else f"{x:.{decimals}f}" for x in (first["old_level"], first["new_level"]))
    differences = []
    if old != new:
        differences.append(f"from {old} to {new}")
    if first["detail"]:
        differences.append(first["detail"])
    first_change = ", ".join(differences) or "in its decimals"
    text = f"{change.index}: {counted(len(rows), 'published level')}, the first on {day}, {first_change}."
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
    """Return whether two descriptions have the same scales, base date and source labels up to `last_day`.

    If so, rows that are equal up to that day are also published alike.
    """
    old_labels, new_labels = (
        [tuple(period) for period in description["sources"] if period[0] <= str(last_day)] for description in (old, new)
    )
    return old_labels == new_labels and (old["published"], old["base_date"]) == (new["published"], new["base_date"])
