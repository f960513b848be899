"""Source labels, which say what data each day's level rests on and are shown wherever the level is.

A day's label depends on nothing later, so that new data never relabel a published level.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.calculation.description import MARKET_DATA, MISSING, SIMULATED, STAND_INS
from index_pipeline.common.arrays import NEVER, Bools, Days, as_day, first_true, lagged
from index_pipeline.engine.history import History, in_force
from index_pipeline.kinds import Kind
from index_pipeline.marketdata.feeds import fallbacks_of
from index_pipeline.rulebooks.rulebook import Rulebook

_PROXY, _FALLBACK, _REWEIGHTED = "proxy", "fallback", "reweighted"
_ORDER = (STAND_INS, _PROXY, _FALLBACK, MISSING, "no carry", _REWEIGHTED)
# A fund's first NAV may come a few days after its inception. That is not worth a label on all later levels.
_MAX_BRIEF_PROXY_DAYS = 5

# The days on which each gap in the data applies. The key is a label's heading and a name, such as ("no carry", "ES").
Gaps = dict[tuple[str, str], Bools]


def _family_names(rulebook: Rulebook) -> dict[str, str]:
    """Map books such as X.1 and X.2 to the short name X.*, because one missing market can affect dozens of them."""
    stems = {
        name: name.partition(".")[0] for name, node in rulebook.nodes.items() if node.leaves_out_absent and "." in name
    }
    counts = Counter(stems.values())
    return {name: f"{stem}.*" for name, stem in stems.items() if counts[stem] > 1}


def _left_out(node: Kind, history: History) -> Gaps:
    """Return the days on which each member of a node is left out, by reason and member."""
    gaps = Gaps()
    rebalancings = history.rebalancings
    for heading, left_out in node.left_out(history).items() if rebalancings else ():
        assert rebalancings is not None
        for column in np.flatnonzero(left_out.any(axis=0)):
            days = in_force(len(history.level), rebalancings.days, left_out[:, column], False)
            # The level of a Rebalancing Day still comes from the old weights.
            gaps[heading, rebalancings.members[column]] = days | lagged(days, fill=False)
    return gaps


def _gaps(aligned: AlignedInputs, histories: Mapping[str, History]) -> Gaps:
    """Collect the days of every proxy, fallback, stand-in, left-out member and reweighted node."""
    length = len(aligned.universe.days)
    gaps: Gaps = defaultdict(lambda: np.zeros(length, dtype=bool))
    proxied = {name: quote for name, quote in aligned.quotes.items() if quote.proxy_days is not None}
    for name, quote in proxied.items():
        gaps[_PROXY, f"{quote.proxy} for {name}"] |= np.asarray(quote.proxy_days)[:length]
    for name, days_used in fallbacks_of(aligned.feeds, length).items():
        gaps[_FALLBACK, name] |= days_used
    proxy_texts = {quote.stand_in for quote in proxied.values()}
    gaps[STAND_INS, ""] |= any(note.kind == "stand_in" and note.text not in proxy_texts for note in aligned.notes)
    families = _family_names(aligned.rulebook)
    for name, history in histories.items():
        left_out = aligned.derived.get(
            ("left out", history.identity), partial(_left_out, aligned.rulebook.nodes[name], history)
        )
        for key, days in left_out.items():
            gaps[key] |= days
            gaps[_REWEIGHTED, families.get(name, name)] |= days
    return gaps


def _label(parts: list[tuple[str, str]]) -> str:
    """Join pairs of heading and name into one label. With no pairs, the label is "market data"."""
    names = {heading: sorted(name for part_heading, name in parts if part_heading == heading) for heading in _ORDER}
    names[STAND_INS] = [""] if names[STAND_INS] or names[_PROXY] or names[_FALLBACK] else []
    texts = (
        f"{heading}: {', '.join(listed_names)}".removesuffix(": ")
        for heading, listed_names in names.items()
        if listed_names
    )
    return "; ".join(texts) or MARKET_DATA


def _with_past_proxies(gaps: Gaps, days: Days, first: int, live: int) -> Gaps:
    """Return the gaps with an entry "... until DATE" for the days after each proxy was last used.

    Those days are labelled because the proxy's returns stay in the level. Live levels are not labelled for a proxy that
    was used only in the back-test.
    """
    extended = dict(gaps)
    for (heading, name), in_use in gaps.items():
        proxy_rows = np.flatnonzero(in_use)
        if heading == _PROXY and len(proxy_rows) > _MAX_BRIEF_PROXY_DAYS and proxy_rows[-1] >= first:
            later = np.arange(len(days)) > proxy_rows[-1]
            later[live:] &= proxy_rows[-1] >= live
            extended[heading, f"{name} until {days[proxy_rows[-1]]}"] = later
    return extended


def sources(aligned: AlignedInputs, histories: Mapping[str, History], first: int) -> tuple[str, list[tuple[str, str]]]:
    """Return the source label of the whole history from row `first`, and each daily label with its first date."""
    days = aligned.universe.days
    if aligned.data.simulated:
        return SIMULATED, [(str(days[0]), SIMULATED)]
    gaps = {key: applies for key, applies in _gaps(aligned, histories).items() if applies.any()}
    whole_history = [
        (heading, name if applies[-1] else f"{name} until {days[-1 - first_true(applies[::-1])]}")
        for (heading, name), applies in gaps.items()
        if applies[min(first, len(days) - 1) :].any()
    ]
    live = int(np.searchsorted(days, as_day(aligned.rulebook.publication.live or NEVER)))
    gaps = _with_past_proxies(gaps, days, first, live)
    label_changes = np.arange(len(days)) == 0
    for applies in gaps.values():
        label_changes |= applies != lagged(applies, fill=False)
    return _label(whole_history), [
        (str(days[day]), _label([key for key, applies in gaps.items() if applies[day]]))
        for day in np.flatnonzero(label_changes)
    ]
