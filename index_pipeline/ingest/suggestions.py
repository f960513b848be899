"""The help that ends a refusal: the columns that were seen, and commands that were tried on the file and work."""

import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from index_pipeline.common.errors import DataError, listed
from index_pipeline.home.paths import Home
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.files import read_files
from index_pipeline.ingest.reading.mapping import FileMapping
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.reading.tables_in import columns_seen

_MOST_STEPS = 8
_MOST_SHEETS = 4
_MOST_COLUMNS = 14

Attempt = Callable[[FileMapping], object]


def _try_cure(mapping: FileMapping, cure: Cure, attempt: Attempt) -> tuple[FileMapping, list[Cure]] | None:
    """Try reading a refused file with a cure's options. Return the working mapping and the cures used, or None.

    One cure may reveal another refusal, whose likeliest cure is then added.
    """
    cures = [cure]
    while len(cures) <= _MOST_STEPS:
        try:
            mapping = mapping.changed(cures[-1].options)
            attempt(mapping)
        except DataError as error:
            if not isinstance(error, UnclearError) or not error.cures or error.cures[-1] in cures:
                return None
            cures.append(error.cures[-1])
        else:
            return mapping, cures
    return None


def _describe_columns(paths: Sequence[Path], mapping: FileMapping, options: ReadOptions) -> list[str]:
    """Return a line that lists the columns of each of the first few sheets."""
    lines = []
    with suppress(DataError):
        files = (file for path in paths for file in read_files(path, []))
        sheets = (sheet for file in files for sheet in columns_seen(file, mapping, options))
        for name, columns in islice(sheets, _MOST_SHEETS):
            texts = (" ".join(filter(None, (n, heading, holds and f"({holds})"))) for n, heading, holds, *_ in columns)
            lines.append(f"Columns seen in {name}: {listed(texts, _MOST_COLUMNS)}.")
    return lines


def with_commands(
    error: DataError,
    home: Home,
    command: Sequence[str],
    paths: Sequence[Path],
    mapping: FileMapping,
    options: ReadOptions,
    attempt: Attempt,
    more: Sequence[str] = (),
) -> DataError:
    """Return the error, extended with the columns that were seen and with commands that cure it.

    Each command is tried first with `attempt`, which must raise as the real command would. In a suggested line,
    `command` comes before the paths and `more` after the options.
    """

    def line(*words: str) -> str:
        at_home = [] if home.root == Path("data").absolute() else ["--home", str(home.root)]
        return f"  {shlex.join(['index-pipeline', *words, *at_home])}"

    files = [str(path if str(path)[0] != "-" else path.absolute()) for path in paths]
    commands: dict[str, str] = {}
    for cure in error.cures if isinstance(error, UnclearError) else ():
        if found := _try_cure(mapping, cure, attempt):
            cured, cures = found
            is_guess = command[0] == "import" and any(step.is_guess for step in cures)
            dry_run = ["--dry-run"] if is_guess else []
            words = [*command, *files, *cured.arguments(), *dict.fromkeys([*more, *dry_run])]
            commands[line(*words)] = f"If {', and '.join(step.condition for step in cures)}:"
    if not commands and all(path.exists() for path in paths):
        commands[line("import", *files, "--show")] = "To see what is read of it:"
    steps = [text for command_line, lead in commands.items() for text in (lead, command_line)]
    return DataError("\n".join([str(error), *_describe_columns(paths, mapping, options), *steps]))
