"""What a log shows of ageing, of parts that differ and of changes of pace, in plain words."""

from collections.abc import Iterator

import numpy as np

from degrade_env.fitting.life.forms import KNOTS, LINE
from degrade_env.fitting.life.lives import Lives
from degrade_env.fitting.life.pace import Change
from degrade_env.fitting.life.result import LifeModel
from degrade_env.logs.prepared import Prepared
from degrade_env.model.units import Wording

# A pace has to change by this factor to be called a turn.
_TURN = 1.4


def changed_pace(lives: Lives, change: Change, log: Prepared) -> str:
    names = log.part_names()
    words = Wording(log.units)
    reading = lives.table.iloc[change.reading]
    way = "faster" if change.after > change.before else "more slowly"
    return (
        f"{names[reading['track']]} has changed its pace. Since row {reading['row']} it wears "
        f"{way}, at {words.paces(change.after, 'against', change.before)} before, and other parts "
        "did not change at that wear. Look for a cause, such as misalignment or damage."
    )


def findings(best: LifeModel, chosen: LifeModel) -> Iterator[str]:
    if best.form != LINE.name:
        yield f"{_course(best)}. " + (
            "The fit allows for that."
            if chosen.form == best.form
            else f"The fit does not fully allow for that: give --ageing {best.form}."
        )
    if chosen.variation:
        yield (
            f"parts in one slot wear at different rates, by about {chosen.variation:.0%}, so each "
            "part's own readings matter. The fit allows for that."
        )


def _course(model: LifeModel) -> str:
    _, pace = model.slopes()
    first = pace[:2].mean()
    last = pace[-2:].mean()
    least = pace[1:-1].min()
    most = pace[1:-1].max()
    if min(first, last) > _TURN * least:
        return (
            f"wear runs in, settles, and then speeds up with age, to {last / least:.2g} times its "
            "settled pace, so a constant rate understates the risk of an old part"
        )
    if most > _TURN * max(first, last):
        course = (
            f"wear gathers pace, and then slows down with age, to {last / most:.2g} of its fastest"
        )
        return f"{course}, so no constant rate suits both young and old parts"
    early = np.average(pace[:4], weights=np.diff(KNOTS)[:4])
    change, error = ("speeds up", "understates") if last > early else ("slows down", "overstates")
    course = f"wear {change} with age, to {last / early:.3g} times its early pace"
    return f"{course}, so a constant rate {error} the risk of an old part"
