"""Moving a checked history from the stages into the store."""

import json
from datetime import UTC, date, datetime

from index_pipeline.calculation.tables import NODE_TABLES, RULEBOOK_TABLES
from index_pipeline.errors import RestatementError
from index_pipeline.marketdata.tables import INPUT_TABLES
from index_pipeline.outline import Outline
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.store import corrections
from index_pipeline.store.corrections import Change
from index_pipeline.store.database import Connection, among, literal, scalar, transaction
from index_pipeline.store.draft import Draft
from index_pipeline.store.reader import Store, between
from index_pipeline.store.sync import add_version, overwrite
from index_pipeline.version import code_version

_LEVEL_COLUMNS = ("date", "rulebook", "index", "level", "unrounded", "status", "back_tested", "note")


class Publisher:
    """Writes one run's publications into the draft, each in one transaction."""

    def __init__(self, connection: Connection, draft: Draft) -> None:
        self._connection, self._draft = connection, draft
        self.before = Store(connection).publications
        self.run_id = ""
        self._run = (scalar(connection, "SELECT max(run) FROM record.runs") or 0) + 1
        self._inputs_recorded = False

    def review(self, rulebook: Rulebook, outline: Outline, reason: str | None) -> list[Change]:
        """The published levels that the staged history changes. A correction without a reason is refused."""
        last = self.before.get(rulebook.id)
        if last is None:
            return []
        changes = corrections.changes(self._connection, last.outline, outline)
        corrected = [change for change in changes if len(change.corrected)]
        if corrected and not reason:
            near = corrected[0].origin or corrected[0].corrected["date"].iloc[0].date()
            lines = [
                f"{rulebook.id} published nothing, because this run would change published levels.",
                *(corrections.summarise(change, outline, date.today()) for change in corrected),
                "Changed since its last run:",
                *(f"  {cause}" for cause in corrections.causes(self._connection, rulebook, last, near)),
                'Undo that, or accept it with `index-pipeline run --restate "the reason"`.',
            ]
            raise RestatementError("\n  ".join(lines))
        return changes

    def publish(
        self,
        rulebook: Rulebook,
        outline: Outline,
        last_day: date,
        changes: list[Change],
        reason: str,
        source: str,
    ) -> bool:
        """Returns whether anything differed. If nothing did, the store is left byte for byte."""
        connection, scope = self._connection, f"rulebook = {literal(rulebook.id)}"
        # A sub-index may have been materialised further than the index.
        staged = f"{scope} AND {among('index', rulebook.nodes)} AND {between(None, last_day)}"
        text = json.dumps(outline)
        last = self.before.get(rulebook.id)
        with transaction(connection):
            differed = last is None or json.loads(text) != last.outline
            new_levels = f"FROM stage.node_days WHERE {staged}"
            differed |= add_version(
                connection, "record.level_versions", scope, new_levels, _LEVEL_COLUMNS, self._run
            )
            for table in (*NODE_TABLES, *RULEBOOK_TABLES):
                new = f"FROM stage.{table.name} WHERE {staged if table in NODE_TABLES else scope}"
                differed |= (
                    overwrite(connection, f"record.{table.name}", scope, new, list(table.columns)) is not None
                )
            if not differed:
                return False
            self._record_inputs()
            self._record_run(source)
            row = [self._run, rulebook.id, rulebook.hash, last_day, text, rulebook.model_dump_json()]
            connection.execute("INSERT INTO record.publications VALUES (?, ?, ?, ?, ?, ?)", row)
            for change in changes:
                self._record_change(change, outline, reason)
        self._inputs_recorded = True
        self._draft.flush()
        return True

    def keep_inputs(self, source: str) -> None:
        """Version inputs that changed without changing any record."""
        with transaction(self._connection):
            if self._record_inputs():
                self._record_run(source)
                self._draft.changed = True

    def stamp_time(self) -> None:
        """The moment of publication is the end of the run, when readers first see it."""
        now = datetime.now(UTC).replace(tzinfo=None)
        self._connection.execute("UPDATE record.runs SET published_at = ? WHERE run = ?", [now, self._run])

    def _record_inputs(self) -> bool:
        if self._inputs_recorded:
            return False
        added = [
            add_version(
                self._connection,
                f"record.{name}_versions",
                "true",
                f"FROM stage.{name}",
                list(table.columns),
                self._run,
            )
            for name, table in INPUT_TABLES.items()
        ]
        return any(added)

    def _record_run(self, source: str) -> None:
        connection = self._connection
        if not scalar(connection, "SELECT count(*) FROM record.runs WHERE run = ?", [self._run]):
            row = [self._run, self.run_id, code_version(), source]
            connection.execute("INSERT INTO record.runs VALUES (?, ?, NULL, ?, ?)", row)
        if self._run == 1 and Store(connection).data_kind is None:
            connection.execute(
                "INSERT INTO record.meta VALUES ('data', ?)", ["user" if source else "simulated"]
            )

    def _record_change(self, change: Change, outline: Outline, reason: str) -> None:
        today = date.today()
        late = [corrections.is_outside_window(outline, day.date(), today) for day in change.rows["date"]]
        rescaling = f"Scaled to {outline['base_level']:g} on the base date {outline['base_date']}, now that the data reach it."
        self._connection.register("changed", change.rows.assign(late=late))
        self._connection.execute(
            """INSERT INTO record.restatements
            SELECT ?, ?, date, old_level, new_level, if(corrected, 'correction', 'rescaling'), if(corrected, ?, ?),
                corrected AND late
            FROM changed""",
            [self._run, change.index, reason, rescaling],
        )
        self._connection.unregister("changed")
