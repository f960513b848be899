"""Calculating variants of a rulebook on an existing Dask cluster."""

from collections.abc import Iterator
from typing import Any

from distributed import Client, WorkerPlugin, as_completed

from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.research.variants import Study
from index_pipeline.research.workers import Chunk, Results, lost, start_worker, stop_worker, work
from index_pipeline.version import code_version

_WAIT_SECONDS = 15


class _StudyPlugin(WorkerPlugin):
    """A Dask plug-in that gives every worker the study's data and rulebooks, including workers that start later."""

    def __init__(self, token: str, study: Study) -> None:
        self.token, self.study = token, study

    def setup(self, worker: Any) -> None:
        start_worker(self.token, self.study)

    def teardown(self, worker: Any) -> None:
        stop_worker(self.token)


def _require_same_code(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        versions = set(client.run(code_version).values())
    except TimeoutError:
        raise IndexPipelineError(f"The Dask cluster at {address} has no workers. Start one.") from None
    except ImportError:
        versions = {"none"}
    if other := versions - {code_version()}:
        raise IndexPipelineError(
            f"Workers at {address} have index-pipeline {', '.join(other)}, and this is {code_version()}. "
            "Install the same build on them."
        )


def on_cluster(address: str, token: str, study: Study, chunks: list[Chunk]) -> Iterator[Results]:
    try:
        client = Client(address, timeout=_WAIT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise IndexPipelineError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        _require_same_code(client, address)
        client.register_plugin(_StudyPlugin(token, study), name=token)
        try:
            futures = {client.submit(work, token, chunk, pure=False, retries=2): chunk for chunk in chunks}
            for future in as_completed(futures, loop=client.loop):
                yield (future.result() if future.status == "finished" else lost(futures[future], future.exception()))
        finally:
            client.unregister_worker_plugin(token)
