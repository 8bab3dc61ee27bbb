"""Compiled work on several threads, stoppable by Ctrl-C."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from degrade_env.support import checks
from degrade_env.support.arrays import Flags
from degrade_env.support.progress import Progress


def thread_count(threads: int | None) -> int:
    """The number asked for; or NUMBA_NUM_THREADS, which joblib sets in workers; or every core."""
    if threads is not None:
        return checks.count("threads", threads, maximum=1024)
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    if limit.isdigit():
        return max(1, int(limit))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_in_threads(
    work: Callable[[range, Flags], None], chunks: Sequence[range], threads: int, progress: Progress
) -> None:
    """Do every chunk. Only the main thread sees signals, so the work gets a flag to watch."""
    cancelled = np.zeros(1, np.bool_)
    if threads == 1:
        for done, chunk in enumerate(chunks, start=1):
            work(chunk, cancelled)
            progress(done, len(chunks))
        return
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(work, chunk, cancelled) for chunk in chunks]
        for done, future in enumerate(futures, start=1):
            future.result()
            progress(done, len(futures))
    finally:
        cancelled[0] = True
        pool.shutdown(cancel_futures=True)
