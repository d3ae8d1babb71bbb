"""Run blocks of work on threads, and show progress."""

import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import joblib
from tqdm import tqdm

from varxl._common import check_count
from varxl._driver.blas import blas_threads
from varxl._solvers.interrupt import stop_when

Block = TypeVar("Block")
Result = TypeVar("Result")

_SECONDS_BEFORE_PROGRESS = 2
_has_bar = ContextVar("has_bar", default=False)  # the outermost job shows the only one


def count_threads(n_jobs: int | None) -> int:
    """The threads that `n_jobs` stands for: −1 is one for each core, and there are never more."""
    if n_jobs is None or check_count("n_jobs", n_jobs, -1) == 1:
        return 1
    if n_jobs == 0:
        raise ValueError("n_jobs must be positive, or -1 for all cores; not 0")
    return _cores() if n_jobs == -1 else min(int(n_jobs), _cores())


def map_blocks(
    work: Callable[[Block], Result], blocks: Sequence[Block], threads: int
) -> list[Result]:
    """Apply `work` to each block. An error or Ctrl-C stops the other threads within a second."""
    if threads == 1 or len(blocks) == 1:
        with blas_threads(threads):
            return [work(block) for block in blocks]
    stop = threading.Event()
    pool = ThreadPoolExecutor(threads, "varxl", initializer=stop_when, initargs=(stop,))

    def limited(block: Block) -> Result:
        with blas_threads(1):  # for the libraries whose limit is each thread's own
            return work(block)

    with blas_threads(1):
        try:
            # Later blocks have more rows, so starting with them evens out the finish.
            futures = [pool.submit(limited, block) for block in reversed(blocks)][::-1]
            while True:
                done, pending = wait(futures, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
                if not pending:
                    return [future.result() for future in futures]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def map_workers(
    work: Callable[[Block], Result], items: Sequence[Block], label: str, n_jobs: int | None = None
) -> list[Result]:
    """Apply `work` to each item on joblib's workers, under a progress bar."""
    with progress(len(items), label) as advance:
        return _on_workers(work, items, n_jobs, advance)


def map_anywhere(
    work: Callable[[Block], Result],
    items: Sequence[Block],
    threads: int,
    advance: Callable[[], object],
) -> list[Result]:
    """On joblib's workers, if `parallel_config` has set some up; or else on so many threads."""
    if joblib.effective_n_jobs(None) > 1:
        return _on_workers(work, items, None, advance)
    return map_blocks(lambda item: (work(item), advance())[0], items, threads)


def _on_workers(
    work: Callable[[Block], Result],
    items: Sequence[Block],
    n_jobs: int | None,
    advance: Callable[[], object],
) -> list[Result]:
    def tasks() -> Iterator[object]:  # joblib asks for each as a worker becomes free
        for item in items:
            yield joblib.delayed(work)(item)
            advance()

    return list(joblib.Parallel(n_jobs)(tasks()))


@contextmanager
def progress(total: int, label: str) -> Iterator[Callable[..., object]]:
    """Yield a function to call after each step. A bar appears only if someone is watching."""
    if _has_bar.get() or not _is_watched():
        yield lambda steps=1: None
        return
    token = _has_bar.set(True)
    try:
        with tqdm(total=total, desc=label, delay=_SECONDS_BEFORE_PROGRESS, leave=False) as bar:
            yield bar.update
    finally:
        _has_bar.reset(token)


def _is_watched() -> bool:
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return False
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@cache
def _cores() -> int:
    return int(joblib.cpu_count())
