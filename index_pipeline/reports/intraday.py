"""Intraday levels for a file of quotes."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.calculation.description import find_index, source_on
from index_pipeline.calculation.intraday import IntradayDay, require_funds
from index_pipeline.common.arrays import as_day, latest
from index_pipeline.common.errors import DataError, IndexPipelineError, NotStartedError, listed
from index_pipeline.common.rounding import round_half_away
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.replay import replay, stored_rulebook
from index_pipeline.rulebooks.catalogue import Catalogue

INTRADAY_COLUMNS = ("timestamp", "index", "level", "unrounded", "status", "last_close", "source")


def intraday_levels(
    store: Store, catalogue: Catalogue, index: str, quotes: pd.DataFrame, remarks: list[str]
) -> list[tuple[Any, ...]]:
    description, index = find_index(store.descriptions, index)
    publication = store.publications[description["id"]]
    rulebook = stored_rulebook(publication)
    if catalogue.holding(index).hash != rulebook.hash:
        raise IndexPipelineError(
            f"The rulebook of {index} has changed since its last run. Run it first: `index-pipeline run`."
        )
    data, stored = store.inputs_of(publication), as_day(publication.last_day)
    factor = description["published"][index]["factor"] if index in description["published"] else 1.0
    calendar, rows = data.calendars.joint(rulebook.calendars).days, []
    for stamp, today in quotes.groupby("day"):
        day = as_day(stamp)
        close = calendar[max(0, latest(calendar, np.array([day]), strictly=True)[0])]
        if close > stored:
            raise IndexPipelineError(
                f"Quotes of {day} need the close of {close}, and {index} ends on {stored}. "
                "Run it first: `index-pipeline run`."
            )
        require_funds(rulebook.on(close.item()), index)
        try:
            candidate = replay(publication, data, Span(close))
        except NotStartedError:
            raise IndexPipelineError(f"{index} had not started before {day}. Give quotes of a later day.") from None
        aligned, history = candidate.aligned, candidate.histories.get(index)
        if history is None or not history.started:
            raise IndexPipelineError(f"{index} had not started before {day}. Give quotes of a later day.")
        table = (
            today.assign(series=today["series"].map(" ".join))
            .pivot(index="moment", columns="series", values="value")
            .ffill()
        )
        given = {series: table[" ".join(series)].to_numpy() for series in set(today["series"])}
        session = IntradayDay(aligned, day, given, len(table))
        with np.errstate(divide="ignore", invalid="ignore"):
            levels = session.level(history)
        wrong = today[
            today["series"].map(lambda s, used=session.used: s in used and s[1] != "points_1m") & (today["value"] <= 0)
        ]
        if len(wrong):
            raise DataError(f"{wrong['place'].iloc[0]}: a quote must be above zero. If it is missing, leave it empty.")
        if unused := sorted(
            {name for name, _ in set(given) - session.used}
            - set(rulebook.instruments)
            - {name for name, _ in session.used}
        ):
            remarks.append(f"{day}: {index} does not use {listed(unused)}.")
        if never := [label for label, missing in session.unquoted.items() if missing.all()]:
            remarks.append(f"{day}: no quote for {listed(never, 20)}, so the last close stands in.")
        carried = np.any([np.zeros(len(table), dtype=bool), *session.unquoted.values()], axis=0)
        published = round_half_away(levels * factor, description["decimals"])
        for timestamp, level, unrounded, stale in zip(
            today.groupby("moment")["timestamp"].first(), published, levels.tolist(), carried, strict=True
        ):
            shown = Decimal(f"{level:.{description['decimals']}f}")
            rows.append(
                (
                    timestamp,
                    index,
                    shown,
                    unrounded,
                    "indicative" if stale else "intraday",
                    close.item(),
                    source_on(description, close.item()),
                )
            )
    return rows
