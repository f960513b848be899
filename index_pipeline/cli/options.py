"""Arguments, options and printing that commands share."""

import sys
from collections.abc import Callable, Collection, Sequence
from datetime import date, datetime, time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from index_pipeline.common.errors import DataError, IndexPipelineError
from index_pipeline.common.output import as_text, write_rows
from index_pipeline.common.terminal import printable
from index_pipeline.home.paths import HOME_VARIABLE, Home

if TYPE_CHECKING:
    from index_pipeline.ingest.reading.mapping import FileMapping
    from index_pipeline.ingest.reading.options import ReadOptions

Found = TypeVar("Found")
Reader = Callable[["FileMapping", "ReadOptions"], Found]

RECENT_DAYS = 10


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    xlsx = "xlsx"
    parquet = "parquet"


class TextFormat(StrEnum):
    table = "table"
    json = "json"


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


class DecimalMark(StrEnum):
    point = "point"
    comma = "comma"


def parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it as 2023-08-30.") from None


def day_option(name: str, text: str) -> Any:
    return typer.Option(name, parser=parse_day, metavar="DATE", help=text, show_default=False)


def _parse_moment(text: str) -> datetime:
    """Parse the time given to --as-of.

    A date alone means the end of that day, and a time without an offset is local.
    """
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a time. Write it as 2024-03-01T09:00:00+01:00.") from None
    return (datetime.combine(moment, time.max) if len(text) <= len("2024-03-01") else moment).astimezone()


SuspendedOption = Annotated[
    bool,
    typer.Option("--with-suspended", help="Also show the unrounded level of a day whose publication is suspended."),
]
HomeOption = Annotated[
    Path | None, typer.Option("--home", metavar="DIR", help=f"The home. By default ${HOME_VARIABLE}, else ./data.")
]
DataOption = Annotated[
    Path | None,
    typer.Option("--data", metavar="DIR", help="A data folder. By default the inbox, else the demo market."),
]
IndexArgument = Annotated[str, typer.Argument(metavar="ID", help="An index or any node of one.")]
DayArgument = Annotated[date, typer.Argument(parser=parse_day, metavar="DATE", help="As 2023-08-30.")]
IndicesArgument = Annotated[
    list[str] | None, typer.Argument(metavar="[ID]...", help="By default the published indices.")
]
FromOption = Annotated[date | None, day_option("--from", "First day.")]
ToOption = Annotated[date | None, day_option("--to", "Last day.")]
AsOfOption = Annotated[
    datetime | None,
    typer.Option("--as-of", parser=_parse_moment, metavar="TIMESTAMP", help="As published at that time."),
]
LevelsArgument = Annotated[Path, typer.Argument(metavar="FILE", help="Published levels, on any base.")]
ColumnOption = Annotated[
    str | None, typer.Option("--column", "--value-column", metavar="COLUMN", help="The column of values.")
]
DateColumnOption = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The column of dates: a heading or a number.")
]
SheetOption = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")]
TimezoneOption = Annotated[str | None, typer.Option(metavar="ZONE", help="Where a time with an offset has its day.")]
FormatOption = Annotated[Format | None, typer.Option("--format", help="By default table, or the type of --output.")]
TextFormatOption = Annotated[TextFormat, typer.Option("--format")]
OutputOption = Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")]
DateOrderOption = Annotated[DateOrder | None, typer.Option(help="Settles dates such as 01/02/2024.")]
DecimalOption = Annotated[DecimalMark | None, typer.Option(help="Settles numbers such as 1,234.")]


def reading(home: Home, date_order: DateOrder | None, decimal: DecimalMark | None) -> "ReadOptions":
    from index_pipeline.home.settings import load_settings
    from index_pipeline.ingest.source import read_options

    order: Any = date_order and date_order.value
    mark: Any = decimal and decimal.value
    return read_options(load_settings(home), order, mark)


def mapping_of(**options: Any) -> "FileMapping":
    from index_pipeline.ingest.reading.mapping import FileMapping

    given = {name: value.value if isinstance(value, StrEnum) else value for name, value in options.items() if value}
    return FileMapping.model_validate(given)


def read_file(home: Home, command: list[str], path: Path, mapping: "FileMapping", read: "Reader[Found]") -> Found:
    """Read a user's file with `read`.

    If the file is refused, the error suggests a command that would read it. `command` has the words of that command
    before the file's name.
    """
    from index_pipeline.ingest.suggestions import with_commands

    options = reading(home, None, None)
    try:
        return read(mapping, options)
    except DataError as error:
        raise with_commands(error, home, command, [path], mapping, options, lambda m: read(m, options)) from None


def require_order(start: date | None, to: date | None) -> None:
    if start and to and start > to:
        raise IndexPipelineError(f"--from {start} is after --to {to}. Swap them.")


def say(text: str = "") -> None:
    print(printable(text))


def tell(text: str) -> None:
    """Print a message to standard error, so that it never lands in a redirected table."""
    print(printable(text), file=sys.stderr, flush=True)


def format_of(kind: Format | None, output: Path | None) -> Format:
    suffix = output.suffix.lower().lstrip(".") if output else "table"
    if kind is None and suffix not in Format.__members__:
        raise IndexPipelineError(f"The type of {output} is unclear. End it in .csv, .json, .xlsx or .parquet.")
    chosen = kind or Format(suffix)
    if output is None and chosen in (Format.xlsx, Format.parquet):
        raise IndexPipelineError(f"--format {chosen} needs a file. Add --output FILE.{chosen}.")
    return chosen


def emit(kind: Format, output: Path | None, columns: Collection[str], rows: Sequence[Sequence[Any]]) -> None:
    if output is None:
        sys.stdout.write(printable(as_text(kind, columns, rows)))
    else:
        write_rows(output, kind, columns, rows)
        tell(f"Wrote {len(rows):,} rows to {output}.")
