"""Commands that calculate variants and publish nothing: sweep and fit."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from index_pipeline.cli.options import (
    ColumnOption,
    DateColumnOption,
    DateOrderOption,
    DecimalOption,
    Format,
    FormatOption,
    HomeOption,
    IndexArgument,
    LevelsArgument,
    OutputOption,
    SheetOption,
    TimezoneOption,
    ToOption,
    emit,
    format_of,
    mapping_of,
    read_file,
    reading,
    say,
    tell,
)
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.output import as_table, number, setting_text, write_rows
from index_pipeline.home.paths import Home

if TYPE_CHECKING:
    from index_pipeline.ingest.reading.options import ReadOptions
    from index_pipeline.research.variants import Changes, Measured, Study
    from index_pipeline.rulebooks.catalogue import Catalogue

SetOption = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=A,B", help="A setting, and its values.")]
StudyDataOption = Annotated[
    Path | None, typer.Option("--data", metavar="DIR", help="By default the store's inputs, else as for run.")
]
WorkersOption = Annotated[int | None, typer.Option(min=1, help="Local processes. By default one for each core.")]
SchedulerOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]

_FIGURES = {
    "first": "",
    "last": "",
    "level": ".2f",
    "annual_return": ".2%",
    "volatility": ".2%",
    "return_to_risk": ".2f",
    "max_drawdown": ".2%",
}
_RANKS_SHOWN = 10


def _study(
    home: Home, catalogue: "Catalogue", index: str, folder: Path | None, to: date | None, options: "ReadOptions"
) -> tuple["Study", str, list[str]]:
    """Return the study of an index, and the label and notes that its results must carry."""
    from index_pipeline.alignment.aligned_inputs import Span, align_inputs
    from index_pipeline.calculation.description import label_of, lines_of
    from index_pipeline.common.arrays import as_day
    from index_pipeline.common.errors import DataError
    from index_pipeline.ingest.source import choose_folder, read_source
    from index_pipeline.ledger.opening import open_store
    from index_pipeline.marketdata.quality import blocking_findings
    from index_pipeline.research.variants import Study
    from index_pipeline.series.cache import SeriesCache

    rulebook = catalogue.holding(index)
    if folder is None and home.store.exists():
        with open_store(home, may_be_empty=True) as store:
            data = store.market_data()
    else:
        data = read_source(home, choose_folder(home, folder), options)
        if blocking := [finding.text for finding in blocking_findings(data, rulebook.known_markets)]:
            raise DataError(blocking[0])
    span = Span(None if to is None else as_day(to))
    notes = align_inputs(rulebook.versions[0], SeriesCache(data, span.horizon(data)), span).notes
    study = Study(data, catalogue, rulebook.id, index.strip().upper(), span.exactly)
    return study, label_of(notes), lines_of(notes, brief=True)


def _evaluate(
    study: "Study", variants: Sequence["Changes"], workers: int | None, scheduler: str | None
) -> list["Measured"]:
    from index_pipeline.cli.progress import progress_bar
    from index_pipeline.research.evaluate import evaluate

    with progress_bar(most_lines=10) as advance:
        return evaluate(
            study,
            variants,
            workers=workers,
            scheduler=scheduler,
            progress=lambda done: advance("variants", len(variants), done),
        )


def _tell_failures(variants: Sequence["Changes"], measured: Sequence["Measured"]) -> None:
    failed = [(changes, result.error) for changes, result in zip(variants, measured, strict=True) if result.error]
    for changes, error in failed[:_RANKS_SHOWN]:
        tell(f"Failed: {', '.join(f'{name}={setting_text(value)}' for name, value in changes.items())}: {error}")
    if len(failed) == len(variants):
        raise IndexPipelineError("Every variant failed. The reasons are above: correct the settings or the data.")
    if failed:
        tell(f"{len(failed):,} of {len(variants):,} variants failed.")


def sweep(
    index: IndexArgument,
    settings: SetOption = None,
    data: StudyDataOption = None,
    to: ToOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    kind: FormatOption = None,
    output: OutputOption = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Calculate every combination of some settings, and give statistics for each."""
    from index_pipeline.research.variants import grid, parse_axes
    from index_pipeline.rulebooks.catalogue import load_catalogue

    at, kind, axes = Home.at(home), format_of(kind, output), parse_axes(settings or ())
    if not axes:
        raise IndexPipelineError("A sweep needs a setting to vary, as in --set target=4%,5%,6%.")
    catalogue = load_catalogue(at.rulebooks)
    variants = grid(catalogue.holding(index), axes)
    study, source, notes = _study(at, catalogue, index, data, to, reading(at, date_order, decimal))
    measured = _evaluate(study, variants, workers, scheduler)
    _tell_failures(variants, measured)
    columns = [*axes, *_FIGURES, "source", "error"]
    rows: list[list[Any]] = [
        [*map(setting_text, changes.values()), *map(result.figures.get, _FIGURES), source, result.error]
        for changes, result in zip(variants, measured, strict=True)
    ]
    if output is not None or kind is not Format.table:
        emit(kind, output, columns, rows)
    if output is not None or kind is Format.table:
        formats = [""] * len(axes) + [*_FIGURES.values(), ""]
        say(
            as_table(
                columns[:-1], ([number(cell, spec) for cell, spec in zip(row, formats, strict=False)] for row in rows)
            )
        )
        for line in notes:
            say(line)
    if output is None:
        path = at.reports / f"sweep-{study.index}.parquet"
        write_rows(path, Format.parquet, columns, rows)
        tell(f"Also in {path}")


