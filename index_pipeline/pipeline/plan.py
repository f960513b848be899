"""What a run launched from the command line or the daily close will cover."""

from datetime import date

from index_pipeline.arrays import Day
from index_pipeline.calculation.aligned_inputs import first_input, require_inputs
from index_pipeline.errors import IndexPipelineError, MissingInputsError
from index_pipeline.pipeline.outcomes import Outcome
from index_pipeline.pipeline.run import Run
from index_pipeline.rulebooks.rulebook import Rulebook


def calculable(run: Run) -> list[Rulebook]:
    """The chosen rulebooks whose inputs are there. The others get their outcome now."""
    data, ready = run.source_data, []
    for rulebook in run.rulebooks:
        try:
            require_inputs(rulebook, data)
            ready.append(rulebook)
        except MissingInputsError as error:
            run.outcomes[rulebook.id] = Outcome("skipped" if run.may_skip(rulebook) else "failed", str(error))
    run.rulebooks = ready
    return ready


def _year(day: Day) -> int:
    return int(str(day)[:4])


def years_to_materialise(
    run: Run, rulebooks: list[Rulebook], start: date | None, low: int, high: int
) -> tuple[int, int]:
    """From `start`, or from the first year that is missing if that is earlier, to the end of the history."""
    data, to = run.source_data, run.request.to
    if start and to is not None and str(start) > str(to):
        raise IndexPipelineError(f"--from {start} is after --to {to}. Swap them.")
    if start and str(start) > str(data.newest + 7):
        raise IndexPipelineError(f"--from {start} is after the market data end, on {data.newest}.")
    open_from = []
    for rulebook in rulebooks:
        last = run.publisher.before.get(rulebook.id)
        open_from.append(last.last_day.year if last else _year(first_input(rulebook, data)))
    first = min(open_from)
    if start and start.year > first:
        run.remarks.append(f"A level depends on all earlier ones, so the days from {first} are filled too.")
    elif start:
        first = start.year
    last_year = max(_year(run.span(rulebook).horizon(data)) for rulebook in rulebooks)
    last_year = min(max(last_year, low), high)
    return min(max(first, low), last_year), last_year
