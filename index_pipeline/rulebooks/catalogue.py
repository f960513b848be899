"""The built-in rulebooks, and those in a user's folder."""

import gc
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from index_pipeline.common.encodings import decode
from index_pipeline.common.errors import RulebookError, listed, suggest
from index_pipeline.marketdata.markets import Market, builtin_markets
from index_pipeline.rulebooks.changes import resolved
from index_pipeline.rulebooks.draft import Draft, merged, mistake
from index_pipeline.rulebooks.rulebook import LABEL_KEYS, Rulebook

MAX_RULEBOOKS = 5_000
_MAX_BYTES = 2_000_000
_BUILT_IN = ("five_pension", "multi_faktor", "fwu_equilibre", "momentum", "global_multi_asset")


def _parsed(path: Path, content: bytes) -> dict[str, Any]:
    """Decode and parse a TOML file. A file that is not Unicode is refused if its encoding is ambiguous."""
    text, is_sure = decode(str(path), content)
    document = tomllib.loads(text)
    # Few letters cannot tell Western Europe's code page from Central Europe's.
    is_western = not text.isascii() and text == content.decode("cp1252", errors="replace")
    is_unclear = is_western and repr(tomllib.loads(content.decode("cp1250", errors="replace"))) != repr(document)
    if is_unclear or (not is_sure and "\ufffd" in str(document)):
        raise RulebookError(f"{path} is not in UTF-8, and its letters do not settle its encoding. Save it as UTF-8.")
    return document


def read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise RulebookError(f"{path} is larger than the limit of 2 MB. Is it the right file?")
        return _parsed(path, path.read_bytes())
    except tomllib.TOMLDecodeError as error:
        raise RulebookError(f'{path} is not valid TOML: {error}. Text and "5%" need quotes.') from None
    except RecursionError:
        raise RulebookError(f"{path} nests its tables or lists too deeply to be read. Is it the right file?") from None
    except OSError as error:
        raise RulebookError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None


