"""Fetching a vendor's new files from an SFTP server, a bucket or a shared folder. The originals stay in place."""

import json
import posixpath
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase

from index_pipeline.common.errors import DataError
from index_pipeline.common.files import write_text
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Download, DownloadSource
from index_pipeline.ingest.fetch import MAX_DOWNLOAD_BYTES
from index_pipeline.ingest.reading.files import File, is_text
from index_pipeline.ingest.reading.options import MEGABYTE
from index_pipeline.ingest.reading.unfinished import has_temporary_name
from index_pipeline.rulebooks.identity import digest
from index_pipeline.transport.connect import open_folder
from index_pipeline.transport.errors import ConnectionLostError, TransportError
from index_pipeline.transport.folder import Folder, Listed

# A file counts as whole once its size and time have stayed the same for so long.
_QUIET_SECONDS = 2.0
# A text without a last line break may have lost its last digits to an upload that stalls. We watch it for so long,
# unless it is older than any difference between the server's clock and ours.
_SECONDS_WITHOUT_A_LINE_BREAK = 120
_SURELY_OLD_SECONDS = 2 * 86_400


class VendorFolder:
    """The folder in which a vendor puts one feed's files.

    It remembers which files have been imported, and fetches a file again if it changes.
    """

    def __init__(self, home: Home, feed: DownloadSource, config: Download) -> None:
        self._feed = feed
        self._config = config
        self._path, self._pattern = posixpath.split(feed.address.path)
        # Other options may read the same files in another way. If this is lost, all are read again in their order.
        self._memory = home.work / "feeds" / f"{digest(feed.url, feed.market, feed.id, feed.field, feed.scale)}.json"
        self._taken_in = set[Listed]()
        self._refused = set[Listed]()
        self._first_seen = dict[Listed, float]()
        with suppress(OSError, ValueError, TypeError, KeyError):
            saved = json.loads(self._memory.read_text(encoding="utf-8"))
            self._first_seen = {Listed(*file): seen for file, seen in saved["first seen"]}
            self._taken_in = set(map(Listed._make, saved["taken in"]))
            self._refused = set(map(Listed._make, saved["refused"]))
        self._listed: list[Listed] = []
        # The names of the files that were still arriving, and of those that the server did not hand out.
        self.unfinished: list[str] = []
        self.unreadable: list[str] = []
        # Whether a file that used to be refused has come in, so that the newer ones must be read again.
        self.needs_another_pass = False

    def _matching(self, folder: Folder) -> list[Listed]:
        fitting = (file for file in folder.files() if fnmatchcase(file.name.lower(), self._pattern.lower()))
        return [file for file in fitting if not file.name.startswith(".") and not has_temporary_name(file.name)]

    def _is_whole(self, file: Listed, content: bytes) -> bool:
        now, has_line_break = time.time(), content.rstrip(b"\x00").endswith((b"\n", b"\r"))
        has_rested = now - self._first_seen.setdefault(file, now) > _SECONDS_WITHOUT_A_LINE_BREAK
        is_old = now - file.changed > _SURELY_OLD_SECONDS
        has_ended = has_line_break or has_rested or is_old or not is_text(File(file.name, content))
        return 0 < file.size == len(content) and has_ended

    def _read(self, folder: Folder, files: Sequence[Listed]) -> dict[Listed, bytes]:
        if sum(file.size for file in files) > MAX_DOWNLOAD_BYTES:
            limit = f"{MAX_DOWNLOAD_BYTES // MEGABYTE} MB"
            raise TransportError(f"its new files are larger than the limit of {limit}. Narrow the pattern.")
        contents = {}
        for file in files:
            try:
                contents[file] = folder.read(file.name)
            except (PermissionError, FileNotFoundError):
                self.unreadable.append(file.name)
        return contents

    def _fetch(self) -> list[File]:
        self.unreadable = []
        with open_folder(self._feed, self._path, self._config.timeout_seconds) as folder:
            self._listed = self._matching(folder)
            if not (contents := self._read(folder, [file for file in self._listed if file not in self._taken_in])):
                return []
            time.sleep(_QUIET_SECONDS)
            unchanged = set(self._matching(folder))
            whole = {file: own for file, own in contents.items() if file in unchanged and self._is_whole(file, own)}
            # A file that comes late must not undo a newer one, so those are read again after it.
            untried = whole.keys() - self._refused
            newer = [file for file in self._listed if file in self._taken_in and untried and file > min(untried)]
            wanted = whole | self._read(folder, newer)
        self.unfinished = [file.name for file in contents if file not in whole]
        self._taken_in = self._taken_in.intersection(self._listed).difference(newer)
        self.needs_another_pass = False
        self._save()
        return [File(file.name, wanted[file]) for file in sorted(wanted)]

    def new_files(self) -> list[File]:
        """Fetch the new or changed files that have fully arrived, and return them oldest first.

        After a late file, the newer files that were already imported are returned again, so that their values win.
        """
        try:
            for attempt in range(self._config.retries):
                try:
                    return self._fetch()
                except ConnectionLostError:
                    time.sleep(self._config.backoff_seconds * 2**attempt)
            return self._fetch()
        except TransportError as error:
            raise DataError(str(error)) from None

    @property
    def why_nothing_new(self) -> str:
        return "no new file." if self._listed else f"no file fits the pattern {self._pattern}."

    def _listed_as(self, files: Iterable[File]) -> set[Listed]:
        names = {file.name for file in files}
        return {file for file in self._listed if file.name in names}

    def note_as_imported(self, files: Iterable[File]) -> None:
        imported = self._listed_as(files)
        if overridden := {file for file in self._taken_in if file > min(imported)}:
            self.needs_another_pass = True
        self._taken_in = (self._taken_in - overridden) | imported
        self._refused -= imported
        self._save()

    def note_as_refused(self, files: Iterable[File]) -> None:
        self._refused |= self._listed_as(files)
        self._save()

    def _save(self) -> None:
        """Write down what is known of the files that are still in the vendor's folder."""
        saved = {
            "taken in": [file for file in self._listed if file in self._taken_in],
            "refused": [file for file in self._listed if file in self._refused],
            "first seen": [(file, self._first_seen[file]) for file in self._listed if file in self._first_seen],
        }
        write_text(self._memory, json.dumps(saved))
