"""What each day's level rests on: the `source` that goes wherever the level goes.

A day's label depends on nothing later, so that new data never relabel a published level.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.alignment.feeds import fallbacks_of
from index_pipeline.calculation.description import MARKET_DATA, MISSING, SIMULATED, STAND_INS
from index_pipeline.common.arrays import NEVER, Bools, Days, as_day, first_true, lagged
from index_pipeline.engine.history import History, in_force
from index_pipeline.kinds import Kind
from index_pipeline.rulebooks.rulebook import Rulebook

_PROXY, _FALLBACK, _REWEIGHTED = "proxy", "fallback", "reweighted"
_ORDER = (STAND_INS, _PROXY, _FALLBACK, MISSING, "no carry", _REWEIGHTED)
# A fund's first NAV may come a few days after its inception. That is not worth a label on all later levels.
_BRIEF_DAYS = 5

# The days on which something applies, by heading and name.
Gaps = dict[tuple[str, str], Bools]


def _families(rulebook: Rulebook) -> dict[str, str]:
    """X.* for the books X.1 and X.2, because one missing market can touch dozens of them."""
    stems = {
        name: name.partition(".")[0] for name, node in rulebook.nodes.items() if node.leaves_out_absent and "." in name
    }
    counts = Counter(stems.values())
    return {name: f"{stem}.*" for name, stem in stems.items() if counts[stem] > 1}


def _left_out(node: Kind, history: History) -> Gaps:
    gaps, decided = Gaps(), history.rebalancings
    for heading, left_out in node.left_out(history).items() if decided else ():
        assert decided is not None
        for column in np.flatnonzero(left_out.any(axis=0)):
            days = in_force(len(history.level), decided.days, left_out[:, column], False)
            # The level of a Rebalancing Day still comes from the old weights.
            gaps[heading, decided.members[column]] = days | lagged(days, fill=False)
    return gaps


def _gaps(aligned: AlignedInputs, histories: Mapping[str, History]) -> Gaps:
    length = len(aligned.universe.days)
    gaps: Gaps = defaultdict(lambda: np.zeros(length, dtype=bool))
    proxied = {name: quote for name, quote in aligned.quotes.items() if quote.proxy_days is not None}
    for name, quote in proxied.items():
        gaps[_PROXY, f"{quote.proxy} for {name}"] |= np.asarray(quote.proxy_days)[:length]
    for name, serves in fallbacks_of(aligned.feeds, length).items():
        gaps[_FALLBACK, name] |= serves
    named = {quote.stand_in for quote in proxied.values()}
    gaps[STAND_INS, ""] |= any(note.kind == "stand_in" and note.text not in named for note in aligned.notes)
    families = _families(aligned.rulebook)
    for name, history in histories.items():
        own = aligned.derived.get(
            ("left out", history.identity), partial(_left_out, aligned.rulebook.nodes[name], history)
        )
        for key, days in own.items():
            gaps[key] |= days
            gaps[_REWEIGHTED, families.get(name, name)] |= days
    return gaps


def _label(parts: list[tuple[str, str]]) -> str:
    names = {heading: sorted(name for other, name in parts if other == heading) for heading in _ORDER}
    names[STAND_INS] = [""] if names[STAND_INS] or names[_PROXY] or names[_FALLBACK] else []
    texts = (f"{heading}: {', '.join(found)}".removesuffix(": ") for heading, found in names.items() if found)
    return "; ".join(texts) or MARKET_DATA


def _with_past_proxies(gaps: Gaps, days: Days, first: int, live: int) -> Gaps:
    """A level keeps what a proxy added to it. A live one is not labelled for a proxy of its back-test."""
    found = dict(gaps)
    for (heading, name), serves in gaps.items():
        served = np.flatnonzero(serves)
        if heading == _PROXY and len(served) > _BRIEF_DAYS and served[-1] >= first:
            later = np.arange(len(days)) > served[-1]
            later[live:] &= served[-1] >= live
            found[heading, f"{name} until {days[served[-1]]}"] = later
    return found


def sources(aligned: AlignedInputs, histories: Mapping[str, History], first: int) -> tuple[str, list[tuple[str, str]]]:
    """The label of the whole history from day `first`, and each label with the date from which it holds."""
    days = aligned.universe.days
    if aligned.data.simulated:
        return SIMULATED, [(str(days[0]), SIMULATED)]
    gaps = {key: applies for key, applies in _gaps(aligned, histories).items() if applies.any()}
    whole = [
        (heading, name if applies[-1] else f"{name} until {days[-1 - first_true(applies[::-1])]}")
        for (heading, name), applies in gaps.items()
        if applies[min(first, len(days) - 1) :].any()
    ]
    live = int(np.searchsorted(days, as_day(aligned.rulebook.publication.live or NEVER)))
    gaps = _with_past_proxies(gaps, days, first, live)
    changes = np.arange(len(days)) == 0
    for applies in gaps.values():
        changes |= applies != lagged(applies, fill=False)
    return _label(whole), [
        (str(days[day]), _label([key for key, applies in gaps.items() if applies[day]]))
        for day in np.flatnonzero(changes)
    ]
