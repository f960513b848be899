"""The step that takes in the data folder. It has an asset for each input table."""

from collections.abc import Collection, Mapping, Sequence

import dagster as dg

from index_pipeline.assets.figures import Figures, table_figures
from index_pipeline.assets.specs import TYPED, Graph
from index_pipeline.assets.step import step
from index_pipeline.ledger.sync import input_target
from index_pipeline.marketdata.tables import INPUT_TABLES
from index_pipeline.resources.pipeline import Pipeline
from index_pipeline.review.checks import INCOMING, PANDERA, PLAUSIBLE, TARGETS, UNITS
from index_pipeline.stages.inputs import INSPECTED, STAGE, check_stored_inputs, take_in_inputs
from index_pipeline.stages.run import Made, Run, StepResult

# The other tables have no years: a contract, a holiday or a decision may bear on any.
BY_YEAR = ("futures_prices", "observations")


def _make(pipeline: Pipeline, selected: Collection[str]) -> StepResult:
    """Take in the whole data folder, whichever input tables are selected.

    Otherwise a price could come in without the committee's decision on it.
    """
    run = pipeline.run
    pipeline.download()
    result = run.attempt(lambda: take_in_inputs(run, pipeline.reading))
    if others := [name for name in result.made if name not in selected and not result.rested]:
        run.listener.tell(f"A folder is taken in whole, so these tables are up to date too: {', '.join(others)}.")
    return result


def _figures(run: Run, made: Mapping[str, Made], years: Sequence[str]) -> Figures:
    with run.store() as store:
        for name in made:
            target = input_target(INPUT_TABLES[name])
            yield name, table_figures(store.connection, target, made[name], years if name in BY_YEAR else ())


def inputs_step(graph: Graph) -> dg.AssetsDefinition:
    specs = [
        graph.table_spec(table, "raw_inputs", [], {"dagster/table_name": f"{name}_versions"}, by_year=name in BY_YEAR)
        for name, table in INPUT_TABLES.items()
    ]
    checks = [graph.check(PANDERA, name, f"{TYPED}, known fields, prices above zero.") for name in INPUT_TABLES]
    for name in INSPECTED:
        checks.append(graph.check(UNITS, name, "No wrong unit, no inverted FX, no shifted dates."))
        checks.append(graph.check(PLAUSIBLE, name, "Spikes, frozen prices, gaps, closed days."))
    checks.append(graph.check(TARGETS, "decisions", "Each decision can have an effect."))
    checks.append(graph.check(INCOMING, "futures_prices", "Every file in incoming/ could be imported."))
    return step(
        STAGE,
        graph,
        specs,
        checks,
        make=_make,
        check_stored=lambda run, _: check_stored_inputs(run),
        figures_of=_figures,
    )
