"""Moving a checked history from the stages into the store."""

import hashlib
import json
from collections.abc import Mapping
from datetime import UTC, date, datetime
from typing import NamedTuple

from index_pipeline.calculation.tables import NODE_TABLES, RULEBOOK_TABLES
from index_pipeline.description import IndexDescription
from index_pipeline.errors import RestatementError, RulebookError
from index_pipeline.ledger import corrections
from index_pipeline.ledger.corrections import Change
from index_pipeline.ledger.database import Connection, among, literal, scalar, transaction
from index_pipeline.ledger.digests import YearDigests, first_changed_year
from index_pipeline.ledger.reader import Store, between
from index_pipeline.ledger.sync import Target, add_version, overwrite
from index_pipeline.ledger.working_copy import WorkingCopy
from index_pipeline.marketdata.tables import INPUT_TABLES
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.version import code_version

_LEVEL_COLUMNS = ("date", "rulebook", "index", "level", "unrounded", "status", "back_tested", "note")


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


class Inputs(NamedTuple):
    """The staged inputs: their folder ('' for the demo market) and their digests."""

    source: str
    digests: Mapping[str, YearDigests]


class Candidate(NamedTuple):
    """A staged history that is ready to be published."""

    rulebook: Rulebook
    description: IndexDescription
    last_day: date
    digests: Mapping[str, YearDigests]


class Publisher:
    """Writes one run's publications into the draft, each in one transaction."""

    def __init__(self, connection: Connection, draft: WorkingCopy) -> None:
        self._connection, self._draft = connection, draft
        self.before = Store(connection).publications
        self.run_id = ""
        self._run = (scalar(connection, "SELECT max(run) FROM record.runs") or 0) + 1

    def review(self, candidate: Candidate, reason: str | None) -> list[Change]:
        """The published levels that the history changes. A correction without a reason is refused."""
        rulebook, description = candidate.rulebook, candidate.description
        for name, other in self.before.items():
            if name != rulebook.id and (shared := set(other.description["nodes"]) & set(rulebook.nodes)):
                raise RulebookError(f"The store has levels of {min(shared)} from {name}. Give that node another id.")
        last = self.before.get(rulebook.id)
        if last is None:
            return []
        changes = corrections.changes(self._connection, last.description, description)
        corrected = [change for change in changes if len(change.corrected)]
        if corrected and not reason:
            near = corrected[0].origin or corrected[0].corrected["date"].iloc[0].date()
            lines = [
                f"{rulebook.id} published nothing, because this run would change published levels.",
                *(corrections.summarise(change, description, date.today()) for change in corrected),
                "Changed since its last run:",
                *(f"  {cause}" for cause in corrections.causes(self._connection, rulebook, last, near)),
                'Undo that, or accept it with `index-pipeline run --restate "the reason"`.',
            ]
            raise RestatementError("\n  ".join(lines))
        return changes

    def publish(self, candidate: Candidate, inputs: Inputs, changes: list[Change], reason: str) -> None:
        """If nothing differs, the store is left byte for byte."""
        rulebook, description = candidate.rulebook, json.dumps(candidate.description)
        last = self.before.get(rulebook.id)
        with transaction(self._connection):
            since = self._changed_since(f"digests of {rulebook.id}", candidate.digests)
            differed = since is not None and self._copy_records(candidate, since)
            if not differed and last is not None and json.loads(description) == last.description:
                return
            self._record_inputs(inputs)
            self._record_run(inputs)
            documents = [self._document(text) for text in (description, rulebook.model_dump_json())]
            row = [self._run, rulebook.id, rulebook.hash, candidate.last_day, *documents]
            self._connection.execute("INSERT INTO record.publications VALUES (?, ?, ?, ?, ?, ?)", row)
            for change in changes:
                self._record_change(change, candidate.description, reason)
        self._draft.changed = True

    def keep_inputs(self, inputs: Inputs) -> None:
        """Version inputs that changed without changing any record."""
        with transaction(self._connection):
            if self._record_inputs(inputs):
                self._record_run(inputs)
                self._draft.changed = True

    def stamp_time(self) -> None:
        """The moment of publication is the end of the run, when readers first see it."""
        self._connection.execute("UPDATE record.runs SET published_at = ? WHERE run = ?", [_now(), self._run])

    def _changed_since(self, key: str, digests: Mapping[str, YearDigests]) -> date | None:
        """Compare with the digests noted under `key`, and note the new ones."""
        noted = scalar(self._connection, "SELECT value FROM record.meta WHERE key = ?", [key])
        since = first_changed_year(json.loads(noted or "{}"), digests)
        if since is not None:
            self._connection.execute("DELETE FROM record.meta WHERE key = ?", [key])
            self._connection.execute("INSERT INTO record.meta VALUES (?, ?)", [key, json.dumps(digests)])
        return since

    def _copy_records(self, candidate: Candidate, since: date) -> bool:
        scope = f"rulebook = {literal(candidate.rulebook.id)}"
        # A sub-index may have been materialised further than the index.
        nodes = f"{scope} AND {among('index', candidate.rulebook.nodes)} AND {between(None, candidate.last_day)}"
        levels = Target("record.level_versions", _LEVEL_COLUMNS, scope, since)
        differed = add_version(self._connection, levels, f"FROM stage.node_days WHERE {nodes}", self._run)
        for table in (*NODE_TABLES, *RULEBOOK_TABLES):
            target = Target(f"record.{table.name}", list(table.columns), scope, since)
            new = f"FROM stage.{table.name} WHERE {nodes if table in NODE_TABLES else scope}"
            differed |= overwrite(self._connection, target, new) is not None
        return differed

    def _record_inputs(self, inputs: Inputs) -> bool:
        added = False
        for name, table in INPUT_TABLES.items():
            if since := self._changed_since(f"digests of {name}", {name: inputs.digests[name]}):
                target = Target(f"record.{name}_versions", list(table.columns), "true", since)
                added |= add_version(self._connection, target, f"FROM stage.{name}", self._run)
        return added

    def _record_run(self, inputs: Inputs) -> None:
        connection = self._connection
        if not scalar(connection, "SELECT count(*) FROM record.runs WHERE run = ?", [self._run]):
            row = [self._run, self.run_id, _now(), code_version(), inputs.source]
            connection.execute("INSERT INTO record.runs VALUES (?, ?, ?, ?, ?)", row)
        if Store(connection).data_kind is None:
            connection.execute("INSERT INTO record.meta VALUES ('data', ?)", ["user" if inputs.source else "simulated"])

    def _document(self, text: str) -> str:
        """Kept once, however many runs refer to it."""
        digest = hashlib.sha256(text.encode()).hexdigest()[:16]
        if not scalar(self._connection, "SELECT 1 FROM record.documents WHERE digest = ?", [digest]):
            self._connection.execute("INSERT INTO record.documents VALUES (?, ?)", [digest, text])
        return digest

    def _record_change(self, change: Change, description: IndexDescription, reason: str) -> None:
        today = date.today()
        late = [corrections.is_outside_window(description, day.date(), today) for day in change.rows["date"]]
        rescaling = (
            f"Scaled to {description['base_level']:g} on {description['base_date']}, now that the data reach that day."
        )
        self._connection.register("changed", change.rows.assign(late=late))
        self._connection.execute(
            """INSERT INTO record.restatements
            SELECT ?, ?, date, old_level, new_level, if(corrected, 'correction', 'rescaling'),
                if(corrected, ?, ?), corrected AND late
            FROM changed""",
            [self._run, change.index, reason, rescaling],
        )
        self._connection.unregister("changed")
