"""The raw inputs: read, checked and staged."""

import hashlib

from index_pipeline.calculation.needs import observed_ids
from index_pipeline.calculation.schemas import schema
from index_pipeline.marketdata.quality import inspect
from index_pipeline.marketdata.tables import INPUT_TABLES, OFFICIAL_LEVELS
from index_pipeline.pipeline.run import INPUTS, Run
from index_pipeline.pipeline.step import Check, Step, Written, pandera_check, size_of
from index_pipeline.pipeline.strays import stray_decisions, unused_inputs
from index_pipeline.version import code_version

INSPECTED = ("futures_prices", "observations")
UNITS, PLAUSIBLE = "units", "plausible_values"
TARGETS = "known_targets"


def take_in(run: Run) -> Step:
    data = run.source_data
    parts = [(table, "true", data.tables[name]) for name, table in INPUT_TABLES.items()]
    batch = run.stages.prepare(INPUTS, INPUTS, code_version(), parts)
    for name, table in INPUT_TABLES.items():
        yield pandera_check(name, [part for part in batch.changed if part.table is table], schema)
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

    # No calculation reads the official levels, so new ones leave the other stages valid.
    read = {name: digests for name, digests in batch.digests.items() if name != OFFICIAL_LEVELS.name}
    digest = hashlib.sha256(repr((read, data.simulated)).encode()).hexdigest()[:16]
    run.stages.write(batch, {"source": str(run.folder or ""), "digest": digest})
    for name in INPUT_TABLES:
        yield Written(name, size_of(data.tables[name]) | {"source": str(run.folder or "simulated demo market")})
