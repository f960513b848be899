"""The command check-data."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from index_pipeline.cli.options import DateOrderOption, DecimalOption, HomeOption, reading, say
from index_pipeline.common.errors import IndexPipelineError, listed
from index_pipeline.common.output import as_table
from index_pipeline.home.paths import Home

if TYPE_CHECKING:
    from index_pipeline.marketdata.quality import Finding
    from index_pipeline.review.coverage import Coverage

_FINDINGS_OF_A_KIND = 6


def _print_coverage(covered: "Sequence[Coverage]") -> None:
    rows = []
    for found in covered:
        absent, stand_ins = ([n.text for n in found.notes if n.kind == kind] for kind in ("missing_market", "stand_in"))
        remarks = [f"missing markets: {', '.join(absent)}"] if absent else []
        remarks += [f"{len(stand_ins)} stand-ins"] if stand_ins else []
        rows.append((found.id, "no" if found.problem else "yes", found.first, found.last, "; ".join(remarks)))
    say(as_table(("index", "supported", "from", "to", ""), rows) + "\n")


def _print_findings(findings: "Sequence[Finding]", *, every: bool) -> None:
    for kind in dict.fromkeys(finding.kind for finding in findings):
        group = [finding for finding in findings if finding.kind == kind]
        say(f"\n{kind[0].upper()}{kind[1:]} ({len(group)}, {'blocking' if group[0].blocks else 'warning'})")
        shown = group if every or group[0].blocks else group[: 2 if kind == "closed days" else _FINDINGS_OF_A_KIND]
        for finding in shown:
            say(f"  {finding.text}")
        if len(shown) < len(group):
            others = listed(dict.fromkeys(finding.id for finding in group[len(shown) :]))
            say(f"  and {len(group) - len(shown)} more, in {others}. --all lists them.")


def _print_doubts(covered: "Sequence[Coverage]", *, every: bool) -> None:
    lines = sorted({line for found in covered for line in found.doubts}, reverse=True)
    if lines:
        say(f"\nDoubts ({len(lines)}, the latest first; each holds its day if that is new and recent)")
    for line in lines if every else lines[:_FINDINGS_OF_A_KIND]:
        say(f"  {line}")
    if not every and len(lines) > _FINDINGS_OF_A_KIND:
        say(f"  and {len(lines) - _FINDINGS_OF_A_KIND} more. --all lists them.")


def check_data(
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="By default the inbox, else the demo.")] = None,
    every: Annotated[bool, typer.Option("--all", help="List every finding.")] = False,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Report which indices the data support, what looks wrong, and what would stop a run. Writes nothing."""
    from index_pipeline.ingest.source import choose_folder, read_source
    from index_pipeline.marketdata.quality import inspect
    from index_pipeline.review.coverage import coverage
    from index_pipeline.review.decisions import faulty_decisions
    from index_pipeline.review.strays import unloaded_in, unused_inputs
    from index_pipeline.rulebooks.catalogue import load_catalogue
    from index_pipeline.stages.dry_run import failures_of_a_run

    at = Home.at(home)
    catalogue, source, options = (
        load_catalogue(at.rulebooks),
        choose_folder(at, folder),
        reading(at, date_order, decimal),
    )
    problems = [str(mistake) for mistake in catalogue.broken.values()]
    try:
        data = read_source(at, source, options)
    except IndexPipelineError as error:
        raise IndexPipelineError("\n".join([str(error), *problems])) from None
    rulebooks = list(catalogue.rulebooks.values())
    sizes = ", ".join(f"{len(frame):,} {name}" for name, frame in data.tables.items() if len(frame))
    say(f"{source or 'The simulated demo market'}: {sizes}, to {data.newest}.\n")

    covered, findings = coverage(data, rulebooks), inspect(data, catalogue.markets)
    _print_coverage(covered)
    warnings = [n.text for found in covered for n in found.notes if n.kind == "warning" and "closed days" not in n.text]
    remarks = [*(c.problem for c in covered if c.problem), *warnings, *data.remarks, *unused_inputs(data, catalogue)]
    for line in dict.fromkeys(remarks):
        say(line)
    _print_findings(findings, every=every)
    _print_doubts(covered, every=every)

    problems += faulty_decisions(data, rulebooks, unloaded_in(at, catalogue, data)).values()
    if any(finding.blocks for finding in findings) or any(found.is_fault for found in covered):
        problems.append("These data would stop a run. The reasons are above.")
    elif all(found.problem for found in covered):
        problems.append("These data support no index yet. The lines above say what each one lacks.")
    stopped = failures_of_a_run(at, catalogue, source, options, is_given=folder is not None)
    problems += [text for found in covered for text in found.impossible] if stopped is None else stopped
    if problems := [text for text in dict.fromkeys(problems) if text not in remarks]:
        raise IndexPipelineError("\n".join(problems))
    say("\nNothing blocks a run.")
