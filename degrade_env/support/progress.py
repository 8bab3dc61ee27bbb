"""The callback by which long work reports its progress to whoever shows it."""

from collections.abc import Callable

# Called with the work done so far and the whole of it, in any one unit.
Progress = Callable[[float, float], None]


def silent(done: float, total: float) -> None:
    """The default: report to no one."""


def progress_of_task(progress: Progress, index: int, parts: int) -> Progress:
    """The progress of one of several equal parts, as progress of the whole."""
    return lambda done, total: progress(index + done / total, parts)


def open_ended(progress: Progress, index: int) -> Progress:
    """The progress of one of an unknown number of parts. Each fills half of what is left."""
    left = 0.5**index
    return lambda done, total: progress(1 - left + left * done / total / 2, 1)
