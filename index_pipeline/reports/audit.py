"""A period's holds, decisions, corrections, rule changes, late closes and deliveries, for an auditor.

An entry belongs to the period if it happened then, or if it concerns one of the period's days.
"""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, NamedTuple

from index_pipeline.common.clock import in_zone, time_text
from index_pipeline.common.errors import counted, listed
from index_pipeline.common.files import write_text
from index_pipeline.common.output import write_workbook
from index_pipeline.home.paths import Home
from index_pipeline.home.sent import closed_days, heads_sent, read_manifest
from index_pipeline.ledger import hash_chain
from index_pipeline.ledger.proposals import Proposal, read_proposals
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.receipts import Deliveries, read_journal
from index_pipeline.reports.pages import render
from index_pipeline.rulebooks.differences import differences

Row = tuple[Any, ...]
_SIGNATURES = ("state", "made by", "made at", "approved or rejected by", "checked at", "remark")
_NOT_RECORDED = "not recorded"
_MOST_DIFFERENCES = 20


class Section(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Row]


class Audit:
    def __init__(self, home: Home, store: Store, first: date, last: date, timezone: str) -> None:
        self._home = home
        self._store = store
        self._first = first
        self._last = last
        self._timezone = timezone
        self._deliveries = Deliveries(store.connection, read_journal(home))

    def _rows(self, query: str) -> list[Row]:
        return self._store.connection.execute(query).fetchall()

    def _time(self, moment: datetime | None) -> str:
        return time_text(moment, self._timezone)

    def _covers(self, *moments: date | datetime | None) -> bool:
        days = (in_zone(one, self._timezone).date() if isinstance(one, datetime) else one for one in moments)
        return any(day is not None and self._first <= day <= self._last for day in days)

    def _overlaps(self, first: date | None, last: date | None) -> bool:
        return first is not None and first <= self._last and (last or first) >= self._first

    def _holds(self) -> Iterator[Row]:
        # A hold is written again whenever another one of its index changes. Such versions count as one.
        query = """SELECT date, rulebook, input, h.reason,
                min(began.published_at), arg_max_null(ended.published_at, added_in)
            FROM hold_versions h
            LEFT JOIN runs began ON began.run = added_in LEFT JOIN runs ended ON ended.run = removed_in
            GROUP BY ALL ORDER BY ALL"""
        for day, index, doubted, reason, began, ended in self._rows(query):
            start = in_zone(began, self._timezone).date() if began else day
            end = in_zone(ended, self._timezone).date() if ended else date.max
            if self._covers(day) or self._overlaps(start, end):
                yield day, index, doubted, reason, self._time(began), self._time(ended) or "still held"

    def _signatures(self, proposal: Proposal) -> Row:
        checked_by = proposal.checked_by or ("nobody" if proposal.state in ("applied", "ready") else "")
        made_at, checked_at = self._time(proposal.made_at), self._time(proposal.checked_at)
        return proposal.state, proposal.maker, made_at, checked_by, checked_at, proposal.remark

    def _proposals(self, *, corrections: bool) -> Iterator[tuple[Proposal, str]]:
        """Yield the period's decisions or corrections, each with the time at which it took effect."""
        query = """SELECT number, subject, published_at FROM proposal_versions JOIN runs ON run = added_in
            WHERE state = 'applied'"""
        applied = {(number, subject): time for number, subject, time in self._rows(query)}
        for one in read_proposals(self._store.connection, "true"):
            time = applied.get((one.number, one.subject))
            is_included = self._overlaps(one.date, one.until) or self._covers(one.made_at, one.checked_at, time)
            if one.is_correction == corrections and is_included:
                yield one, self._time(time)

    def _unsigned(self, operator: str | None) -> Row:
        """Return the sign-off cells for an entry from an older release, which recorded only the account of the run."""
        return "applied", f"{_NOT_RECORDED}; the run's account was {operator or _NOT_RECORDED}", "", "", "", ""

    def _decisions(self) -> Iterator[Row]:
        query = """SELECT date, until,
                concat_ws(' ', lead, action, id, contract || field || replacement, value) || ': ' || d.reason,
                published_at, operator
            FROM (
                SELECT *, added_in AS run, NULL AS lead FROM decisions_versions
                UNION ALL SELECT *, removed_in, 'Withdrawn:' FROM decisions_versions
            ) d JOIN runs USING (run) WHERE run NOT IN (SELECT added_in FROM proposal_versions) ORDER BY run, date"""
        for day, until, text, time, operator in self._rows(query):
            if self._covers(time) or self._overlaps(day, until):
                yield None, day, text, *self._unsigned(operator), self._time(time)
        for one, took_effect in self._proposals(corrections=False):
            yield one.number, one.date, one.text, *self._signatures(one), took_effect

    def _corrections(self) -> Iterator[Row]:
        query = """SELECT min(date), max(date), "index", kind, r.reason, count(*), published_at, operator
            FROM restatements r JOIN runs USING (run)
            WHERE kind != 'rescaling' AND run NOT IN (SELECT added_in FROM proposal_versions)
            GROUP BY ALL ORDER BY published_at, 3"""
        for day, last, index, kind, reason, count, time, operator in self._rows(query):
            if self._covers(time) or self._overlaps(day, last):
                yield (
                    None,
                    index,
                    day,
                    f"{kind} ({reason}): {counted(count, 'level')}",
                    *self._unsigned(operator),
                    self._time(time),
                )
        for one, took_effect in self._proposals(corrections=True):
            yield one.number, one.subject, one.date, one.text, *self._signatures(one), took_effect

    def _changed_levels(self) -> Iterator[Row]:
        """Yield a row for each index and correction: the days changed, and the last day's old and new level."""
        query = """SELECT published_at, "index", kind, min(date), max(date), count(*),
                arg_max_null(old_level, date), arg_max_null(new_level, date), r.reason, bool_or(outside_window)
            FROM restatements r JOIN runs USING (run)
            GROUP BY run, published_at, "index", kind, r.reason ORDER BY 1, 2"""
        for time, index, kind, first, last, *figures, reason, is_late in self._rows(query):
            if self._covers(time) or self._overlaps(first, last):
                remark = "outside the correction window" if is_late else ""
                yield self._time(time), index, kind, first, last, *figures, reason, remark

    def _rule_changes(self) -> Iterator[Row]:
        query = """SELECT published_at, rulebook, operator, old.text, new.text FROM (
                SELECT *, lag(rules) OVER (PARTITION BY rulebook ORDER BY run) AS earlier FROM publications
            ) JOIN runs USING (run) JOIN documents old ON old.digest = earlier JOIN documents new ON new.digest = rules
            WHERE earlier != rules ORDER BY run, rulebook"""
        for time, name, operator, old, new in self._rows(query):
            if self._covers(time) and (altered := differences(json.loads(old), json.loads(new))):
                yield self._time(time), name, f"The rulebook was edited: {listed(altered, _MOST_DIFFERENCES)}", operator
        for description in self._store.descriptions:
            dated = (text for day, text in description["changes"] if self._covers(date.fromisoformat(day)))
            yield from (("", description["id"], text, "") for text in dated)

    def _late_closes(self) -> Iterator[Row]:
        now = datetime.now(UTC)
        for day in closed_days(self._home):
            manifest = read_manifest(self._home.closes / str(day)) if day <= self._last else {}
            if "times" not in manifest and self._covers(day):
                yield day, "all", _NOT_RECORDED, _NOT_RECORDED, None
            for name, times in manifest.get("times", {}).items():
                due, sent = (text and datetime.fromisoformat(text) for text in (times["due"], times["sent"]))
                if (sent or now) > due and self._covers(day, sent):
                    minutes = round((sent - due).total_seconds() / 60) if sent else None
                    yield day, name, self._time(due), self._time(sent) or "not yet", minutes

    def _receipts(self) -> Iterator[Row]:
        for receipt in self._deliveries.since(self._first):
            if self._covers(receipt.date, receipt.time):
                yield self._time(receipt.time), receipt.target, receipt.file, receipt.digest

    def _failed_deliveries(self) -> Iterator[Row]:
        attempts = self._deliveries.attempts()
        for position, attempt in enumerate(attempts):
            later = (one for one in attempts[position + 1 :] if one.target == attempt.target)
            ended = next((one.time for one in later), None)
            began_in_time = in_zone(attempt.time, self._timezone).date() <= self._last
            if (
                attempt.problem
                and began_in_time
                and (not ended or in_zone(ended, self._timezone).date() >= self._first)
            ):
                yield attempt.target, self._time(attempt.time), self._time(ended) or "still failing", attempt.problem

    def _about(self) -> list[Row]:
        store = self._store
        breaks = hash_chain.breaks(store.connection, heads=heads_sent(self._home).values())
        chain = "whole"
        if breaks.open:
            chain = "BROKEN, so these entries cannot be relied on. `index-pipeline verify` says where."
        elif breaks.accepted:
            chain = "whole, after edits or a restore that are recorded. `index-pipeline verify` lists them."
        return [
            ("Period", f"{self._first} to {self._last}: what happened on these days, and what concerns them"),
            ("Home", str(self._home.root)),
            ("Data", "simulated, from the demo market" if store.data_kind == "simulated" else "the home's own"),
            ("Written", self._time(datetime.now(UTC))),
            ("Head of the ledger", store.head),
            ("Hash chain", chain),
            ("Not in the chain", "receipts, failed deliveries, and the times of closes"),
            ("Names", "accounts of the operating system. They show which account was used, and not who sat at it."),
        ]

    def sections(self) -> list[Section]:
        signed = (*_SIGNATURES, "took effect")
        levels = ("time", "index", "kind", "first day", "last day", "days", "last old level", "last new level")
        tables: list[tuple[str, Sequence[str], Iterator[Row]]] = [
            ("Holds", ("day", "index", "input", "why", "held since", "released"), self._holds()),
            ("Decisions", ("number", "day", "decision", *signed), self._decisions()),
            ("Corrections", ("number", "index", "first day", "correction", *signed), self._corrections()),
            ("Changed levels", (*levels, "reason", "remark"), self._changed_levels()),
            ("Rule changes", ("first used", "index", "change", "account of the run"), self._rule_changes()),
            ("Late closes", ("day", "index", "due", "closed", "minutes late"), self._late_closes()),
            ("Deliveries", ("time", "target", "file", "SHA-256"), self._receipts()),
            ("Failed deliveries", ("target", "from", "until", "problem"), self._failed_deliveries()),
        ]
        about = Section("About", ("item", "value"), self._about())
        return [about, *(Section(title, columns, list(rows)) for title, columns, rows in tables)]

    def write(self, path: Path) -> list[Section]:
        """Write the audit as a workbook if `path` ends in .xlsx, and otherwise as a page. Return its sections."""
        sections = self.sections()
        if path.suffix.lower() == ".xlsx":
            write_workbook(path, sections)
        else:
            write_text(path, render("audit.html", first=self._first, last=self._last, sections=sections))
        return sections
