"""Drawing anew what an agent cannot see, from its posterior given the observations so far.

A planner that rolled out from the true state would know more than any policy can. So an environment
can redraw that state when it restores a snapshot. In turn:

1. Hidden rates are drawn from their normal posterior, kept positive.
2. Each part's Kalman estimate is moved to those rates, by its *sensitivities*: the derivatives of
   its wear, factor and age with respect to the slots' drifts (`rate_filter.py`).
3. Its factor f is drawn from the lognormal that has the estimate's mean and variance.
4. Its wear x is drawn from the normal with the estimate's linear regression of x on f, and again
   with a new f while it would show as a failure.

The estimates hold two moments, and take the slots' noise to be independent. So the draws are as
approximate as the filters are.

`engine.posterior` is None with known rates. With hidden ones it is conjugate if the increments are
seen exactly, and otherwise a `RateFilter`. All that a part carries is in `block.parts`, as
[column, slot, copy], where a *column* is one quantity, such as its true wear.
"""

import numpy as np

from degrade_env.model.laws import law_of
from degrade_env.model.system import System
from degrade_env.model.wear import tracker
from degrade_env.model.wear.belief import draw_drifts, make_learner
from degrade_env.model.wear.estimate import Estimate
from degrade_env.simulation.engine import Engine
from degrade_env.simulation.snapshots import Snapshot
from degrade_env.simulation.stages.rate_filter import RateFilter
from degrade_env.support.arrays import Floats, Integers

# An estimate's mean is under the failure level, so a draw is too with a chance of about a half or
# more. This many draws leave about one part in a million, at worst, to be clipped.
_MOST_DRAWS = 20
# A linear filter can put a factor at or under 0, which no lognormal has as its mean. So the mean
# is at least this.
_LEAST_FACTOR = 0.02


def resample(
    engine: Engine, copies: Integers, snapshot: Snapshot, rng: np.random.Generator
) -> None:
    """Redraw these copies, into which `snapshot` has just been loaded."""
    block = engine.block
    system = engine.system
    if engine.posterior:
        # A snapshot of one copy gives them all the same posterior, so they are drawn together.
        # `failed` has an entry for each copy, so its length counts them.
        is_shared = len(snapshot["failed"]) == 1
        for alike in [copies] if is_shared else copies[:, None]:
            # A `learner` holds a belief about the rates, in the form from which drifts are drawn.
            learner = make_learner(system, engine.belief(int(alike[0])))
            assert learner is not None
            block.drift[:, alike] = draw_drifts(rng, learner, len(alike)).T
    learns_by_filter = isinstance(engine.posterior, RateFilter)
    # Parts are hidden by reading errors, by factors that differ, or by paid inspection.
    if not (engine.dynamics.hides_parts or learns_by_filter):
        return

    # The trackers' columns come from the snapshot, since this engine may keep none of its own.
    saved = snapshot["parts"][block.filter_column :][: tracker.COLUMNS]
    columns = np.broadcast_to(saved, (tracker.COLUMNS, system.size, len(copies))).copy()
    if isinstance(engine.posterior, RateFilter):
        _move_to_drawn_rates(columns, engine.posterior, copies)
    known = tracker.from_columns(columns, system.part_variation)
    factors, wear = _draw_working_parts(system, known, rng)

    # The true wear has a column of its own only where it can differ from the reading.
    if block.wear_column:
        # A failed part is announced, so its wear is no secret.
        has_failed = block.wear[:, copies] >= system.failure_level
        block.wear[:, copies] = np.where(has_failed, block.wear[:, copies], wear)
    if system.part_variation:
        # A new part has the factor 0 until its first interval draws one.
        is_new = block.factors[:, copies] == 0
        block.factors[:, copies] = np.where(is_new, 0.0, factors)
    # Parts have ages if they age or differ, which is when there are `part_fields`. An age is a sum
    # of drifts, and so changes with the drawn rates.
    if system.part_fields and learns_by_filter:
        ages = known.age.clip(0)
        block.true_ages[:, copies] = ages
        block.mean_wear[:, copies] = system.curve.wear_at(ages)


def _move_to_drawn_rates(columns: Floats, rates: RateFilter, copies: Integers) -> None:
    """Turn estimates at the posterior mean of the drifts into estimates at the drawn ones."""
    block = rates.block
    parts = block.parts[..., copies]
    shifts = block.drift[:, copies] - rates.expected[:, copies]
    sensitivities = {
        tracker.WEAR: rates.wear_sensitivity_column,
        tracker.FACTOR: rates.factor_sensitivity_column,
        tracker.AGE: rates.age_sensitivity_column,
    }
    # To save work, the filter cuts the slots into pools, and learns each pool separately. For
    # each kind of estimate, a part has a column of sensitivities for each slot of its pool, from
    # the column `first` on. `first` is 0 for a kind that the system does not need.
    for members in np.split(rates.slots, rates.pool_ends[:-1]):
        for column, first in sensitivities.items():
            if first:
                slopes = parts[first : first + len(members), members]
                # The indices are the member whose drift shifts, the part's slot, and the copy.
                columns[column, members] += np.einsum("msc,mc->sc", slopes, shifts[members])


def _draw_working_parts(
    system: System, known: Estimate, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Factors and wear, as [slot, copy], given that the parts have not failed."""
    level = system.failure_level
    factors, wear = _draw_parts(known, rng)
    for _ in range(_MOST_DRAWS):
        is_impossible = (wear >= level) & (known.wear < level)
        if not is_impossible.any():
            break
        again = Estimate(*(field[is_impossible] for field in known))
        factors[is_impossible], wear[is_impossible] = _draw_parts(again, rng)
    # Wear can be negative only under a law that has negative increments.
    least = 0.0 if law_of(system.law).only_grows else -np.inf
    return factors, wear.clip(least, np.nextafter(level, 0))


def _draw_parts(known: Estimate, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Steps 3 and 4: one draw of the factors and the wear, with no regard to failure."""
    factor_normals, wear_normals = rng.standard_normal((2, *np.shape(known.wear)))
    mean_factor = np.maximum(known.factor, _LEAST_FACTOR)
    factor_variance = np.maximum(known.factor_variance, 0.0)
    log_variance = np.log1p(factor_variance / mean_factor**2)
    factors = mean_factor * np.exp(np.sqrt(log_variance) * factor_normals - log_variance / 2)

    slope = known.covariance / np.where(factor_variance > 0, factor_variance, np.inf)
    residual_variance = np.maximum(known.wear_variance - slope * known.covariance, 0.0)
    wear = known.wear + slope * (factors - mean_factor) + np.sqrt(residual_variance) * wear_normals
    return factors, wear
