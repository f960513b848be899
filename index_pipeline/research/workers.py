"""Spreading variants over the local cores or a Dask cluster. A worker gets the study once, and no store."""

import multiprocessing
import os
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from index_pipeline.errors import IndexPipelineError
from index_pipeline.research.variants import Changes, Evaluator, Measured, Study, depth_of

Chunk = list[tuple[int, Changes]]
Results = list[tuple[int, Measured]]

_LARGEST_CHUNK = 18
_EVALUATORS: dict[str, tuple[Evaluator, threading.Lock]] = {}


def start_worker(token: str, study: Study) -> None:
    # A forked worker already has it, with everything that the parent has calculated.
    if token not in _EVALUATORS:
        _EVALUATORS[token] = Evaluator(study), threading.Lock()


def stop_worker(token: str) -> None:
    _EVALUATORS.pop(token, None)


def work(token: str, chunk: Chunk) -> Results:
    evaluator, lock = _EVALUATORS[token]
    with lock:
        return [(position, evaluator.measure(changes)) for position, changes in chunk]


def lost(chunk: Chunk, error: BaseException | None) -> Results:
    return [(position, Measured({}, f"its worker failed: {error!r}")) for position, _ in chunk]


def _chunks(study: Study, variants: Sequence[Changes]) -> list[Chunk]:
    """Variants that share their lower stages come together."""
    rulebook = study.catalogue.rulebooks[study.rulebook]
    names = sorted(variants[0], key=lambda name: depth_of(rulebook, name))
    ordered = sorted(enumerate(variants), key=lambda variant: [repr(variant[1][name]) for name in names])
    size = max(1, min(_LARGEST_CHUNK, len(ordered) // 8))
    return [ordered[start : start + size] for start in range(0, len(ordered), size)]


def _locally(token: str, study: Study, chunks: list[Chunk], workers: int) -> Iterator[Results]:
    start_worker(token, study)
    try:
        yield work(token, chunks[0])
        if workers == 1 or len(chunks) < 3:
            yield from (work(token, chunk) for chunk in chunks[1:])
            return
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        with ProcessPoolExecutor(workers, context, start_worker, (token, study)) as pool:
            futures = {pool.submit(work, token, chunk): chunk for chunk in chunks[1:]}
            try:
                for future in as_completed(futures):
                    # One killed process takes the whole pool with it. This one then does the rest.
                    broken = isinstance(future.exception(), BrokenProcessPool)
                    yield work(token, futures[future]) if broken else future.result()
            finally:
                pool.shutdown(cancel_futures=True)
    finally:
        stop_worker(token)


def evaluate(
    study: Study,
    variants: Sequence[Changes],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int], None] = lambda _: None,
) -> list[Measured]:
    """In the order of `variants`. `progress` gets the number that are done."""
    token, chunks = uuid.uuid4().hex, _chunks(study, variants)
    if scheduler is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        batches = _locally(token, study, chunks, min(workers or cores, len(chunks)))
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
