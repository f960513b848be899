"""Downloads into the inbox: the free sources, and the user's own feeds."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import PurePosixPath
from typing import NamedTuple
from urllib.parse import urlsplit

from index_pipeline.common.errors import DataError, IndexPipelineError, counted, listed, suggest
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import DownloadSource, Settings
from index_pipeline.ingest.inbox import (
    Addition,
    inbox_rows,
    later_files_win,
    plan_additions,
    unit_problems,
    vocabulary,
    write_additions,
)
from index_pipeline.ingest.mappings import load_mappings, mapping_for
from index_pipeline.ingest.reading.batches import DOWNLOADED
from index_pipeline.ingest.reading.files import File
from index_pipeline.ingest.source import read_options
from index_pipeline.ingest.vendors.convert import Offer, convert
from index_pipeline.ledger.database import storage_faults
from index_pipeline.ledger.lock import writer_lock
from index_pipeline.rulebooks.catalogue import Catalogue

_ECB_API = "https://data-api.ecb.europa.eu/service/data/{}?format=csvdata&detail=dataonly"
_FRED = "https://fred.stlouisfed.org/graph/fredgraph.csv?id={}"
FREE_SOURCES = {
    "ecb_fixings": DownloadSource(url="https://www.ecb.europa.eu/stats/eurofxref/eurofxref-hist.zip"),
    "estr": DownloadSource(url=_ECB_API.format("EST/B.EU000A2X2A25.WT")),
    "eonia": DownloadSource(url=_ECB_API.format("EON/D.EONIA_TO.RATE")),
    "us_3m": DownloadSource(url=_FRED.format("DGS3MO")),
    "us_1y": DownloadSource(url=_FRED.format("DGS1")),
    "us_5y": DownloadSource(url=_FRED.format("DGS5")),
    "us_10y": DownloadSource(url=_FRED.format("DGS10")),
    "vix": DownloadSource(url="https://cdn.cboe.com/api/global/us_indices/daily_prices/VIX_History.csv", id="VIX"),
}
_SHORTEST_TOKEN = 8


class Report(NamedTuple):
    """The outcome of one download, with a line of text for the user."""

    failed: bool
    text: str


def _feeds(settings: Settings, names: Sequence[str]) -> dict[str, DownloadSource]:
    """Return the feeds to download, by name: those in `names`, or else all that the settings select."""
    config = settings.download
    known = FREE_SOURCES | config.feeds
    chosen = list(names) or [*(FREE_SOURCES if config.sources is None else config.sources), *config.feeds]
    for name in (*chosen, *config.urls):
        if name not in known:
            raise IndexPipelineError(
                f"There is no download called {name}.{suggest(name, known)} There are {', '.join(known)}."
            )
    return {name: known[name].model_copy(update={"url": config.urls.get(name, known[name].url)}) for name in chosen}


def download(
    home: Home, settings: Settings, catalogue: Catalogue, names: Sequence[str] = ()
) -> Iterator[tuple[str, Report]]:
    """Download each source into the inbox, and yield its name and a report.

    A source that fails keeps its earlier data and does not stop the others.
    """
    for name, feed in _feeds(settings, names).items():
        token = os.environ.get(feed.token_env or "", "").strip()
        try:
            if feed.token_env and not token:
                raise DataError(f"the environment variable {feed.token_env} is not set. Set it to the feed's token.")
            add = partial(_add_to_inbox, home, settings, catalogue, feed)
            if feed.is_on_the_web:
                yield name, Report(False, _counted(add([_from_the_web(settings, name, feed, token)])))
            else:
                yield name, _from_a_folder(home, settings, feed, add)
        except DataError as error:
            # A server may echo the token in a reply that we then quote.
            text = str(error).replace(token, "***") if token else str(error)
            yield name, Report(True, f"failed, and its earlier data stay: {text}")


def _from_the_web(settings: Settings, name: str, feed: DownloadSource, token: str) -> File:
    from index_pipeline.ingest.fetch import Address, Patience, fetch

    config = settings.download
    patience = Patience(config.timeout_seconds, config.retries, config.backoff_seconds)
    content = fetch(Address(feed.url, token, feed.header, config.user_agent), patience)
    # Messages quote a few characters of a reply, and those could be part of an echoed token.
    if len(token) >= _SHORTEST_TOKEN and token.encode() in content:
        raise DataError("the reply repeats the token, so it is an error page and not data. Check the token.")
    # Keep the file's name from the URL, because some files name their contract or their series nowhere else.
    return File(PurePosixPath(urlsplit(feed.url).path).name or name, content)


def _from_a_folder(
    home: Home, settings: Settings, feed: DownloadSource, add: Callable[[Sequence[File]], list[Addition]]
) -> Report:
    """Add the new files in a vendor's folder to the inbox. A refused file does not hold back the others."""
    from index_pipeline.ingest.vendor_folder import VendorFolder

    folder = VendorFolder(home, feed, settings.download)
    files, additions, refusals = folder.new_files(), list[Addition](), dict[str, str]()

    def take_in(some: Sequence[File]) -> None:
        # Each addition rewrites a table, so all files are tried together, and after a refusal each half of them.
        try:
            additions.extend(add(some))
            folder.note_as_imported(some)
        except DataError as error:
            if len(some) == 1:
                folder.note_as_refused(some)
                refusals[some[0].name] = f"{some[0].name} was refused, and is tried again next time: {error}"
                return
            take_in(some[: len(some) // 2])
            take_in(some[len(some) // 2 :])

    if files:
        take_in(files)
    if folder.needs_another_pass and (again := folder.new_files()):
        take_in(again)
    texts = list(refusals.values())
    if taken := [file.name for file in files if file.name not in refusals]:
        texts.insert(0, f"took in {listed(taken, 3)}: {_counted(additions)}")
    if folder.unreadable:
        texts.append(f"Listed, but not readable: {listed(folder.unreadable, 3)}. Ask the vendor for the permission.")
    if folder.unfinished:
        texts.append(
            f"Left for the next time: {listed(folder.unfinished, 3)}. A file waits while it is empty or growing, and "
            "for two minutes if it ends without a line break."
        )
    return Report(bool(refusals or folder.unreadable), " ".join(texts) or folder.why_nothing_new)


def _add_to_inbox(
    home: Home, settings: Settings, catalogue: Catalogue, feed: DownloadSource, files: Sequence[File]
) -> list[Addition]:
    """Convert a feed's files, and add their rows to the inbox. Where two files differ, the later one wins."""
    feed_options = {
        option: [str(value)] for option in ("market", "id", "field", "scale") if (value := getattr(feed, option))
    }
    saved = load_mappings(home)
    mappings = [mapping_for(file.name, saved).changed(feed_options | {"replace": True}) for file in files]
    known = vocabulary(catalogue)
    options = read_options(settings)
    with writer_lock(home, settings.store.run_wait_seconds), storage_faults(home.root):
        existing = inbox_rows(home, options)
        offers = [
            Offer(file, own, own.reading(options, insists=True)) for file, own in zip(files, mappings, strict=True)
        ]
        converted = convert(offers, known, existing)
        if len(files) > 1:
            converted.rows = later_files_win(converted.rows)
        if problems := unit_problems(converted, known):
            raise DataError(problems[0])
        additions = plan_additions(home, DOWNLOADED, existing, converted.rows, replace=True)
        write_additions(additions)
    return additions


def _counted(additions: Sequence[Addition]) -> str:
    """Return a sentence that counts the new and the revised rows."""
    added = sum(addition.added for addition in additions)
    replaced = sum(addition.replaced for addition in additions)
    yielded = sum(addition.yielded for addition in additions)
    text = counted(added, "new row") + (f", {replaced:,} revised" if replaced else "")
    return text + (f"; for {counted(yielded, 'row')} your own files take precedence." if yielded else ".")
