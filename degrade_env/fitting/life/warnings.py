"""What a log shows of ageing, of parts that differ and of changes of pace, in plain words.

Ages are scaled so that the oldest in the log is about 1, and "a life" below is that span.
"""

from collections.abc import Iterator

import numpy as np

from degrade_env.fitting.life.forms import KNOTS, LINE
from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.pace import Change
from degrade_env.fitting.life.result import LifeModel
from degrade_env.logs.prepared import Prepared
from degrade_env.model.units import Wording

# A pace is said to turn if both ends of a life differ from its trough or peak by more than this
# ratio. By judgement; it affects only wording.
_TURN = 1.4


def changed_pace(lives: Lives, change: Change, log: Prepared) -> str:
    """The warning that one part's pace has changed."""
    names = log.part_names()
    words = Wording(log.units)
    # This is the last reading at the old pace. Its "row" is where it stands in the user's log.
    reading = lives.table.iloc[change.reading]
    way = "faster" if change.after > change.before else "more slowly"
    return (
        f"{names[reading['track']]} has changed its pace. Since row {reading['row']} it wears "
        f"{way}, at {words.paces(change.after, 'against', change.before)} before, and other parts "
        "did not change at that wear. Look for a cause, such as misalignment or damage."
    )


def findings(best: LifeModel, chosen: LifeModel) -> Iterator[str]:
    """A warning if parts age, and one if their factors vary.

    `best` is the model that the log calls for, and `chosen` the one that is used. They differ if
    the user asked for another form of ageing. The form `LINE` is no ageing at all. A model's
    `variation` is that of the parts' factors, and is 0 if they are alike.
    """
    if best.form != LINE.name:
        if chosen.form == best.form:
            yield f"{_course(best)}. The fit allows for that."
        else:
            advice = f"give --ageing {best.form}"
            yield f"{_course(best)}. The fit does not fully allow for that: {advice}."
    if chosen.variation:
        yield (
            f"parts in one slot wear at different rates, by about {chosen.variation:.0%}, so each "
            "part's own readings matter. The fit allows for that."
        )


def _course(model: LifeModel) -> str:
    """How the pace goes over a life: down and up, up and down, or one way."""
    # The `KNOTS` cut a life into twelve stretches. These are their paces, over the mean pace.
    paces = model.relative_paces()
    # Each end is the mean of two stretches, which is steadier than one: the first 7% of a life, and
    # the last 20%. A turn is looked for in all but the outermost stretches.
    first = paces[:2].mean()
    last = paces[-2:].mean()
    slowest = paces[1:-1].min()
    fastest = paces[1:-1].max()
    if min(first, last) > _TURN * slowest:
        return (
            f"wear runs in, settles, and then speeds up with age, to {last / slowest:.2g} times "
            "its settled pace, so a constant rate understates the risk of an old part"
        )
    if fastest > _TURN * max(first, last):
        return (
            f"wear gathers pace, and then slows down with age, to {last / fastest:.2g} of its "
            "fastest, so no constant rate suits both young and old parts"
        )
    # The first four stretches are the first fifth of a life.
    early = np.average(paces[:4], weights=np.diff(KNOTS)[:4])
    course = "speeds up" if last > early else "slows down"
    misstates = "understates" if last > early else "overstates"
    return (
        f"wear {course} with age, to {last / early:.3g} times its early pace, so a constant rate "
        f"{misstates} the risk of an old part"
    )
