"""The step of a family's strategies and sub-indices."""

from collections.abc import Collection, Mapping, Sequence

import dagster as dg

from index_pipeline.assets.figures import Figures, index_figures
from index_pipeline.assets.specs import TYPED, Graph, dagster_name
from index_pipeline.assets.step import step
from index_pipeline.resources.pipeline import Pipeline
from index_pipeline.review.checks import PANDERA
from index_pipeline.rulebooks.families import Family
from index_pipeline.stages import files
from index_pipeline.stages.run import Made, Run, StepResult
from index_pipeline.stages.sub_indices import asset_parts, check_stored_sub_indices, make_sub_indices, stage_name

NODE_CHECKS = f"{TYPED}, no missing day, parts that sum to the change, the invariants of each kind of node."
_DAYS = "SELECT part, date, round(level, 6) AS level, level AS unrounded FROM days WHERE NOT isnan(level)"


def sub_indices_step(graph: Graph, family: Family, specs: Sequence[dg.AssetSpec], priority: int) -> dg.AssetsDefinition:
    def make(pipeline: Pipeline, selected: Collection[str]) -> StepResult:
        run = pipeline.run
        going_on = run.to_publish(family.rulebooks)
        return run.attempt(lambda: make_sub_indices(run, family, selected, going_on), going_on)

    def figures(run: Run, made: Mapping[str, Made], years: Sequence[str]) -> Figures:
        if made:
            with files.reading(run.writes_to, stage_name(family)) as connection:
                yield from index_figures(connection, _DAYS, asset_parts(run, family), made, years)

    return step(
        dagster_name(stage_name(family)),
        graph,
        specs,
        [graph.check(PANDERA, name, NODE_CHECKS) for name in family.checked_sub_indices],
        make=make,
        check_stored=lambda run, _: check_stored_sub_indices(run, family),
        figures_of=figures,
        priority=priority,
    )
