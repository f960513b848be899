"""The step that calculates, reviews and commits a family's published indices."""

from collections.abc import Collection, Mapping, Sequence

import dagster as dg

from index_pipeline.assets.figures import Figures, index_figures
from index_pipeline.assets.specs import Graph, dagster_name
from index_pipeline.assets.step import step
from index_pipeline.assets.sub_indices import NODE_CHECKS
from index_pipeline.resources.pipeline import Pipeline
from index_pipeline.review.checks import OFFICIAL, PANDERA, UNCHANGED
from index_pipeline.review.holds import NOT_HELD
from index_pipeline.rulebooks.families import Family
from index_pipeline.stages.indices import check_stored_indices, publish_indices, stage_name
from index_pipeline.stages.run import Made, Run, StepResult

# An index has no level before its start date, although it is calculated earlier.
_DAYS = """SELECT "index" AS part, date, coalesce(level, 'NaN') AS level, unrounded, status, exposure, note
    FROM node_days WHERE level IS NOT NULL OR status = 'suspended'"""


def _figures(run: Run, made: Mapping[str, Made], years: Sequence[str]) -> Figures:
    with run.store() as store:
        yield from index_figures(store.connection, _DAYS, {name: name for name in made}, made, years)


def indices_step(graph: Graph, family: Family, specs: Sequence[dg.AssetSpec], priority: int) -> dg.AssetsDefinition:
    def make(pipeline: Pipeline, selected: Collection[str]) -> StepResult:
        # A rulebook's indices go out together, whichever of them is selected.
        run = pipeline.run
        wanted = [
            book
            for book in run.among_its_own(family.rulebooks)
            if any(name in selected for name in family.indices_of(book))
        ]
        return run.attempt(lambda: publish_indices(run, family, wanted), wanted)

    # The variants have no checks of their own, because Dagster would take minutes to log those of a thousand.
    checks = [
        *(graph.check(PANDERA, name, NODE_CHECKS) for name in family.indices_of(family.rulebooks[0])),
        graph.check(UNCHANGED, family.id, "No published level changes, unless it is corrected with a reason."),
        graph.check(NOT_HELD, family.id, "No new day rests on a doubtful input that is not confirmed."),
        graph.check(OFFICIAL, family.id, "Returns agree with official_levels, if those are given."),
    ]
    return step(
        dagster_name(stage_name(family)),
        graph,
        specs,
        checks,
        make=make,
        check_stored=lambda run, names: check_stored_indices(run, family, names),
        figures_of=_figures,
        priority=priority,
    )
