"""Turning a rulebook's dated [[changes]] into a complete set of rules for each date on which the rules change."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import date, timedelta
from typing import Annotated, Any

from pydantic import Field, StringConstraints, ValidationError

from index_pipeline.common.errors import RulebookError
from index_pipeline.common.models import Model
from index_pipeline.kinds import KINDS
from index_pipeline.marketdata.markets import builtin_markets
from index_pipeline.rulebooks.draft import Document, Draft, explain_problem, merged, mistake
from index_pipeline.rulebooks.mentions import mentioned
from index_pipeline.rulebooks.own_market import OwnMarket
from index_pipeline.rulebooks.rulebook import DatedRules, Rulebook

MAX_CHANGES = 200
_PARTS = ("settings", "lists", "nodes", "components", "markets", "rolls", "withholding_tax")


class Change(Model):
    effective: date
    # The last day of a temporary change.
    until: date | None = None
    reason: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
    settings: dict[str, Any] = Field(default_factory=dict)
    lists: dict[str, Any] = Field(default_factory=dict)
    nodes: dict[str, Any] = Field(default_factory=dict)
    components: dict[str, Any] = Field(default_factory=dict)
    markets: dict[str, Any] = Field(default_factory=dict)
    rolls: dict[str, Any] = Field(default_factory=dict)
    withholding_tax: dict[str, Any] = Field(default_factory=dict)


def _changes(draft: Draft) -> list[Change]:
    given = draft.document.get("changes", [])
    if not isinstance(given, list) or len(given) > MAX_CHANGES:
        raise mistake(draft.file, "changes", f"write each as [[changes]], and no more than {MAX_CHANGES} of them.")
    found = []
    for number, entry in enumerate(given, 1):
        try:
            change = Change.model_validate(entry)
        except ValidationError as error:
            key, message = explain_problem(error.errors()[0], {})
            hint = f" A change has effective, until, reason and {', '.join(_PARTS)}."
            raise mistake(draft.file, ".".join((f"changes.{number}", *key)), message + hint) from None
        if change.until and change.until < change.effective:
            raise mistake(
                draft.file,
                f"changes.{number}.until",
                "it is before `effective`. Give the last day on which the change applies.",
            )
        found.append(change)
    return sorted(found, key=lambda change: change.effective)


def _without_dropped_nodes(document: Document, own: Mapping[str, Any]) -> Document:
    """Remove the nodes that a dated change has cut off from the index's tree.

    Nodes that the change itself defines (`own`) are kept, so that an unused one is reported as a mistake.
    """
    nodes = document["nodes"]
    reached, pending = set[str](), [document["id"]]
    while pending:
        reached.add(name := pending.pop())
        pending += mentioned(nodes.get(name, {}), document.get("lists", {})) - reached
    reached |= set(own)
    return document | {"nodes": {name: node for name, node in nodes.items() if name in reached}}


def _applied(draft: Draft, document: Document, change: Change) -> Document:
    parts = Draft.of(draft.file, {"id": draft.id} | {part: getattr(change, part) for part in _PARTS}).document
    nodes = dict(document["nodes"])
    for name in (name for name, node in parts["nodes"].items() if "weights" in node and name in nodes):
        needless = KINDS[nodes[name]["kind"]].replaced_by_weights if nodes[name].get("kind") in KINDS else ()
        nodes[name] = {key: value for key, value in nodes[name].items() if key not in needless}
    document = document | {"nodes": nodes}
    # A built-in market keeps the terms that the change does not name.
    terms = {
        name: {key: value for key, value in asdict(builtin_markets()[name]).items() if key in OwnMarket.model_fields}
        for name in change.markets
        if name in builtin_markets()
    }
    return _without_dropped_nodes(merged(merged({"markets": terms}, document), parts), parts["nodes"])


def _dates(changes: list[Change]) -> dict[date, str]:
    reasons: dict[date, list[str]] = {}
    for change in changes:
        reasons.setdefault(change.effective, []).append(change.reason)
        if change.until and change.until < date.max:
            reasons.setdefault(change.until + timedelta(1), []).append(f"End of: {change.reason}")
    return {day: "; ".join(reasons[day]) for day in sorted(reasons)}


def resolved(draft: Draft, settings: Mapping[str, Any], inherited: frozenset[str]) -> Rulebook:
    """Check a rulebook's parsed TOML, and return the rulebook with the rules of each dated change.

    `settings` override the settings that apply before the first change. The settings named in `inherited` come from a
    parent rulebook, and may be unused.
    """
    changes = _changes(draft)
    base = merged(
        {key: value for key, value in draft.document.items() if key != "changes"}, {"settings": dict(settings)}
    )
    first = rules = replace(draft, document=base).resolve(inherited)
    dated = []
    for day, reason in _dates(changes).items():
        document, where = base, f"{draft.file}, the change of {day}"
        for change in changes:
            if change.effective <= day <= (change.until or date.max):
                document = _applied(Draft(where, base), document, change)
        newly_set = {name for change in changes if change.effective == day for name in change.settings}
        old, rules = rules, Draft(where, document).resolve(frozenset(document["settings"]) - newly_set)
        for name in {*old.nodes, *old.instruments} & {*rules.nodes, *rules.instruments}:
            if old.currency_of(name) != rules.currency_of(name):
                raise RulebookError(f"{where}: {name} cannot change its currency. Give the new one another id.")
        if rules.hash == old.hash and any(change.effective == day for change in changes):
            raise RulebookError(f"{where}: it changes nothing. Correct it, or remove it.")
        dated.append(DatedRules(effective=day, reason=reason, rules=rules))
    return first.replaced(changes=dated) if dated else first
