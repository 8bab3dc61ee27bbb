"""The tables and figures of the paper's supplement that can be reproduced, by name."""

from collections.abc import Iterable

from degrade_env.paper import battery, tire
from degrade_env.paper.item import Job, Reproduction
from degrade_env.support import checks
from degrade_env.support.parallel.workers import workers
from degrade_env.support.progress import Progress, silent

# The paper has two examples, tires and batteries. Each item is a function of a `Job`, which only
# holds the seed, `quick` and `progress`, and has nothing to do with the count of processes, `jobs`.
_TIRE = {
    "table-s1": tire.table_s1,
    "table-s2": tire.table_s2,
    "table-s3": tire.table_s3,
    "table-s4": tire.table_s4,
    "figure-s1": tire.figure_s1,
    "figure-s2": tire.figure_s2,
    # The chance that both tires are past 0.8 M when they are replaced.
    "probability": tire.probability,
    # The share of cycles with exactly one reallocation, at each correlation.
    "ratios": tire.ratios,
}
_BATTERY = {"figure-s3": battery.figure_s3, "figure-s4": battery.figure_s4}
ITEMS = _TIRE | _BATTERY
_GROUPS = {"tire": list(_TIRE), "battery": list(_BATTERY)}


def reproduce(
    item: str,
    *,
    quick: bool = False,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress = silent,
) -> Reproduction:
    """Compute one of the paper's results, such as "table-s2" or "figure-s4".

    The result's `table` has our numbers, beside any that the paper printed. `quick` gives the
    figures fewer points and smaller budgets: enough to show that the code runs, and not to draw
    conclusions from.

    Args:
        item: the result's name.
        quick: trade accuracy for time.
        seed: the same seed gives the same result.
        jobs: processes to work in. The default is one for each core.
        progress: called now and then with the work done and the whole of it.
    """
    compute = ITEMS[checks.one_of("item", item, ITEMS)]
    with workers(jobs):
        return compute(Job(checks.count("seed", seed, minimum=0), quick, progress))


def item_names(asked: Iterable[str]) -> list[str]:
    """The items asked for, each once.

    "tire" or "battery" stands for all the items of that example, and an empty list for every item.
    """
    items = []
    for typed in asked:
        # "Table-S.1" means "table-s1".
        name = checks.one_of("item", typed.lower().replace(".", ""), ITEMS | _GROUPS)
        items += _GROUPS.get(name, [name])
    if not items:
        return list(ITEMS)
    return list(dict.fromkeys(items))
