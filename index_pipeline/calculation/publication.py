"""From an unrounded history to published levels and their status."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.alignment.notes import Note
from index_pipeline.common.arrays import LONG_AGO, NEVER, Array, Bools, Days, Floats, as_day, lagged
from index_pipeline.common.rounding import round_half_away
from index_pipeline.engine.history import History, Scale
from index_pipeline.engine.requirements import NodeLevel
from index_pipeline.kinds.base import THIS_NODE
from index_pipeline.marketdata.decisions import Decision
from index_pipeline.rulebooks.needs import observed_ids
from index_pipeline.rulebooks.rulebook import Rulebook

STATUSES = ("official", "adjusted", "indicative", "suspended")
OFFICIAL, ADJUSTED, INDICATIVE, SUSPENDED = range(4)


def scale_of(rulebook: Rulebook, name: str, days: Days, history: History) -> Scale:
    """Return a node's first published day, its anchor day, and the factor that puts the anchor at the base level.

    The anchor is the base date or, if the published days do not include that, the first of them. A node that is not
    published has the factor 1.
    """
    rules = rulebook.publication
    if history.scale is not None:
        return history.scale
    if name not in rulebook.published:
        return Scale(history.first, history.first, 1.0)
    first = max(history.first, int(np.searchsorted(days, as_day(rules.start or LONG_AGO))))
    if first >= len(days):
        return Scale(len(days), len(days), 1.0)
    base = int(np.searchsorted(days, as_day(rules.base_date or NEVER)))
    anchor = base if first <= base < len(days) else first
    return Scale(first, anchor, rules.base_level / history.level[anchor])


def published_levels(rulebook: Rulebook, name: str, days: Days, history: History) -> Floats:
    """Return a node's levels, scaled and rounded for publication. They are NaN before its first published day."""
    scale = scale_of(rulebook, name, days, history)
    levels = round_half_away(history.level * scale.factor, rulebook.publication.decimals)
    levels[: scale.first] = np.nan
    return levels


def _decision_days(aligned: AlignedInputs, name: str, history: History) -> Iterator[tuple[Decision, Bools]]:
    """Yield each committee decision that concerns a node, with the days that it affects."""
    rulebook = aligned.rulebook
    days = aligned.universe.days
    inputs = observed_ids(rulebook) if aligned.data.decisions else set()
    # A decision names a futures instrument by the id of its market.
    markets = {name: market.id for name, market in rulebook.futures.items()}
    held_ids = {
        markets.get(name, name) for name in (aligned.universe.instruments[column] for column in history.columns)
    }
    # Confirmations and discontinuations are skipped: they change no level, and may come after the day is published.
    for decision in (
        decision for decision in aligned.data.decisions if decision.action not in ("confirm", "discontinue")
    ):
        if decision.action == "suspend_rebalancing":
            affected = rulebook.below(decision.id) if decision.id in rulebook.nodes else set()
            if affected & rulebook.below(name):
                yield decision, np.isin(days, decision.days)
        elif decision.action in ("close", "suspend"):
            # Suspending a rulebook's main index suspends its other published indices too.
            suspends = decision.id == name or (decision.id == rulebook.id and name in rulebook.published)
            if suspends if decision.action == "suspend" else decision.id in inputs:
                yield decision, np.isin(days, decision.days)
        elif decision.id in held_ids or (
            decision.id in inputs and decision.id not in {*aligned.quotes, *markets.values()}
        ):
            is_market = decision.id in markets.values()
            same_day = rulebook.is_same_day(decision.id) if is_market else rulebook.observations == "same_day"
            yield (
                decision,
                np.arange(len(days)) == np.searchsorted(days, decision.date, "left" if same_day else "right"),
            )


def statuses(aligned: AlignedInputs, name: str, history: History) -> tuple[Array, Array | None]:
    """Return a node's status on each day, as a position in STATUSES, and each day's committee decisions as text.

    The texts are None if no decision concerns the node.
    """
    rulebook, universe = aligned.rulebook, aligned.universe
    length = len(universe.days)
    held = history.units != 0
    stale = (aligned.carried(history.currency)[:, history.columns] & (held | lagged(held, fill=False))).any(axis=1)
    nodes = rulebook.below(name) if aligned.node_feeds or rulebook.required(NodeLevel) else set()
    for followed in {node for need in rulebook.required(NodeLevel, nodes) for node in rulebook.below(need.node)}:
        instruments = (member for member in rulebook.nodes[followed].members if member not in rulebook.nodes)
        stale |= aligned.carried(history.currency)[:, universe.columns(instruments)].any(axis=1)
        nodes.add(followed)
    for feed in (feed for node in nodes for feed in aligned.feeds_of(node)):
        stale |= feed.carried[:length]
    status = np.where(stale | (~universe.business & rulebook.holidays_indicative), INDICATIVE, OFFICIAL)
    note = None
    for decision, touched in _decision_days(aligned, name, history):
        note = np.full(length, "", dtype=object) if note is None else note
        effect = {"suspend": SUSPENDED, "close": INDICATIVE, "split": OFFICIAL}.get(decision.action, ADJUSTED)
        status[touched] = np.maximum(status[touched], effect)
        note[touched] = [f"{text}; {decision}" if text else str(decision) for text in note[touched]]
    return status, note


def node_notes(aligned: AlignedInputs, name: str, history: History) -> list[Note]:
    """Return the notes about one node: a start that is later than the rulebook's, and its own warnings."""
    rulebook = aligned.rulebook
    days = aligned.universe.days
    notes = []
    start = rulebook.publication.start
    if name in rulebook.published and start and history.started and days[history.first] > as_day(start):
        text = f"{name} is published from {days[history.first]}, not from {start}: the data begin too late."
        notes.append(Note("late_start", text))
    warnings = aligned.derived.get(("warnings", history.identity), lambda: rulebook.nodes[name].warnings(history, days))
    return notes + [Note("warning", text.replace(THIS_NODE, name)) for text in warnings]


def hedged_by_default(rulebook: Rulebook) -> Iterator[Note]:
    """Yield a warning for each component whose currency risk may have been left out by mistake.

    A node in another currency converts only the component's profit, like a daily hedge. That is suspect if the
    component may be a funded holding and the rulebook has not asked for it.
    """
    for name in (name for name in rulebook.instruments if name in rulebook.components):
        if not (cure := rulebook.components[name].currency_advice):
            continue
        currency = rulebook.currency_of(name)
        foreign_nodes = (node for node in rulebook.order if rulebook.currency_of(node) != currency)
        holders = (
            node for node in foreign_nodes if any(name in rulebook.nodes[n].members for n in rulebook.below(node))
        )
        for node in islice(holders, 1):
            yield Note(
                "warning", f"{node} converts only the profit of {name} from {currency}, like a daily hedge. {cure}"
            )
