"""Worker processes that calculate variants. Each receives the data and rulebooks once, and never opens the store."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from index_pipeline.research.variants import Changes, Evaluator, Measured, Study

Chunk = list[tuple[int, Changes]]
Results = list[tuple[int, Measured]]

_EVALUATORS: dict[str, tuple[Evaluator, threading.Lock]] = {}


def start_worker(token: str, study: Study) -> None:
    # A forked worker already has it, with everything that the parent has calculated.
    if token not in _EVALUATORS:
        _EVALUATORS[token] = Evaluator(study), threading.Lock()


def _start_process(token: str, study: Study) -> None:
    # Ctrl-C reaches every process of the terminal, and the parent ends this one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    start_worker(token, study)


def stop_worker(token: str) -> None:
    _EVALUATORS.pop(token, None)


def work(token: str, chunk: Chunk) -> Results:
    evaluator, lock = _EVALUATORS[token]
    with lock:
        return [(position, evaluator.measure(changes)) for position, changes in chunk]


def lost(chunk: Chunk, error: BaseException | None) -> Results:
    return [(position, Measured({}, f"its worker failed: {error!r}")) for position, _ in chunk]


def on_local_cores(token: str, study: Study, chunks: list[Chunk], workers: int) -> Iterator[Results]:
    start_worker(token, study)
    try:
        yield work(token, chunks[0])
        if workers == 1 or len(chunks) < 3:
            yield from (work(token, chunk) for chunk in chunks[1:])
            return
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        with ProcessPoolExecutor(workers, context, _start_process, (token, study)) as pool:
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