class Catalogue:
    """A set of rulebooks by id. A file with a mistake is recorded in `broken`, and the other rulebooks stay usable."""

    def __init__(self, files: Sequence[Path], base: "Catalogue | None" = None) -> None:
        self.rulebooks: dict[str, Rulebook] = dict(base.rulebooks) if base else {}
        self.drafts: dict[str, Draft] = dict(base.drafts) if base else {}
        self.broken: dict[str, RulebookError] = {}
        self._inherited: dict[str, frozenset[str]] = dict(base._inherited) if base else {}
        # The rulebook of each node. Asset names have _ for a dot, so A.B and A_B count as one.
        self._taken: dict[str, str] = dict(base._taken) if base else {}
        self._isins: dict[str, str] = {}
        # For each rulebook that extends another: the first of that line, which extends none.
        self.ancestor_of: dict[str, str] = {}
        waiting = []
        for file in files:
            try:
                waiting.append(Draft.of(str(file), read_toml(file)))
            except RulebookError as error:
                self.broken[str(file)] = error
        while ready := [draft for draft in waiting if self._has_parent(draft)]:
            waiting = [draft for draft in waiting if not self._has_parent(draft)]
            for draft in ready:
                try:
                    self._add(draft)
                except RulebookError as error:
                    self.broken[draft.id] = error
        for draft in waiting:
            parent = str(draft.document["extends"])
            message = f"{parent} is unknown, has a mistake, or extends this one.{suggest(parent, self.drafts)}"
            self.broken[draft.id] = mistake(draft.file, "extends", message)

    def _has_parent(self, draft: Draft) -> bool:
        return "extends" not in draft.document or str(draft.document["extends"]) in self.drafts

    def _add(self, draft: Draft) -> None:
        inherited: frozenset[str] = frozenset()
        if draft.id in self.drafts:
            draft = self._amended(draft)
        elif parent := self.drafts.get(draft.document.get("extends", "")):
            # A parent's setting may fall out of use; one that this file sets must take effect.
            inherited = frozenset(parent.document.get("settings", {})) - set(draft.document.get("settings", {}))
            draft = draft.on_top_of(parent)
            self.ancestor_of[draft.id] = self.ancestor_of.get(parent.id, parent.id)
        rulebook = resolved(draft, {}, inherited)
        taken: dict[str, str] = {}
        for name in rulebook.all_nodes:
            if owner := self._taken.get(key := name.replace(".", "_")) or taken.get(key):
                raise mistake(draft.file, f"nodes.{name}", f"{owner} has a node with this id. Choose another.")
            taken[key] = rulebook.id
        self._claim_isins(draft, rulebook)
        self._taken |= taken
        self.rulebooks[draft.id], self.drafts[draft.id], self._inherited[draft.id] = (rulebook, draft, inherited)

    def _amended(self, draft: Draft) -> Draft:
        """Apply a user's file that has a built-in rulebook's id to that rulebook, and return the result.

        The file may add dated changes, a due time, an ISIN and tickers. If it adds any of these but has a mistake, the
        built-in rulebook is dropped too, so that the index cannot run without its amendments.
        """
        original, given = self.drafts[draft.id], {key for key, value in draft.document.items() if value}
        labels = draft.document.get("publication", {})
        may_have = f"[[changes]], or these keys of [publication]: {listed(sorted(LABEL_KEYS))}"
        is_built_in = Path(original.file).parent == Path(__file__).parent and draft.id in self.rulebooks
        if not is_built_in or not ("changes" in given or LABEL_KEYS & labels.keys()):
            cure = f"Choose another, and use `extends` to build on it. To amend a built-in index, give only {may_have}."
            raise mistake(draft.file, "id", f"{draft.id} is taken. {cure}")
        for name in self.rulebooks.pop(draft.id).all_nodes:
            del self._taken[name.replace(".", "_")]
        others = given - {"id", "changes", "publication"}
        if draft.document.get("extends") == draft.id:
            others.remove("extends")
        for key in sorted([*others, *(f"publication.{key}" for key in labels.keys() - LABEL_KEYS)]):
            raise mistake(draft.file, key, f"a file that amends {draft.id} has only its id and {may_have}.")
        additions: dict[str, Any] = {key: draft.document[key] for key in ("changes", "publication") if key in given}
        return Draft(draft.file, merged(original.document, additions))

    def _claim_isins(self, draft: Draft, rulebook: Rulebook) -> None:
        """Refuse an ISIN that another index has, as after copying a rulebook's file."""
        claimed = dict[str, str]()
        for index in rulebook.published:
            if isin := rulebook.identifiers_of(index).isin:
                if owner := self._isins.get(isin) or claimed.get(isin):
                    raise mistake(draft.file, "publication", f"{owner} has the ISIN {isin} too. Give each its own.")
                claimed[isin] = index
        self._isins |= claimed

    @property
    def markets(self) -> dict[str, Market]:
        """All futures markets, built in or defined by a rulebook, as used to read and check prices.

        A built-in market keeps its own terms here, even if a rulebook redefines it.
        """
        by_id = sorted(self.rulebooks.items())
        versions = (version for _, book in by_id for version in book.versions)
        return {name: book.known_markets[name] for book in versions for name in book.markets} | builtin_markets()

    def holding(self, index: str) -> Rulebook:
        """The rulebook that has a node with this id, in any letter case."""
        name = index.strip().upper()
        if (rulebook := self.rulebooks.get(self._taken.get(name.replace(".", "_"), ""))) and name in rulebook.all_nodes:
            return rulebook
        if name in self.broken:
            raise self.broken[name]
        every = [node for rulebook in self.rulebooks.values() for node in rulebook.nodes]
        unread = "".join(f" Not loaded: {error}" for error in self.broken.values())
        raise RulebookError(
            f"There is no index {index}.{suggest(name, every)} The rulebooks are {listed(self.rulebooks, 12)}.{unread}"
        )

    def variant(self, rulebook_id: str, changes: Mapping[str, Any], origin: str = "--set") -> Rulebook:
        """Return a rulebook with some settings changed. Its id and the ids of its nodes stay the same."""
        draft = replace(self.drafts[rulebook_id], file=origin)
        return resolved(draft, changes, self._inherited[rulebook_id] - set(changes))


@cache
def _builtin() -> Catalogue:
    catalogue = Catalogue([Path(__file__).with_name(f"{name}.toml") for name in _BUILT_IN])
    for error in catalogue.broken.values():
        raise error
    return catalogue


def _beginning(path: Path) -> bytes | None:
    """Return a rulebook file's bytes, cut off just past the size limit, or None if the file cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(min(path.stat().st_size, _MAX_BYTES) + 1)
    return None


@lru_cache(1)
def _loaded(files: tuple[Path, ...], contents: tuple[bytes | None, ...]) -> Catalogue:
    """Load the built-in rulebooks and those in `files`, and cache the result.

    `contents` is only part of the cache's key, so that an edited file is loaded again.
    """
    # A thousand rulebooks are a million objects that stay. Searching them for garbage took a third of the time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return Catalogue(files, _builtin())
    finally:
        if was_collecting:
            gc.enable()


def load_catalogue(folder: Path | None = None) -> Catalogue:
    if folder is None or not folder.is_dir():
        return _builtin()
    files = [path for path in sorted(folder.iterdir()) if path.suffix.lower() == ".toml" and path.name[0] != "."]
    if len(files) > MAX_RULEBOOKS:
        raise RulebookError(
            f"{folder} has {len(files):,} rulebooks, and the limit is {MAX_RULEBOOKS:,}. Share them out among homes."
        )
    return _loaded(tuple(files), tuple(map(_beginning, files)))
