"""The periods between a rulebook's dated changes, each with its own rules and its own view of the inputs."""

from dataclasses import replace

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs, Span, align_inputs
from index_pipeline.calculation.takeover import continued
from index_pipeline.common.arrays import LONG_AGO, NEVER, ONE_DAY, Day, Days, as_day, as_days
from index_pipeline.common.errors import DataError, NotStartedError, faults_stop_on, suggest
from index_pipeline.engine.requirements import AdvisedWeights
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import closed_days, discontinued_on
from index_pipeline.rulebooks.identity import digest, node_identities
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.cache import SeriesCache


def _suspended_days(old: Rulebook, new: Rulebook, data: MarketData) -> Days:
    """Return the days on which the committee has suspended the rebalancing of a node that a change would trade."""
    before, after = node_identities(old), node_identities(new)
    suspensions = (d for d in data.decisions if d.action == "suspend_rebalancing" and d.id in old.nodes)
    return as_days([day for d in suspensions if before[d.id] != after.get(d.id) for day in d.days])


def _effective_days(rulebook: Rulebook, data: MarketData) -> list[Day]:
    """Return the day on which each dated change takes effect.

    That is the first day, from the change's own date on, on which all instruments of the old and new rules can trade.
    """
    found: list[Day] = []
    for change, old in zip(rulebook.changes, rulebook.versions, strict=False):
        business = data.calendars.joint(sorted({*old.all_business_calendars, *change.rules.all_business_calendars}))
        held = [*old.instruments, *change.rules.instruments]
        held += [market.id for rules in (old, change.rules) for market in rules.futures.values()]
        days = (
            business.without(closed_days(data.decisions, held)).without(_suspended_days(old, change.rules, data)).days
        )
        found.append(max([np.append(days, NEVER)[np.searchsorted(days, as_day(change.effective))], *found]))
    return found


def _following(earlier: AlignedInputs, aligned: AlignedInputs, rules: Rulebook) -> AlignedInputs:
    """Return the inputs under a dated change's new rules, joined to the old rules' inputs on the effective day."""
    effective = len(earlier.universe.days) - 1
    changed = [name for name, node in aligned.rulebook.nodes.items() if node != earlier.rulebook.nodes.get(name)]
    return replace(
        continued(aligned, earlier.universe),
        extra_rebalancings=(*earlier.extra_rebalancings, *((name, effective) for name in changed)),
        since=effective,
        earlier_periods=digest(rules.hash, earlier.earlier_periods, effective),
    )


def _require_advised_members(aligned: AlignedInputs, since: Day, until: Day) -> None:
    """Raise a DataError if the input table `weights` gives a weight to anything that is no member of its node.

    Only rows dated from `since` to the day before `until` are checked.
    """
    rulebook, last_day = aligned.rulebook, aligned.universe.days[-1]
    for need in rulebook.required(AdvisedWeights):
        readers = [name for name in rulebook.nodes if need in rulebook.requirements[name]]
        advice = aligned.data.advice[need.index]
        in_force = (advice.dates >= since) & (advice.dates < until) & (advice.dates <= last_day)
        for name in readers:
            members = rulebook.nodes[name].members
            strangers = ~np.isin(advice.members, members) & (np.nan_to_num(advice.weights) != 0) & in_force[:, None]
            for row, column in np.argwhere(strangers)[:1]:
                member, day = advice.members[column], advice.dates[row]
                raise DataError(
                    f"weights: {need.index} has a weight for {member} on {day}, and that is no member of {name} then."
                    f"{suggest(member, members)} Correct the row, or add the member with a dated change.",
                    stops_on=day.item(),
                )


def align_periods(rulebook: Rulebook, series_cache: SeriesCache, span: Span) -> list[AlignedInputs]:
    """Return the aligned inputs for each set of rules that has come into force, oldest first.

    All periods begin on the same day. Each but the last ends on the day on which the next takes effect.
    """
    span = span.ending_by(discontinued_on(series_cache.data.decisions, rulebook.id))
    ends = [*_effective_days(rulebook, series_cache.data), NEVER]
    periods: list[AlignedInputs] = []
    waits_for = ""
    for number, (version, end) in enumerate(zip(rulebook.versions, ends, strict=True)):
        start = ends[number - 1] if number else None
        if start == end and number < len(ends) - 1:
            continue
        if periods:
            with faults_stop_on(periods[-1].universe.days[-1].item()):
                aligned = align_inputs(version, series_cache, span.ending_by(end), periods[0].universe.days[0])
        else:
            aligned = align_inputs(version, series_cache, span.ending_by(end))
        days, waits_for = aligned.universe.days, aligned.waits_for
        if periods and start is not None and (not len(days) or days[-1] < start):
            # The effective day needs the inputs of both sets of rules, and those of the new ones have not come.
            *earlier, last = align_periods(rulebook, series_cache, span.ending_by(start - ONE_DAY))
            return [*earlier, replace(last, waits_for=waits_for)]
        if len(days):
            periods.append(_following(periods[-1], aligned, rulebook) if periods else aligned)
            if days[-1] < end:
                break
    if not periods:
        text = f"{rulebook.id} has not started yet: it needs a longer history, or a later end. {waits_for}"
        raise NotStartedError(text.strip())
    effective = [aligned.universe.days[aligned.since] for aligned in periods[1:]]
    for aligned, since, until in zip(periods, [LONG_AGO, *effective], [*effective, NEVER], strict=True):
        _require_advised_members(aligned, since, until)
    return periods
