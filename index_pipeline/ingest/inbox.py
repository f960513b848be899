"""Adding converted rows to the inbox. Each table has one Parquet file for imports and one for downloads."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.common.errors import listed
from index_pipeline.common.files import replacing
from index_pipeline.common.output import number
from index_pipeline.home.paths import Home
from index_pipeline.ingest.reading.batches import DOWNLOADED
from index_pipeline.ingest.reading.folder import key_numbers, merge, read_parts
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.reading.own_tables import Rows
from index_pipeline.ingest.vendors.convert import Converted
from index_pipeline.ingest.vendors.intake import Vocabulary
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.quality import blocking_findings
from index_pipeline.marketdata.tables import INPUT_TABLES, Table
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.needs import observed_ids

_SELDOM_USED = ("type", "currency", "adjusted", "replaces")


class Addition(NamedTuple):
    """The new content of one of the inbox's Parquet files, with counts of the rows added and replaced.

    `yielded` counts the downloaded rows that were dropped because the user's files have the same keys.
    """

    path: Path
    frame: pd.DataFrame
    added: int
    replaced: int
    yielded: int


def vocabulary(catalogue: Catalogue) -> Vocabulary:
    """Collect what the rulebooks know: their markets, the field read of each observed id, and component currencies."""
    fields: dict[str, str] = {}
    for rulebook in catalogue.rulebooks.values():
        fields |= {
            name: "spot"
            for name in observed_ids(rulebook)
            if name.startswith("EUR") and len(name.partition(".")[0]) == 6
        }
        fields |= {name: "rate" for rate in rulebook.rates for name in rate.ids}
        for name, component in rulebook.components.items():
            fields |= {data_id: read[0] for data_id, read in component.observed(name).items()}
    components = (item for rulebook in catalogue.rulebooks.values() for item in rulebook.components.items())
    return Vocabulary(catalogue.markets, fields, {name: component.currency for name, component in components})


def inbox_rows(home: Home, options: ReadOptions) -> list[Rows]:
    return read_parts(home.inbox, options, []) if home.inbox.is_dir() else []


def _filter_rows(parts: list[Rows], keep: np.ndarray) -> list[Rows]:
    """Filter the rows of all parts with one mask, which covers the parts end to end."""
    masks = [keep[start:end] for start, end in pairwise(np.cumsum([0, *(len(part.frame) for part in parts)]))]
    return [
        part._replace(frame=part.frame[mask], lines=part.lines[mask]) for part, mask in zip(parts, masks, strict=True)
    ]


def _without_keys_of(table: Table, parts: list[Rows], others: list[Rows]) -> list[Rows]:
    """Return `parts` without the rows whose keys are also in `others`."""
    keys = key_numbers(table.concat([part.frame for part in (*parts, *others)]), table.together or table.key)
    count = sum(len(part.frame) for part in parts)
    return _filter_rows(parts, ~np.isin(keys[:count], keys[count:]))


def later_files_win(parts: list[Rows]) -> list[Rows]:
    """Keep only the last file's rows for each key that several files have. Conflicts inside one file remain."""
    order = {file: position for position, file in enumerate(dict.fromkeys(part.sheet.file for part in parts))}
    kept = []
    for table in INPUT_TABLES.values():
        table_parts = [part for part in parts if part.table is table and len(part.frame)]
        sizes = [len(part.frame) for part in table_parts]
        files = pd.Series(np.repeat([order[part.sheet.file] for part in table_parts], sizes))
        keys = key_numbers(table.concat([part.frame for part in table_parts]), table.together or table.key)
        kept += _filter_rows(table_parts, (files == files.groupby(keys).transform("max")).to_numpy())
    return kept


def plan_additions(home: Home, folder: str, existing: list[Rows], new: list[Rows], *, replace: bool) -> list[Addition]:
    """Work out the new content of each table's file in `folder` of the inbox, without writing it.

    If `replace` is set, new rows overwrite that file's rows with the same key. Where any other file has the key, a
    downloaded row is dropped, and an imported row that disagrees raises a conflict.
    """
    additions = []
    for name, table in INPUT_TABLES.items():
        file = f"{folder}/{name}.parquet"
        incoming = [part for part in new if part.table is table and len(part.frame)]
        if not incoming:
            continue
        offered = len(merge(table, incoming))
        in_our_file = [part for part in existing if part.table is table and part.sheet.file == file]
        in_other_files = [part for part in existing if part.table is table and part.sheet.file != file]
        if folder == DOWNLOADED:
            incoming = _without_keys_of(table, incoming, in_other_files)
        merge(table, [*in_other_files, *incoming])
        before = merge(table, in_our_file)
        after = merge(table, [*(_without_keys_of(table, in_our_file, incoming) if replace else in_our_file), *incoming])
        unchanged = int(table.concat([before, after]).duplicated().sum())
        yielded = offered - len(merge(table, incoming))
        ordered = after.sort_values(list(table.key), ignore_index=True)
        additions.append(
            Addition(home.inbox / file, ordered, len(after) - len(before), len(before) - unchanged, yielded)
        )
    return additions


def unit_problems(converted: Converted, known: Vocabulary) -> list[str]:
    """Return a message for each blocking data-quality finding in the converted rows, such as a wrong unit."""
    data = MarketData({name: merge(table, converted.rows) for name, table in INPUT_TABLES.items()})
    return [finding.text for finding in blocking_findings(data, known.markets)]


def write_additions(additions: list[Addition]) -> None:
    for addition in additions:
        if addition.added or addition.replaced or not addition.path.exists():
            frame = addition.frame
            frame = frame.drop(columns=[name for name in _SELDOM_USED if name in frame and (frame[name] == "").all()])
            dates = {str(name): frame[name].astype("date32[pyarrow]") for name in frame.select_dtypes("datetime")}
            texts = {str(name): frame[name].astype("str") for name in frame.select_dtypes("category")}
            with replacing(addition.path) as draft:
                frame.assign(**dates, **texts).to_parquet(draft, index=False)


def understood(converted: Converted) -> Iterator[tuple[Any, ...]]:
    """Yield a row of the import's summary for each layout and series that was read.

    A row holds the files, the layout, the table, the series, the number of rows, the first and last date (or contract),
    and the last value.
    """
    found = defaultdict(list)
    for rows in converted.rows:
        owner = [name for name in ("market", "id", "field", "calendar", "index") if name in rows.frame]
        for key, frame in rows.frame.groupby(owner):
            layout, *columns = converted.layouts[rows.sheet.name]
            read = f"{layout}: {listed((name[:24] for name in dict.fromkeys(columns)), 3)}".removesuffix(": ")
            found[read, rows.table.name, " ".join(map(str, key))].append((rows.sheet.file, frame))
    for (layout, name, what), parts in found.items():
        files = list(dict.fromkeys(file for file, _ in parts))
        frame = INPUT_TABLES[name].concat([part for _, part in parts])
        when = frame["date"].dt.date if "date" in frame else frame["contract"].astype(str)
        value = next((column for column in ("settle", "value", "level", "weight") if column in frame), None)
        last = "" if value is None else number(frame[value][when == when.max()].iloc[0], "g")
        source = files[0] if len(files) == 1 else f"{len(files)} files"
        yield source, layout, name, what, f"{len(frame):,}", when.min(), when.max(), last
