"""Any system under any policy, written out plainly, with nothing of the engine's.

The slots must be listed fastest first, far enough apart that hidden rates keep that order. A paid
inspection is filtered for like parts that do not age.
"""

import numpy as np
from scipy import stats

from degrade_env.model.laws import LAWS


def plain_cost(system, act, runs=250, warm_up=120, steps=300, by_failed_part=False):
    """The long-run cost and its standard error. `act` takes a batch of observations."""
    rng = np.random.default_rng(0)
    world = PlainSystem(system, runs, by_failed_part)
    # Each run counts from a step of its own, so that no phase of a cycle is favoured.
    first = rng.integers(warm_up // 2, warm_up, runs)
    spent = np.zeros(runs)
    for step in range(warm_up + steps):
        price = world.step(np.asarray(act(world.observations())))
        is_counted = (first <= step) & (step < first + steps)
        spent += np.where(is_counted, price, 0)
    spent /= steps * system.interval
    return spent.mean(), stats.sem(spent)


class PlainSystem:
    """Many runs of a system side by side. Arrays are [run, slot]."""

    def __init__(self, system, runs, by_failed_part=False):
        self.system = system
        self.by_failed_part = by_failed_part
        self.rng = np.random.default_rng(1)
        self.shape = runs, system.size
        self.prior_deviation = np.array(system.rate_uncertainty or [0.0] * system.size)
        true_rates = self.rng.normal(system.rates, self.prior_deviation, self.shape)
        self.drift = true_rates * system.interval
        self.wear, self.age, self.seen, self.variance = np.zeros((4, *self.shape))
        self.factor = self.new_factors()
        self.increments = np.zeros(self.shape)
        self.count = 0

    def new_factors(self):
        log_variance = np.log1p(self.system.part_variation**2)
        return self.rng.lognormal(-log_variance / 2, log_variance**0.5, self.shape)

    def observations(self):
        system = self.system
        columns = [self.seen]
        if system.pays_to_inspect:
            columns.append(np.sqrt(self.variance))
        if system.rate_uncertainty:
            # The conjugate normal posterior of each slot's rate.
            noise = np.square(system.volatilities)
            precision = self.prior_deviation**-2 + self.count * system.interval / noise
            means = (system.rates * self.prior_deviation**-2 + self.increments / noise) / precision
            columns += [means, np.broadcast_to(precision**-0.5, self.shape)]
        if system.part_fields:
            columns.append(self.age)
        return np.hstack(columns)

    def step(self, actions):
        """Act, wear and read, and return what each run pays."""
        system = self.system
        costs = system.costs
        if actions.ndim == 1:
            replaces = actions == 2
            renewed = np.tile(replaces[:, None], system.size)
            asked = np.zeros(self.shape, bool)
            moves = actions == 1
        else:
            renewed = actions[:, :-1] == 1
            asked = actions[:, :-1] == 2
            moves = actions[:, -1] == 1
        failed = self.wear >= system.failure_level
        renewed |= failed & self.is_down(failed)[:, None]
        for together in system.sets or ():
            slots = [system.slot_names.index(name) for name in together]
            renewed[:, slots] = renewed[:, slots].any(axis=1, keepdims=True)
        self.renew(renewed)
        self.reallocate(moves)
        self.wear_on()
        self.read(asked)

        paid_readings = asked.sum(axis=1) if system.renews_parts else system.size
        price = costs.reallocate * moves + (costs.inspect or 0) * paid_readings
        failed = self.wear >= system.failure_level
        if not system.renews_parts:
            is_down = self.is_down(failed)
            self.renew(np.broadcast_to(is_down[:, None], self.shape))
            return price + costs.preventive * renewed.any(axis=1) + costs.corrective * is_down
        price = price + costs.setup * renewed.any(axis=1)
        price += (costs.preventive - costs.setup) * renewed.mean(axis=1)
        breakdowns = failed.mean(axis=1) if self.by_failed_part else self.is_down(failed)
        return price + (costs.corrective - costs.preventive) * breakdowns

    def is_down(self, failed):
        return (~failed).sum(axis=1) < (self.system.needed or self.system.size)

    def renew(self, renewed):
        for column in (self.wear, self.age, self.seen, self.variance):
            column[renewed] = 0
        self.factor = np.where(renewed, self.new_factors(), self.factor)

    def reallocate(self, moves):
        names = self.system.slot_names
        for group in [names] if self.system.groups is None else self.system.groups:
            slots = sorted(map(names.index, group))
            order = np.where(moves[:, None], self.seen[:, slots].argsort(1), np.arange(len(slots)))
            for column in (self.wear, self.age, self.factor, self.variance, self.seen):
                column[:, slots] = np.take_along_axis(column[:, slots], order, 1)

    def wear_on(self):
        system = self.system
        level = self.system.failure_level
        mean = level * ((self.age + self.drift) / level) ** system.ageing
        mean -= level * (self.age / level) ** system.ageing
        normals = self.rng.multivariate_normal(
            [0] * system.size, system.correlation_matrix, len(mean)
        )
        law = LAWS[system.law].increment(mean, system.spread * np.sqrt(mean / self.drift))
        gained = law.ppf(stats.norm.cdf(normals))
        self.wear += np.where(self.wear < level, self.factor * gained, 0)
        self.age += self.drift
        self.increments += gained * self.drift / mean
        self.count += 1

    def read(self, asked):
        system = self.system
        level = self.system.failure_level
        readings = self.wear + self.rng.normal(0, system.reading_errors, self.shape)
        failed = self.wear >= level
        if system.pays_to_inspect:
            assert not system.reading_error
            assert not system.part_fields
            # A part that is not read has the moments of a normal, truncated at the failure level.
            mean = self.seen + system.drift
            deviation = np.sqrt(self.variance + system.spread**2)
            z = np.maximum((level - mean) / deviation, -6)
            mills = stats.norm.pdf(z) / stats.norm.cdf(z)
            estimate = np.minimum(mean - deviation * mills, level - 1e-3)
            variance = deviation**2 * (1 - mills * (mills + z))
            readings = np.where(asked, self.wear, estimate)
            self.variance = np.where(asked | failed, 0, variance)
        self.seen = np.where(failed, system.failed_reading, readings)
