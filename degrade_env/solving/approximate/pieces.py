"""Sharing short, numbered pieces of work among threads."""

from collections.abc import Callable
from typing import TypeVar

from degrade_env.support.arrays import Flags
from degrade_env.support.parallel.threads import run_in_threads
from degrade_env.support.progress import Progress

Result = TypeVar("Result")


def map_pieces(
    work: Callable[[int], Result], count: int, threads: int, progress: Progress
) -> list[Result]:
    """The results of `work(0)` to `work(count - 1)`, in order."""
    # The first piece compiles, here in the thread that Ctrl-C can reach.
    results = {0: work(0)}

    # A thread's job is a range, here of one piece. It is too short to need the flag that stops it.
    def run(piece: range, _: Flags) -> None:
        results[piece.start] = work(piece.start)

    later_pieces = [range(piece, piece + 1) for piece in range(1, count)]
    run_in_threads(run, later_pieces, threads, progress)
    return [results[piece] for piece in range(count)]
