"""The raw inputs: read, checked and staged."""

import hashlib

from index_pipeline.calculation.needs import observed_ids
from index_pipeline.calculation.schemas import schema
from index_pipeline.marketdata.quality import inspect
from index_pipeline.marketdata.tables import INPUT_TABLES, OFFICIAL_LEVELS
from index_pipeline.pipeline.run import INPUTS, Run
from index_pipeline.pipeline.step import Check, Step, Written, pandera_check, size_of
from index_pipeline.pipeline.strays import stray_decisions, unused_inputs

INSPECTED = ("futures_prices", "observations")
UNITS, PLAUSIBLE = "units", "plausible_values"
TARGETS = "known_targets"


def take_in(run: Run) -> Step:
    data = run.source_data
    for name, table in INPUT_TABLES.items():
        yield pandera_check(name, {name: data.tables[name]}, {name: schema(table)})
    used = set().union(*map(observed_ids, run.rulebooks))
    markets = {name: market for rulebook in run.rulebooks for name, market in rulebook.known_markets.items()}
    findings = [finding for finding in inspect(data, markets) if finding.id in used]
    for name in INSPECTED:
        own = [finding for finding in findings if finding.table == name]
        yield Check(name, UNITS, [finding.text for finding in own if finding.blocks])
        yield Check(name, PLAUSIBLE, [finding.text for finding in own if not finding.blocks], blocking=False)
    yield Check("decisions", TARGETS, stray_decisions(data, run.catalogue))
    run.remarks += [*data.remarks, *unused_inputs(data, run.catalogue)]
    if findings:
        run.remarks.append(
            f"{len(findings)} findings in the data look odd but possible: see `index-pipeline check-data`."
        )

    state = {"source": str(run.folder or "")}
    with run.stages.writing(INPUTS, state):
        for name, table in INPUT_TABLES.items():
            run.stages.write(table, data.tables[name])
        digests = [
            run.stages.digest(table) for table in INPUT_TABLES.values() if table is not OFFICIAL_LEVELS
        ]
        state["digest"] = hashlib.sha256(repr((digests, data.simulated)).encode()).hexdigest()[:16]
    for name in INPUT_TABLES:
        yield Written(
            name, size_of(data.tables[name]) | {"source": state["source"] or "simulated demo market"}
        )
