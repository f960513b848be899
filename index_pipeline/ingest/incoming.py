"""Importing the files that are dropped in the folder incoming/. The caller must hold the writer lock."""

from collections.abc import Callable, Iterator
from datetime import date
from itertools import count, groupby
from pathlib import Path

from index_pipeline.common.errors import DataError, IndexPipelineError, counted, listed
from index_pipeline.home.paths import Home
from index_pipeline.ingest.importing import Importer
from index_pipeline.ingest.inbox import inbox_rows, unit_problems, vocabulary, write_additions
from index_pipeline.ingest.mappings import fits, load_mappings
from index_pipeline.ingest.reading.files import File, data_files_in, read_files
from index_pipeline.ingest.reading.mapping import FileMapping
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.rulebooks.catalogue import Catalogue


def _move_to_received(home: Home, file: File) -> None:
    """Move an imported file to today's folder of received files.

    A file that has changed since it was read stays in incoming/ for the next run.
    """
    path = home.incoming / file.name
    if path.read_bytes() == file.content:
        suffixes = (f".{number}" if number > 1 else "" for number in count(1))
        places = (home.received / f"{date.today()}{suffix}" / file.name for suffix in suffixes)
        place = next(place for place in places if not place.exists())
        place.parent.mkdir(parents=True, exist_ok=True)
        place.write_bytes(file.content)
        path.unlink()


def _import_files(
    files: list[File], new_importer: Callable[[], Importer], tell: Callable[[str], None]
) -> Iterator[str]:
    """Import the files, and yield a message for each one that is refused.

    They are imported together, because each import rewrites a table. After a refusal each half is tried separately, so
    that the good files still come in.
    """
    importer = new_importer()
    try:
        planned = importer.plan(files, FileMapping())
        if problems := unit_problems(planned.converted, importer.vocabulary):
            raise DataError(problems[0])
    except DataError as error:
        if len(files) > 1:
            for half in (files[: len(files) // 2], files[len(files) // 2 :]):
                yield from _import_files(half, new_importer, tell)
            return
        saved = [mapping for pattern, mapping in importer.saved.items() if fits(files[0].name, pattern)]
        refusal = importer.refusal(error, [files[0].path or Path()], next(iter(saved), FileMapping()), [])
        yield f"{files[0].name} was not taken in, and stays in {importer.home.incoming} until you remove it. {refusal}"
        return
    write_additions(planned.additions)
    for file in files:
        _move_to_received(importer.home, file)
    added = sum(addition.added for addition in planned.additions)
    replaced = sum(addition.replaced for addition in planned.additions)
    tell(f"Took in {listed((file.name for file in files), 4)}: {counted(added, 'new row')}, {replaced:,} changed.")
    for remark in planned.converted.remarks:
        tell(remark)


def take_in(home: Home, catalogue: Catalogue, options: ReadOptions, tell: Callable[[str], None]) -> list[str]:
    """Import the files in incoming/, oldest first, and return a message for each refusal.

    A refused file does not hold back the others. Progress and remarks are passed to `tell`.
    """
    remarks: list[str] = []
    try:
        saved = load_mappings(home)
        known = vocabulary(catalogue)
        names = data_files_in(home.incoming)
        files = [file for file in read_files(home.incoming, remarks) if file.name in names]
        files.sort(key=lambda file: names[file.name].stat().st_mtime_ns)

        def importer() -> Importer:
            return Importer(home, options, known, saved, inbox_rows(home, options))

        def replaces(file: File) -> bool:
            return any(fits(file.name, pattern) and mapping.replace for pattern, mapping in saved.items())

        return [text for _, run in groupby(files, replaces) for text in _import_files(list(run), importer, tell)]
    except (IndexPipelineError, FileNotFoundError) as error:
        return [f"The files in {home.incoming} were not taken in. {error}"]
    finally:
        for remark in remarks:
            tell(remark)
