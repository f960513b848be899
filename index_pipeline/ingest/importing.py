"""Planning an import: files are converted and checked against the inbox, or refused with commands to try."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from index_pipeline.common.errors import ConflictError, DataError, listed
from index_pipeline.home.paths import Home
from index_pipeline.ingest.inbox import Addition, later_files_win, plan_additions
from index_pipeline.ingest.mappings import Mappings, mapping_for
from index_pipeline.ingest.reading.batches import IMPORTED
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.files import File, read_files
from index_pipeline.ingest.reading.mapping import FileMapping
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.reading.own_tables import Rows
from index_pipeline.ingest.suggestions import with_commands
from index_pipeline.ingest.unfinished_prices import without_unfinished_prices
from index_pipeline.ingest.vendors.convert import Converted, Offer, RefusedError, convert, unused_options
from index_pipeline.ingest.vendors.intake import Vocabulary


class Planned(NamedTuple):
    """An import that is ready to be written: the converted rows, and the new content of the inbox's files."""

    converted: Converted
    additions: list[Addition]


@dataclass(frozen=True)
class Importer:
    """A planner of imports, which writes nothing itself. `existing` holds the rows that are already in the inbox."""

    home: Home
    options: ReadOptions
    vocabulary: Vocabulary
    saved: Mappings
    existing: list[Rows]

    def _offer(self, file: File, given: FileMapping, *, insists: bool) -> Offer:
        """Pair a file with its mapping: the options given now if they describe the file, or else the saved ones."""
        mapping = given if given.given.keys() - {"replace"} else mapping_for(file.name, self.saved).changed(given.given)
        return Offer(file, mapping, mapping.reading(self.options, insists=insists or mapping is not given))

    def plan(self, files: Iterable[File], given: FileMapping, *, is_one_file: bool = False) -> Planned:
        """Convert the files and work out what they add to the inbox.

        If `is_one_file` is set, the file must not contradict the date order or decimal mark in `given`.
        """
        offers = [self._offer(file, given, insists=is_one_file) for file in files]
        converted = convert(offers, self.vocabulary, self.existing)
        if converted.rows and (unused := unused_options(given, converted)):
            raise unused
        replaces = all(offer.mapping.replace for offer in offers)
        rows = later_files_win(converted.rows) if replaces else converted.rows
        try:
            return Planned(converted, self._additions(rows, converted.remarks, replace=replaces))
        except ConflictError as conflict:
            cure = "" if replaces else " Or give --replace, and the file that is imported later wins."
            raise UnclearError(f"{conflict}{cure}", Cure("the later values are right", {"replace": True})) from None

    def _additions(self, rows: list[Rows], remarks: list[str], *, replace: bool) -> list[Addition]:
        """Work out what the imported rows add to the inbox.

        If the only conflict is over the last price of an earlier download, which may have been taken before the close,
        the later download wins.
        """
        try:
            return plan_additions(self.home, IMPORTED, self.existing, rows, replace=replace)
        except ConflictError:
            imported = [part for part in self.existing if part.sheet.file == f"{IMPORTED}/{part.table.name}.parquet"]
            others = [part for part in self.existing if not any(part is own for own in imported)]
            settled = without_unfinished_prices([*imported, *rows], remarks)
            existing, rows = [*others, *settled[: len(imported)]], settled[len(imported) :]
            return plan_additions(self.home, IMPORTED, existing, rows, replace=replace)

    def _of_paths(self, paths: Sequence[Path], given: FileMapping) -> Planned:
        remarks: list[str] = []
        files = (file for path in paths for file in read_files(path, remarks))
        planned = self.plan(files, given, is_one_file=len(paths) == 1 and paths[0].is_file())
        planned.converted.remarks[:0] = remarks
        if not planned.converted.rows:
            raise DataError(f"There is no data file in {listed(paths)}. {' '.join(planned.converted.remarks)}".strip())
        return planned

    def refusal(self, error: DataError, paths: Sequence[Path], given: FileMapping, more: Sequence[str]) -> DataError:
        """Return an import's error with suggested commands added. If one file is at fault, they name only that file."""
        if isinstance(error, RefusedError):
            paths, given, error = [error.offer.file.path or paths[0]], error.offer.mapping, error.error

        def attempt(mapping: FileMapping) -> None:
            try:
                self._of_paths(paths, mapping)
            except RefusedError as refused:
                raise refused.error from None

        return with_commands(error, self.home, ["import"], paths, given, self.options, attempt, more)

    def plan_paths(self, paths: Sequence[Path], given: FileMapping, more: Sequence[str]) -> Planned:
        """Plan the import of files and folders, or raise an error that suggests commands to try.

        `more` holds the command's other options, which the suggestions repeat.
        """
        try:
            return self._of_paths(paths, given)
        except DataError as error:
            raise DataError(f"Nothing was imported. {self.refusal(error, paths, given, more)}") from None
