"""Spreading variants over the local cores or a Dask cluster."""

import os
import uuid
from collections.abc import Callable, Sequence

from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.research.variants import Changes, Measured, Study, depth_of
from index_pipeline.research.workers import Chunk, on_local_cores

_LARGEST_CHUNK = 18


def _chunks(study: Study, variants: Sequence[Changes]) -> list[Chunk]:
    """Split the variants into batches for the workers, keeping together variants that can share their lower stages."""
    rulebook = study.catalogue.rulebooks[study.rulebook]
    names = sorted(variants[0], key=lambda name: depth_of(rulebook, name))
    ordered = sorted(enumerate(variants), key=lambda variant: [repr(variant[1][name]) for name in names])
    size = max(1, min(_LARGEST_CHUNK, len(ordered) // 8))
    return [ordered[start : start + size] for start in range(0, len(ordered), size)]


def evaluate(
    study: Study,
    variants: Sequence[Changes],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int], None] = lambda _: None,
) -> list[Measured]:
    """Calculate each variant of a rulebook, and return their statistics or fit in the order of `variants`.

    `progress` is called with the number of variants that are done.
    """
    token, chunks = uuid.uuid4().hex, _chunks(study, variants)
    if scheduler is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        batches = on_local_cores(token, study, chunks, min(workers or cores, len(chunks)))
    else:
        try:
            from index_pipeline.research.cluster import on_cluster
        except ImportError:
            raise IndexPipelineError('--scheduler needs Dask. In a clone, run pip install ".[dask]".') from None
        batches = on_cluster(scheduler, token, study, chunks)
    done: dict[int, Measured] = {}
    for results in batches:
        done.update(results)
        progress(len(done))
    return [done[position] for position in range(len(variants))]
