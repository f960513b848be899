"""Fetching a vendor's new files from a folder on an SFTP server, in a bucket or on a share. They are left there."""

import json
import posixpath
import time
from collections.abc import Iterable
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
# A text without a last line break may have lost its last digits to an upload that stalls. It must be this old.
_SECONDS_WITHOUT_A_LINE_BREAK = 120


def _is_whole(file: Listed, content: bytes) -> bool:
    may_be_cut = is_text(File(file.name, content)) and not content.rstrip(b"\x00").endswith((b"\n", b"\r"))
    is_recent = abs(time.time() - file.changed) < _SECONDS_WITHOUT_A_LINE_BREAK
    return 0 < file.size == len(content) and not (may_be_cut and is_recent)


class VendorFolder:
    """One feed's folder. It remembers which files it has taken in, and fetches one again if it changes."""

    def __init__(self, home: Home, feed: DownloadSource, config: Download) -> None:
        self._feed = feed
        self._config = config
        self._path, self._pattern = posixpath.split(feed.address.path)
        # Other options may read the same files in another way. If this is lost, all are read again in their order.
        self._memory = home.work / "feeds" / f"{digest(feed.url, feed.market, feed.id, feed.field, feed.scale)}.json"
        self._taken_in = set[Listed]()
        with suppress(OSError, ValueError, TypeError):
            self._taken_in = set(map(Listed._make, json.loads(self._memory.read_text(encoding="utf-8"))))
        self._listed: list[Listed] = []
        # The names of the files that were still arriving.
        self.unfinished: list[str] = []

    def _matching(self, folder: Folder) -> list[Listed]:
        fitting = (file for file in folder.files() if fnmatchcase(file.name.lower(), self._pattern.lower()))
        return [file for file in fitting if not file.name.startswith(".") and not has_temporary_name(file.name)]

    def _fetch(self) -> list[File]:
        with open_folder(self._feed, self._path, self._config.timeout_seconds) as folder:
            self._listed = self._matching(folder)
            if not (new := [file for file in self._listed if file not in self._taken_in]):
                return []
            if sum(file.size for file in new) > MAX_DOWNLOAD_BYTES:
                limit = f"{MAX_DOWNLOAD_BYTES // MEGABYTE} MB"
                raise TransportError(f"its new files are larger than the limit of {limit}. Narrow the pattern.")
            contents = {file: folder.read(file.name) for file in new}
            time.sleep(_QUIET_SECONDS)
            unchanged = set(self._matching(folder))
        whole = [file for file in new if file in unchanged and _is_whole(file, contents[file])]
        self.unfinished = [file.name for file in new if file not in whole]
        return [File(file.name, contents[file]) for file in whole]

    def new_files(self) -> list[File]:
        """Return the whole files that have not been taken in, the oldest first."""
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

    def remember(self, files: Iterable[File]) -> None:
        """Note that some files have been taken in."""
        names = {file.name for file in files}
        self._taken_in = {file for file in self._listed if file.name in names or file in self._taken_in}
        write_text(self._memory, json.dumps(sorted(self._taken_in)))
