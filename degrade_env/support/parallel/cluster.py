"""Running jobs on a Dask cluster, whatever becomes of its workers.

Each job is pinned to one worker, and a worker has one at a time. So when a worker goes, it is
known which job it had. Left to itself, the scheduler would hand a job that kills its process to
one worker after another, and then wait for ever for a new one.
"""

import collections
import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import cloudpickle
import distributed

from degrade_env.support.checks import InputError

Key = TypeVar("Key")

# These waits are round numbers, chosen by judgement. Longer ones bear with a slower cluster, and
# take longer to report a dead one.
_CONNECT_SECONDS = 10  # To connect, and to fetch a result that is ready.
_ANSWER_SECONDS = 60  # For the scheduler to list its workers.
_POLL_SECONDS = 0.5
# The wait for a worker if there is none. It is long enough for Dask to restart one that died.
WORKER_SECONDS = 20
# How often a job may see its worker die. The first time may have had another cause, such as a lost
# machine.
_TRIES = 2


class Cluster:
    """A connection to the Dask scheduler at an address."""

    def __init__(self, address: str) -> None:
        self._address = address
        try:
            self.client = distributed.Client(address, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None

    def finish(
        self, jobs: Mapping[Key, Callable[[], Any]], on_death: Callable[[Key], Any] | None
    ) -> Iterator[tuple[Key, Any]]:
        """Each job's key and result as it ends. An exception in a job is raised here.

        If a job keeps killing its worker, `on_death(key)` stands in for its result. Without
        `on_death`, that is an error.
        """
        waiting = collections.deque(jobs)
        deaths = collections.Counter[Key]()
        # By a worker's address, the key and the future of its job.
        running: dict[str, tuple[Key, Any]] = {}
        while waiting or running:
            workers = self._workers(patience=0 if running else WORKER_SECONDS)
            if not (workers or running):
                break
            for worker, (key, future) in list(running.items()):
                if outcome := self._outcome(future):
                    del running[worker]
                    yield key, outcome[0]
                elif worker not in workers or future.status in ("error", "cancelled"):
                    # `_outcome` raises a job's own error, so this one is taken for a lost worker.
                    del running[worker]
                    future.cancel()
                    deaths[key] += 1
                    if deaths[key] < _TRIES:
                        # Last in line, so that the others are done before it can kill again.
                        waiting.append(key)
                    else:
                        yield key, self._died(key, on_death)
            free = [worker for worker in self._workers(patience=0) if worker not in running]
            for worker in free[: len(waiting)]:
                key = waiting.popleft()
                running[worker] = key, self._submit(jobs[key], worker)
            self._wait([future for _, future in running.values()])
        # Jobs are left only if no worker is. One that has seen a worker die gets no second try.
        yield from ((key, self._died(key, on_death)) for key in waiting if deaths[key])
        if untried := sum(not deaths[key] for key in waiting):
            cause = f"; {deaths.total()} died at work" if deaths else ""
            raise InputError(
                f"the cluster at {self._address} has had no worker for {WORKER_SECONDS} seconds"
                f"{cause}. Start one with `dask worker {self._address}`, and run this again for "
                f"the {untried} jobs that are left"
            )

    def _submit(self, job: Callable[[], Any], worker: str) -> Any:
        # As bytes, so that the scheduler needs none of the user's code. With `pure=False`, Dask
        # runs a job again and does not take it for an earlier one with the same bytes.
        return self.client.submit(_run, cloudpickle.dumps(job), workers=[worker], pure=False)

    def _workers(self, patience: float) -> list[str]:
        """The workers' addresses, after waiting up to `patience` seconds for there to be any."""
        deadline = time.monotonic() + patience
        while True:
            try:
                workers = list(self.client.nthreads(callback_timeout=_ANSWER_SECONDS))
            except (OSError, RuntimeError, AttributeError, distributed.CancelledError) as error:
                raise InputError(f"the Dask scheduler at {self._address} has gone") from error
            if workers or time.monotonic() >= deadline:
                return workers
            time.sleep(_POLL_SECONDS)

    def _outcome(self, future: Any) -> list[Any]:
        """The result in a list, as it may be None. The list is empty if it is not ready or lost."""
        if future.done():
            lost: tuple[type[BaseException], ...]
            lost = distributed.KilledWorker, distributed.CancelledError
            # Only a finished job's result can be slow to fetch. A failed job's timeout is its own.
            if future.status != "error":
                lost += (TimeoutError,)
            with contextlib.suppress(*lost):
                return [future.result(timeout=_CONNECT_SECONDS)]
        return []

    def _wait(self, futures: list[Any]) -> None:
        if futures:
            with contextlib.suppress(TimeoutError, distributed.CancelledError):
                distributed.wait(futures, _POLL_SECONDS, return_when="FIRST_COMPLETED")

    def _died(self, key: Key, on_death: Callable[[Key], Any] | None) -> Any:
        if on_death is None:
            raise InputError(f"a worker of the cluster died at work on {key!r}; see its log")
        return on_death(key)


def _run(pickled: bytes) -> Any:
    try:
        job = cloudpickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        raise InputError(f"a worker lacks some code ({error}); install it on every one") from None
    return job()
