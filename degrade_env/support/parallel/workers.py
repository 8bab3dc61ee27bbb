"""Running jobs in processes on this machine, or on a Dask cluster.

A *job* is a function without arguments. A caller opens `with workers(...)` to choose where jobs
run, and code at any depth within it hands them to `finish` or `in_order`. Outside such a block,
they run one after another in this process.
"""

import contextlib
import functools
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import joblib
from joblib.externals.loky.process_executor import TerminatedWorkerError
from threadpoolctl import threadpool_limits

from degrade_env.support import checks
from degrade_env.support.installation import require_extra
from degrade_env.support.parallel.threads import thread_count
from degrade_env.support.progress import Progress

Key = TypeVar("Key")
Outcome = TypeVar("Outcome")

# The cluster in use, if any; and whether the running code is within a `with workers(...)`.
_CLUSTER: ContextVar[Any] = ContextVar("cluster", default=None)
_IS_OPEN: ContextVar[bool] = ContextVar("is_open", default=False)
# Thread limits and torch's random generator belong to the whole process. A Dask worker runs jobs in
# several threads, so they take turns, lest one change these under another.
_ONE_AT_A_TIME = threading.RLock()


def on_one_thread(work: Callable[..., Outcome], *arguments: Any) -> Outcome:
    """Call `work` with BLAS, OpenMP and torch each held to one thread.

    It then neither oversubscribes the cores, nor rounds its sums differently with their number.
    """
    with _ONE_AT_A_TIME, threadpool_limits(1), contextlib.ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        return work(*arguments)


@contextlib.contextmanager
def workers(jobs: int | None, scheduler: str | None = None) -> Iterator[None]:
    """Where `finish` runs: on `jobs` processes, one for each core by default, or on a cluster.

    Here `jobs` is a count, like joblib's `n_jobs`, and `scheduler` is a Dask scheduler's address.
    If neither is given within another `with workers(...)`, the outer choice stands.
    """
    with contextlib.ExitStack() as stack:
        keeps_outer_workers = _IS_OPEN.get() and jobs is None and scheduler is None
        if not keeps_outer_workers:
            stack.enter_context(_opened(jobs, scheduler))
            token = _IS_OPEN.set(True)
            stack.callback(_IS_OPEN.reset, token)
        yield


@contextlib.contextmanager
def _opened(jobs: int | None, scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        jobs = thread_count(None) if jobs is None else checks.count("jobs", jobs, maximum=1024)
        pool = joblib.parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1)
        with pool, warnings.catch_warnings():
            # Loky, joblib's pool of processes, takes the loading of torch for a memory leak. It
            # restarts the worker between two jobs and warns, but no job is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            yield
        return
    # Dask's package `distributed` is optional, and comes with this library's extra "cluster".
    require_extra("distributed", "cluster")
    from degrade_env.support.parallel.cluster import Cluster

    cluster = Cluster(scheduler)
    with cluster.client, contextlib.ExitStack() as stack:
        token = _CLUSTER.set(cluster)
        stack.callback(_CLUSTER.reset, token)
        yield


def finish(
    jobs: Mapping[Key, Callable[[], Any]], on_death: Callable[[Key], Any] | None = None
) -> Iterator[tuple[Key, Any]]:
    """Each job's key and result as it ends.

    `on_death` is called with the key of a job that kills its process, and gives a result to stand
    for it. Without `on_death`, a death raises an error.
    """
    if cluster := _CLUSTER.get():
        yield from cluster.finish(jobs, on_death)
        return
    waiting = dict(jobs)
    parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1)
    results = parallel(joblib.delayed(_keyed)(key, job) for key, job in jobs.items())
    try:
        for key, result in results:
            del waiting[key]
            yield key, result
    except TerminatedWorkerError:
        if on_death is None:
            raise
        # The pool does not say whose process died. So the unfinished jobs are run again in two
        # halves, and so on, until a job dies alone.
        suspects = list(waiting)
        if len(jobs) == 1:
            yield suspects[0], on_death(suspects[0])
            return
        for half in (suspects[::2], suspects[1::2]):
            yield from finish({key: waiting[key] for key in half}, on_death)
    finally:
        with warnings.catch_warnings():
            # After Ctrl-C, joblib would warn of the jobs that it cancels.
            warnings.simplefilter("ignore", UserWarning)
            results.close()


def in_order(jobs: Sequence[Callable[[], Outcome]], progress: Progress) -> list[Outcome]:
    """The jobs' results in the jobs' order, each worked out on one thread."""
    numbered = {index: functools.partial(on_one_thread, job) for index, job in enumerate(jobs)}
    results = {}
    for index, result in finish(numbered):
        results[index] = result
        progress(len(results), len(jobs))
    return [results[index] for index in numbered]


def _keyed(key: Key, job: Callable[[], Any]) -> tuple[Key, Any]:
    return key, job()
