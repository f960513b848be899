"""The delivery to clients: its asset, and the sensor that tries again while a file has not arrived.

A close that lacks one index must still deliver the others, although Dagster runs no step below a failed one. So this
step hangs on no other, and follows the close by its lower priority.
"""

import json
import time
from dataclasses import asdict, dataclass

import dagster as dg

from index_pipeline.assets.daily_close import CLOSE_PRIORITY
from index_pipeline.assets.specs import Graph, table_metadata
from index_pipeline.assets.step import failure
from index_pipeline.close.alerts import Trouble, delivery_to
from index_pipeline.common.terminal import printable
from index_pipeline.delivery.delivering import deliver
from index_pipeline.delivery.outstanding import Outstanding
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import load_settings
from index_pipeline.ledger.opening import open_store
from index_pipeline.marketdata.tables import Column, Table
from index_pipeline.resources.configuration import CLOSE, CLOSE_JOB, DELIVERY, DELIVERY_JOB, DeliveryConfig
from index_pipeline.resources.instance import is_busy_with
from index_pipeline.resources.pipeline import Pipeline
from index_pipeline.rulebooks.identity import digest

_TICK_SECONDS = 15
# The pause before the next attempt doubles from the first of these to the second.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 30.0, 900.0
_RECEIPTS = Table(
    "receipts",
    "The closes' files and the notices of corrections that have reached each target in settings.toml.",
    ("target", "file"),
    {
        "target": Column("name", "Its name under [delivery]"),
        "file": Column("name", "The file's name at the target"),
        "digest": Column("name", "The file's SHA-256"),
        "time": Column("text", "When it arrived, in UTC"),
        "date": Column("date", "The day of the close, or of the notice"),
        "index": Column("name", "Id of the index; empty for a notice", optional=True),
    },
)


def delivery_step(graph: Graph) -> dg.AssetsDefinition:
    spec = dg.AssetSpec(
        graph.key(DELIVERY),
        description=_RECEIPTS.description,
        metadata=table_metadata(_RECEIPTS),
        group_name=CLOSE,
        kinds={"csv"},
        deps=[graph.key(CLOSE)],
    )

    @dg.multi_asset(
        name=DELIVERY,
        specs=[spec],
        # Dagster backfills assets together only if all have a policy.
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys={"pipeline"},
        op_tags={"dagster/priority": CLOSE_PRIORITY - 1},
    )
    def execute(context: dg.AssetExecutionContext, config: DeliveryConfig) -> dg.MaterializeResult[None]:
        pipeline: Pipeline = context.resources.pipeline
        with pipeline.step(context) as run:
            # A server that is slow must not keep other runs from the ledger.
            run.end()
            results = deliver(run.home, run.settings, config.targets, pipeline.first_day_closed)
        for result in results:
            trouble = Trouble("failing", str(result)) if result.problem else None
            pipeline.troubles[delivery_to(result.target)] = trouble
            if not result.problem:
                run.listener.tell(str(result))
        if problems := [str(result) for result in results if result.problem]:
            raise failure([*problems, "The daemon tries again by itself. Without it, run `index-pipeline deliver`."])
        return dg.MaterializeResult(metadata={result.target: printable(str(result)) for result in results})

    return execute


@dataclass
class _Cursor:
    # A digest of what was left to do when it last asked for a delivery, the time of that, and the pause after it.
    left: str = ""
    at: float = 0.0
    pause: float = 0.0


def _left_to_do(home: Home) -> str:
    """Return a digest of the files that have not arrived, and of the settings. It is empty if nothing is left."""
    settings = load_settings(home)
    if not settings.delivery:
        return ""
    with open_store(home, may_be_empty=True) as store:
        outstanding = Outstanding(home, store, settings)
        owed = outstanding.by_target
    outstanding.remember_what_is_settled()
    unserved = {name: own for name, own in owed.items() if own.parcels or own.withheld or own.problem}
    names = [(name, [parcel.name for parcel in own.parcels], own.withheld) for name, own in unserved.items()]
    is_done = not names and outstanding.deliveries.journal.is_empty
    return "" if is_done else digest(names, settings.delivery, settings.mail)


def delivery_sensor(home: Home) -> dg.SensorDefinition:
    @dg.sensor(
        job_name=DELIVERY_JOB, minimum_interval_seconds=_TICK_SECONDS, default_status=dg.DefaultSensorStatus.RUNNING
    )
    def while_files_are_owed(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Starts a delivery while a target lacks a file, with a growing pause between attempts that fail."""
        cursor = _Cursor(**json.loads(context.cursor or "{}"))
        left = _left_to_do(home)
        if not left:
            return dg.SensorResult(skip_reason="No target lacks a file.", cursor="{}")
        if is_busy_with(context, home, [CLOSE_JOB, DELIVERY_JOB]):
            return dg.SensorResult(skip_reason="A run is about to deliver.")
        is_repeated = left == cursor.left
        if is_repeated and time.time() < cursor.at + cursor.pause:
            return dg.SensorResult(skip_reason="The last attempt failed a short while ago.")
        pause = min(2 * cursor.pause, _LONGEST_PAUSE) if is_repeated else _SHORTEST_PAUSE
        return dg.SensorResult([dg.RunRequest()], cursor=json.dumps(asdict(_Cursor(left, time.time(), pause))))

    return while_files_are_owed
