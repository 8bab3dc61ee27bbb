"""What is left: the time to the next reallocation and to the replacement, by simulation."""

from dataclasses import dataclass

import numpy as np

from degrade_env.model.dynamics import REALLOCATE, REPLACE
from degrade_env.model.estimate import Estimate, draw_parts
from degrade_env.model.system import MAX_LIFE, System
from degrade_env.policies.base import Controller
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.support.arrays import Floats

# Futures to simulate: as many as take this many steps of a slot, within these limits.
_WORK, _FEWEST, _MOST = 2e6, 200, 4_000
# Futures that outlast this many average lives are cut short, and count as endless.
_LIVES = 20
_QUANTILES = (0.025, 0.5, 0.975)


@dataclass(frozen=True)
class Forecast:
    """When something comes, counted from now in the system's unit of time.

    Attributes:
        chance: that it comes at all with these parts.
        median: if it does. The interval holds 95% of the futures.
        interval: it holds 95% of the futures.
    """

    chance: float
    median: float
    interval: tuple[float, float]


def forecast(
    system: System, control: Controller, known: Estimate, action: int, seed: int
) -> tuple[Forecast | None, Forecast]:
    """The next reallocation and the end of the parts, by a replacement or a failure.

    `action` is taken now. `control` is the policy as it stands after that action.
    """
    count = int(np.clip(_WORK / (system.life * system.size), _FEWEST, _MOST))
    rng, engine = np.random.default_rng(seed), Engine(Dynamics(system), count)
    engine.restart(slice(None), rng)
    wear, factors = draw_parts(known, rng.standard_normal((2, count, system.size)))
    engine.set_wear(slice(None), wear, np.tile(known.age, (count, 1)), factors)
    if known.wear_variance.any() and system.reading_error:
        engine.block.readings[:] = known.wear[:, None]
    # The policy is the nominal system's, so it is not shown the rates.
    shown = np.r_[: system.size, -system.size * bool(system.part_fields) : 0]
    actions, running = np.full(count, action), np.ones(count, bool)
    moved, ended = np.full((2, count), np.inf)
    for step in range(1, min(round(_LIVES * (system.life + 5)), 3 * MAX_LIFE)):
        observed = engine.step(actions, rng.standard_normal(engine.block.normals.shape[::-1]))
        actions = control(observed[:, shown])
        ends = running & ((engine.block.failed != 0) | (actions == REPLACE))
        ended[ends], running = step, running & ~ends
        moved[running & (actions == REALLOCATE) & np.isinf(moved)] = step
        if not running.any():
            break
    moves = moved[np.isfinite(moved)]
    next_move = _summary(moves * system.interval, len(moves) / count) if len(moves) else None
    return next_move, _summary(ended * system.interval, 1.0)


def _summary(times: Floats, chance: float) -> Forecast:
    low, median, high = np.quantile(times, _QUANTILES, method="inverted_cdf").tolist()
    return Forecast(chance, median, (low, high))
