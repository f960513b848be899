"""The cards at the top of the morning page. Each is one thing to look into, however many indices it stops."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from index_pipeline.common.clock import time_text
from index_pipeline.common.errors import listed
from index_pipeline.delivery.outstanding import Owed
from index_pipeline.ledger.holds import HeldDay, Holds
from index_pipeline.ledger.proposals import Proposal, by_number, texts_of
from index_pipeline.reports.charts import GREY, NAVY, PALETTE, RED, TEAL, Figure, figure, label
from index_pipeline.review.exhibits import Exhibit, Exhibits, Line
from index_pipeline.review.outcomes import Outcome

_MOST_REFUSALS = 50


class Card(NamedTuple):
    # One of the states of an index, or "approval" or "ready".
    kind: str
    title: str
    text: str
    figures: Sequence[Figure] = ()
    # For a held value: how it would move each index.
    effects: Sequence[str] = ()
    # What to do, with the commands.
    cures: Sequence[str] = ()


def _trace(line: Line, earlier: Sequence[Line]) -> dict[str, Any]:
    trace = {"name": label(line.name), "x": line.dates, "y": line.values, "mode": "lines"}
    alike = sum(other.role == line.role for other in earlier)
    if line.role == "limit":
        # The upper limit follows the lower, and the band is filled between them.
        band = {"fill": "tonexty", "fillcolor": "rgba(135,146,162,.2)"} if alike else {"showlegend": False}
        return trace | band | {"line": {"width": 0, "color": GREY}}
    if line.role == "difference":
        return trace | {"yaxis": "y2", "fill": "tozeroy", "line": {"color": RED, "width": 1}}
    if line.role == "comparison":
        return trace | {"line": {"color": TEAL, "width": 1.6, "dash": "dot"}}
    return trace | {"line": {"color": PALETTE[alike % len(PALETTE)], "width": 1.6}}


def _figure(exhibit: Exhibit, *, is_held: bool) -> Figure:
    lines = exhibit.lines
    traces = [_trace(line, lines[:position]) for position, line in enumerate(lines)]
    drawn = figure(traces, ".8~g", showlegend=True)
    layout = drawn["layout"]
    layout["xaxis"] |= {"tickformat": "%Y-%m-%d", "nticks": 6}
    layout["yaxis"] |= {"hoverformat": ".8~g"}
    if is_held:
        marker = {"mode": "markers", "marker": {"color": RED, "size": 10, "line": {"color": NAVY, "width": 1}}}
        traces.append({"name": "last value", "x": lines[0].dates[-1:], "y": lines[0].values[-1:]} | marker)
    else:
        layout["yaxis2"] = layout["yaxis"] | {"domain": [0, 0.25], "nticks": 3}
        layout["yaxis"] |= {"domain": [0.33, 1], "title": {"text": exhibit.subject}}
        layout["xaxis"] |= {"anchor": "y2"}
    return drawn


def _subject_of(hold: HeldDay) -> str:
    return f"{hold['input']} on {hold['values'][0]['date']}"


def held_cards(holds: Holds, exhibits: Exhibits) -> Iterator[Card]:
    """Yield a card for each doubted value. The ledger says which they are, so a lost exhibit costs only the chart."""
    by_doubt = defaultdict[tuple[str, str], list[HeldDay]](list)
    for hold in (hold for own in holds.values() for hold in own):
        by_doubt[_subject_of(hold), hold["reason"]].append(hold)
    for (subject, reason), own in by_doubt.items():
        known = (exhibit for hold in own for exhibit in exhibits.get(f"{hold['index']} held", ()))
        shown = [exhibit for exhibit in known if (exhibit.subject, exhibit.reason) == (subject, reason)]
        title = f"{subject} holds {listed(dict.fromkeys(hold['index'] for hold in own), 4)}"
        if not shown:
            value = own[0]["values"][0]
            confirm = f'`index-pipeline confirm {value["date"]} {value["id"]} --reason "why"`'
            yield Card("held", title, reason, cures=[f"If it is right: {confirm}"])
            continue
        first = shown[0]
        text = f"{reason} It is in {first.place}." if first.place else reason
        figures = [_figure(first, is_held=True)] if first.lines else []
        yield Card("held", title, text, figures, [exhibit.effect for exhibit in shown], first.cures)


def refused_cards(outcomes: Mapping[str, Outcome], exhibits: Exhibits) -> Iterator[Card]:
    refused = [name for name, outcome in outcomes.items() if outcome.state == "refused"]
    for name in refused[:_MOST_REFUSALS]:
        figures = [_figure(exhibit, is_held=False) for exhibit in exhibits.get(f"{name} refused", ())]
        yield Card("refused", f"{name} would change its published levels", outcomes[name].message, figures)
    if rest := refused[_MOST_REFUSALS:]:
        text = "`index-pipeline status` has each message. Without --index, one correction covers them all."
        yield Card("refused", f"So would {listed(rest, 4)}", text)


def failed_cards(outcomes: Mapping[str, Outcome], problems: Sequence[str]) -> Iterator[Card]:
    """Yield a card for each of a whole run's `problems`, and for each other message with which rulebooks failed."""
    yield from (Card("failed", "Something is wrong with the last run", text) for text in dict.fromkeys(problems))
    by_message = defaultdict[str, list[str]](list)
    for name, outcome in outcomes.items():
        if outcome.state == "failed" and outcome.message not in problems:
            by_message[outcome.message.replace(f" {name} is published through", " It is published through")].append(
                name
            )
    yield from (Card("failed", f"{listed(names, 4)} failed", text) for text, names in by_message.items())


def approval_cards(proposals: Sequence[Proposal], timezone: str) -> Iterator[Card]:
    for group in by_number(proposals, "ready"):
        title = f"Number {group[0].number} is {'approved' if group[0].checked_by else 'recorded'}, and awaits a run"
        cure = "It takes effect with the next run or close. Without the daemon, start that: `index-pipeline close`"
        yield Card("ready", title, "\n".join(texts_of(group)), cures=[cure])
    for group in by_number(proposals, "waiting"):
        first = group[0]
        text = "\n".join([f"Made by {first.maker}, {time_text(first.made_at, timezone)}.", *texts_of(group)])
        cures = [f"To approve it, from another account: `index-pipeline approve {first.number}`"]
        if not first.is_in_a_file:
            cures.append(f'To turn it down: `index-pipeline reject {first.number} --reason "why"`')
        yield Card("approval", f"Number {first.number} waits for approval", text, cures=cures)


def delivery_cards(by_target: Mapping[str, Owed], timezone: str) -> Iterator[Card]:
    for name, owed in by_target.items():
        if owed.last_attempt and owed.problem:
            lacking = f"\nIt lacks {listed((parcel.name for parcel in owed.parcels), 3)}." if owed.parcels else ""
            text = f"Since {time_text(owed.last_attempt.time, timezone)}: {owed.problem}{lacking}"
            cure = "The daemon tries again by itself. To try now: `index-pipeline deliver`"
            yield Card("undelivered", f"The delivery to {name} fails", text, cures=[cure])
