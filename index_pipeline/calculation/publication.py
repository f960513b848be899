"""From an unrounded history to published levels and their status."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.alignment.notes import Note
from index_pipeline.common.arrays import LONG_AGO, NEVER, Array, Bools, Days, Floats, as_day, lagged
from index_pipeline.common.rounding import round_half_away
from index_pipeline.engine.history import History, Scale
from index_pipeline.marketdata.decisions import Decision
from index_pipeline.rulebooks.components import IndexComponent
from index_pipeline.rulebooks.needs import observed_ids
from index_pipeline.rulebooks.rulebook import Rulebook

STATUSES = ("official", "adjusted", "indicative", "suspended")
OFFICIAL, ADJUSTED, INDICATIVE, SUSPENDED = range(4)


def scale_of(rulebook: Rulebook, name: str, days: Days, history: History) -> Scale:
    """Until the history reaches the base date, the first published day serves. Inner nodes stay unscaled."""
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
    scale = scale_of(rulebook, name, days, history)
    levels = round_half_away(history.level * scale.factor, rulebook.publication.decimals)
    levels[: scale.first] = np.nan
    return levels


def _touched(aligned: AlignedInputs, name: str, history: History) -> Iterator[tuple[Decision, Bools]]:
    """Each committee decision that concerns a node, and the days that it touches."""
    rulebook, days = aligned.rulebook, aligned.universe.days
    inputs = observed_ids(rulebook) if aligned.data.decisions else set()
    # Each instrument under the id that a decision names it by.
    markets = {name: market.id for name, market in rulebook.futures.items()}
    own = {markets.get(name, name) for name in (aligned.universe.instruments[column] for column in history.columns)}
    # These change no level, and may come after the day has been published.
    for decision in (
        decision for decision in aligned.data.decisions if decision.action not in ("confirm", "discontinue")
    ):
        if decision.action == "suspend_rebalancing":
            affected = rulebook.below(decision.id) if decision.id in rulebook.nodes else set()
            if affected & rulebook.below(name):
                yield decision, np.isin(days, decision.days)
        elif decision.action in ("close", "suspend"):
            # A suspended rulebook takes its other published indices along.
            suspends = decision.id == name or (decision.id == rulebook.id and name in rulebook.published)
            if suspends if decision.action == "suspend" else decision.id in inputs:
                yield decision, np.isin(days, decision.days)
        elif decision.id in own or (decision.id in inputs and decision.id not in {*aligned.quotes, *markets.values()}):
            is_market = decision.id in markets.values()
            same_day = rulebook.is_same_day(decision.id) if is_market else rulebook.observations == "same_day"
            yield (
                decision,
                np.arange(len(days)) == np.searchsorted(days, decision.date, "left" if same_day else "right"),
            )


def statuses(aligned: AlignedInputs, name: str, history: History) -> tuple[Array, Array | None]:
    """Each day's position in STATUSES, and the committee's decisions as text if there are any."""
    rulebook, universe = aligned.rulebook, aligned.universe
    length = len(universe.days)
    held = history.units != 0
    stale = (aligned.carried(history.currency)[:, history.columns] & (held | lagged(held, fill=False))).any(axis=1)
    for node in rulebook.below(name) if aligned.node_feeds else ():
        for feed in aligned.feeds_of(node):
            stale |= feed.carried[:length]
    status = np.where(stale | (~universe.business & rulebook.holidays_indicative), INDICATIVE, OFFICIAL)
    note = None
    for decision, touched in _touched(aligned, name, history):
        note = np.full(length, "", dtype=object) if note is None else note
        effect = {"suspend": SUSPENDED, "close": INDICATIVE, "split": OFFICIAL}.get(decision.action, ADJUSTED)
        status[touched] = np.maximum(status[touched], effect)
        note[touched] = [f"{text}; {decision}" if text else str(decision) for text in note[touched]]
    return status, note


def node_notes(aligned: AlignedInputs, name: str, history: History) -> list[Note]:
    rulebook, days = aligned.rulebook, aligned.universe.days
    notes = []
    start = rulebook.publication.start
    if name in rulebook.published and start and history.started and days[history.first] > as_day(start):
        text = f"{name} is published from {days[history.first]}, not from {start}: the data begin too late."
        notes.append(Note("late_start", text))
    warnings = aligned.derived.get(("warnings", history.identity), lambda: rulebook.nodes[name].warnings(history, days))
    return notes + [Note("warning", text) for text in warnings]


def hedged_by_default(rulebook: Rulebook) -> Iterator[Note]:
    """Where only the profit of what may be a funded holding is converted, and the rulebook has not said so."""
    for name in (name for name in rulebook.instruments if name in rulebook.components):
        spec, own = rulebook.components[name], rulebook.currency_of(name)
        if isinstance(spec, IndexComponent) and spec.funded is None:
            cure = "Give it funded = true for its currency risk, or false."
        elif spec.bears_currency_risk:
            cure = "Hold it there directly for its risk."
        else:
            continue
        foreign = (node for node in rulebook.order if rulebook.currency_of(node) != own)
        holders = (node for node in foreign if any(name in rulebook.nodes[n].members for n in rulebook.below(node)))
        for node in islice(holders, 1):
            yield Note("warning", f"{node} converts only the profit of {name} from {own}, like a daily hedge. {cure}")
