"""The systems and simulators behind the files in fixtures/048a510."""

import numpy as np

import degrade_env as de
import optimizers
from optimizers import Space

VAN = de.System(
    rates=[0.3, 0.25, 0.1, 0.08],
    volatilities=[0.08, 0.07, 0.04, 0.04],
    failure_level=6.4,
    costs=de.Costs(0.5, 12, "unknown", setup=2),
    slots=["FL", "FR", "RL", "RR"],
    gauge=de.Gauge(8, decreasing=True),
    law="gamma",
    reading_error=0.1,
    groups=[["FL", "RL"], ["FR", "RR"]],
    ageing=[[0.8, 0.5], [1, 1]],
    part_variation=0.2,
    renewal="parts",
    sets=[["FL", "FR"], ["RL", "RR"]],
    units=de.Units("km", "mm"),
)
SQUARE = Space([-1, -1], [1, 1])
SIX_AXES = Space([-1] * 6, [1] * 6)
# It fills so little of its box that its points are drawn by a random walk.
SIMPLEX = Space([0] * 8, [1] * 8, [([1] * 8, 1)])


def bowl(point, replications, seed):
    """Its lowest mean is at 0.1 on every axis, and each replication is smooth in the point."""
    noise = np.random.default_rng(seed).normal(0, 0.1, (replications, len(point)))
    return ((point - 0.1 - noise) ** 2).sum(axis=1)


def observe(request):
    """The replications of `bowl` that an optimizer's request asks for."""
    pairs = zip(request.points, request.seeds, strict=True)
    return [bowl(point, request.replications, seed) for point, seed in pairs]


def problems():
    return {
        "square": de.Problem(bowl, SQUARE, start=[0.5, 0.5], scoring_replications=50),
        "simplex": de.Problem(bowl, SIMPLEX, scoring_replications=50),
    }


def actions_on_fixed_inspections(policy, system):
    """What a policy does at five inspections in a row, in each of 40 episodes."""
    rng = np.random.default_rng(0)
    act = policy.bind(system)
    wear = rng.uniform(0, 0.6 * system.failure_level, (40, system.size))
    actions = []
    for _ in range(5):
        wear = wear + 0.07 * system.failure_level
        columns = [wear]
        if system.pays_to_inspect:
            columns.append(0.1 * wear)
        if system.part_fields:
            columns.append(system.curve.age_at(wear))
        actions.append(act(np.hstack(columns)).tolist())
    return actions


def assert_are_exported(classes):
    """Each class that a release pickled opens as the one that is exported under its name today."""
    assert classes, "the pickle holds no classes"
    for kind in classes:
        package = optimizers if kind.__module__.startswith("optimizers") else de
        assert getattr(package, kind.__name__) is kind, kind