def fit(
    index: IndexArgument,
    file: LevelsArgument,
    settings: SetOption = None,
    data: StudyDataOption = None,
    column: ColumnOption = None,
    date_column: DateColumnOption = None,
    sheet: SheetOption = None,
    timezone: TimezoneOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="For the fitted rulebook.")
    ] = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Find the readings of the handbook that best reproduce published levels or returns."""
    from index_pipeline.ingest.reading.returns import read_official
    from index_pipeline.marketdata.series import Returns
    from index_pipeline.research import fit as fitting
    from index_pipeline.research.search import MOST_TRIED, search
    from index_pipeline.research.variants import combinations_of, parse_axes
    from index_pipeline.rulebooks.catalogue import load_catalogue

    at, remarks = Home.at(home), list[str]()
    catalogue, options = load_catalogue(at.rulebooks), reading(at, date_order, decimal)
    rulebook = catalogue.holding(index)
    axes = fitting.candidates(rulebook, parse_axes(settings or ()))
    size = combinations_of(rulebook, axes)
    path = output or at.rulebooks / f"{rulebook.id}_FIT.toml"
    fitting.require_replaceable(path)
    mapping = mapping_of(
        value_column=column and [column], date_column=date_column, sheet=sheet, timezone=timezone,
        date_order=date_order, decimal=decimal,
    )  # fmt: skip
    name = index.strip().upper()
    official = read_file(at, ["fit", name], file, mapping, partial(read_official, file, name, remarks=remarks))
    study, source, notes = _study(at, catalogue, index, data, None, options)
    measure = partial(_evaluate, replace(study, official=official), workers=workers, scheduler=scheduler)
    variants, measured = search(rulebook, axes, measure)
    _tell_failures(variants, measured)
    found, (what, periods) = fitting.rank(rulebook, variants, measured), ("level", "days")
    if isinstance(official, Returns):
        what, periods = "return", official.periods

    best, figures = found.ranking[0]
    compared = f"{figures['days']:,} {periods} of {file.name}"
    say(f"{len(found.ranking):,} variants of {study.index} ({source}) against {compared}")
    if len(variants) < size:
        ending = (
            "It stopped at its limit."
            if len(variants) == MOST_TRIED
            else f"No change of {'one reading' if found.exact else 'one or two readings'} improves on the best."
        )
        say(f"This was a search among {size:,} combinations, not the full grid. {ending}")
    say()
    rows = [
        (
            position,
            f"{result['tracking_error']:.4%}",
            f"{result['largest_gap'] * 1e4:.2f}",
            ", ".join(f"{name} = {setting_text(value)}" for name, value in changes.items() if value != best[name]),
        )
        for position, (changes, result) in enumerate(found.ranking[:_RANKS_SHOWN], 1)
    ]
    say(as_table(("rank", "tracking error", "gap, bp", "unlike the best"), rows) + "\n")
    say(
        f"The best reproduces every {what} within its rounding."
        if found.exact
        else f"No variant that was tried reproduces the {what}s within their rounding."
    )
    for name, values in found.plausible.items():
        rivals = ", ".join(map(setting_text, values[1:]))
        verdict = (
            f"the data cannot tell it apart from {rivals}" if rivals else "settled" if len(axes[name]) > 1 else "given"
        )
        say(f"  {name} = {setting_text(best[name])}{' (changed)' if name in found.changed else ''}: {verdict}")
    fitting.write_rulebook(path, rulebook, found, source)
    for line in [*notes, *remarks, f"Wrote {path}."]:
        say(line)
