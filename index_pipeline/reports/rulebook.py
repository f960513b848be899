"""A rulebook as text: its tree, its readings and the inputs it needs."""

import textwrap
from collections.abc import Iterator
from datetime import date

from index_pipeline.common.output import as_table, setting_text
from index_pipeline.rulebooks.differences import change_texts
from index_pipeline.rulebooks.needs import all_inputs
from index_pipeline.rulebooks.rulebook import Rulebook


def _tree(rulebook: Rulebook, name: str, shown: set[str], depth: int, weight: float | None = None) -> Iterator[str]:
    node = rulebook.nodes[name]
    details = [node.kind.replace("_", " ")]
    details += [f"{key} {value}" for key, value in node.terms.items()]
    if rulebook.currency_of(name) != rulebook.currency:
        details.append(f"in {rulebook.currency_of(name)}")
    weights = node.fixed_weights
    held = [f"{m} {weights[m]:.4g}" if weights else m for m in node.members if m not in rulebook.nodes]
    share = "" if weight is None else f"{weight * 100:g}% "
    yield f"{'  ' * depth}{share}{name}  ({', '.join(details)}){': ' if held else ''}{', '.join(held)}"
    if name in shown:
        return
    shown.add(name)
    for member in node.members:
        if member in rulebook.nodes:
            yield from _tree(rulebook, member, shown, depth + 1, weights.get(member))
    for followed in sorted(set(node.follows.values()) - shown - rulebook.below(rulebook.id)) if node.follows else ():
        yield f"{'  ' * (depth + 1)}read, and not held:"
        yield from _tree(rulebook, followed, shown, depth + 2)


def describe_rulebook(whole: Rulebook) -> str:
    """Return a rulebook as text, with the rules that are in force today."""
    rulebook, changes = whole.on(date.today()), [f"  {text}" for _, text in change_texts(whole)]
    rules, readings = rulebook.publication, rulebook.readings
    settings = [
        (
            name,
            setting_text(value),
            ", ".join(map(setting_text, readings[name].candidates)) if name in readings else "",
            readings[name].why if name in readings else "",
        )
        for name, value in rulebook.settings.model_dump(exclude_unset=True).items()
    ]
    dates = {"start": rules.start, "live": rules.live, f"{rules.base_level:g} on": rules.base_date or "its first day"}
    sections = [
        f"{rulebook.id}: {rulebook.name}\n{rulebook.description}".strip(": \n"),
        f"In {rulebook.currency}, on {' and '.join(rulebook.calendars)} days; "
        + ", ".join(f"{what} {day}" for what, day in dates.items() if day)
        + f"; {rules.decimals} decimals; hash {whole.hash}.",
        *["\n".join(["Changes", *changes])] * bool(changes),
        *["Stand-ins: " + ", ".join(rulebook.stand_ins)] * bool(rulebook.stand_ins),
        "Tree\n" + "\n".join(_tree(rulebook, rulebook.id, set(), 1)),
        "Settings and readings\n" + as_table(("setting", "value", "candidates", "why it is a reading"), settings),
        "Inputs (a book leaves out a market that has no data)\n"
        + textwrap.fill("; ".join(all_inputs(rulebook)), 110, initial_indent="  ", subsequent_indent="  "),
    ]
    return "\n\n".join(sections)
