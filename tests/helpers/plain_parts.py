"""Renewing single parts, written out plainly, with nothing of the engine's."""

import numpy as np
from scipy import stats

from degrade_env.model.laws import LAWS


def plain_opportunistic(system, L, M, O, runs=300, warm_up=250, steps=600):  # noqa: E741
    """The cost and its standard error, for independent slots that are listed fastest first."""
    rng = np.random.default_rng(0)
    shape = (runs, system.size)
    level = system.failure_level
    costs = system.costs
    names = system.slot_names
    log_variance = np.log1p(system.part_variation**2)
    groups = [[names.index(n) for n in group] for group in system.groups or [names]]
    wear, age, seen = np.zeros((3, *shape))
    factor = rng.lognormal(-log_variance / 2, log_variance**0.5, shape)
    spent = np.zeros(runs)
    # Each run counts from a step of its own, so that no phase of a cycle is favoured.
    first = rng.integers(warm_up // 2, warm_up, runs)
    for step in range(warm_up + steps):
        # Renew.
        failed = wear >= level
        is_down = (~failed).sum(axis=1) < (system.needed or system.size)
        seen = np.where(failed, level + 10 * system.reading_errors.max(), seen)
        is_visit = is_down | (seen >= M).any(axis=1)
        renewed = is_visit[:, None] & (failed | (seen >= O))
        for together in system.sets or ():
            slots = [names.index(name) for name in together]
            renewed[:, slots] = renewed[:, slots].any(axis=1, keepdims=True)
        wear[renewed] = age[renewed] = seen[renewed] = 0
        factor[renewed] = rng.lognormal(-log_variance / 2, log_variance**0.5, renewed.sum())

        # Reallocate.
        gaps = [(np.maximum.accumulate(seen[:, g], 1) - seen[:, g]).max(axis=1) for g in groups]
        moves = np.max(gaps, axis=0) > L
        for group in groups:
            order = np.where(moves[:, None], seen[:, group].argsort(1), np.arange(len(group)))
            for column in (wear, age, factor):
                column[:, group] = np.take_along_axis(column[:, group], order, 1)

        # Pay.
        price = costs.setup * renewed.any(axis=1) + costs.reallocate * moves
        price += (costs.preventive - costs.setup) / system.size * renewed.sum(axis=1)
        price += (costs.corrective - costs.preventive) * is_down
        is_counted = (first <= step) & (step < first + steps)
        spent += np.where(is_counted, price, 0)

        # Wear, and read.
        mean = level * ((age + system.drift) / level) ** system.ageing
        mean -= level * (age / level) ** system.ageing
        law = LAWS[system.law].increment(mean, system.spread * np.sqrt(mean / system.drift))
        gained = factor * law.rvs(random_state=rng)
        wear += np.where(wear < level, gained, 0)
        age += system.drift
        seen = wear + rng.normal(0, system.reading_errors, shape)
    spent /= steps * system.interval
    return spent.mean(), stats.sem(spent)
