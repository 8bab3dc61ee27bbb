"""Advice from a fit to a short log, held against the system that the log came from.

python benchmarks/closed_loop.py --chances 150 --policies 30

Each car has its own rates, scatter, correlation and gauge, and is read to 0.1 mm every 3,000 km.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

import degrade_env as de
from degrade_env.advice.choices import AdviceCache, Choice, controller_factory
from degrade_env.advice.conditions import conditions_from
from degrade_env.advice.policy_pair import AdviceSettings, choose_policies
from degrade_env.advice.risks import risk_under
from degrade_env.advice.rollouts import ACTION_COSTS
from degrade_env.advice.uncertainty import with_shrunk_variances
from degrade_env.evaluation.risk import failure_chance
from degrade_env.model.acting.decision import Decision
from degrade_env.model.observation import layout_of
from degrade_env.model.wear.estimate import at_face_value
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.simulation.tally import RISK
from degrade_env.support.progress import silent

SLOTS = ["LF", "LR", "RF", "RR"]
NEW = 8.0
WORN_OUT = 1.6
INTERVAL = 3_000
COSTS = de.Costs(40, 600, 5_000)
GAUGE_STEP = 0.1
# The lengths of the logs that are fitted.
VISITS = (4, 8, 20)
# The edges of the bins in which printed chances are held against true ones.
BINS = [0, 1e-4, 1e-2, 0.1, 0.5, 0.9, 1.01]
# The further sets of tires on which each fit's chances are tried.
FURTHER_SETS = 4


def any_car(rng: np.random.Generator) -> de.System:
    """A random car. `wear` and `scatter` are the mean and the deviation in one interval, in mm."""
    wear = rng.uniform(0.3, 0.55) * np.array([1, 0.45, 1, 0.45]) * rng.lognormal(0, 0.12, 4)
    scatter = wear * rng.lognormal(np.log(0.22), 0.5) * rng.lognormal(0, 0.15, 4)
    correlation = rng.uniform(0, 0.6)
    gauge_error = rng.choice([0, 0.05, 0.1])
    rounding_error = GAUGE_STEP / 12**0.5
    return de.System(
        rates=(wear / INTERVAL).tolist(),
        volatilities=(scatter / INTERVAL**0.5).tolist(),
        correlation=correlation,
        reading_error=float(np.hypot(gauge_error, rounding_error)),
        failure_level=NEW - WORN_OUT,
        interval=INTERVAL,
        costs=COSTS,
        slots=SLOTS,
        gauge=de.Gauge(NEW, decreasing=True),
    )


def drive(car: de.System, visits: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The log, and the true wear at its last visit. A set is renewed once a tire is nearly out."""
    wear = np.zeros(4)
    set_number = 0
    rows = []
    gauge_error = np.sqrt(max(car.reading_error**2 - GAUGE_STEP**2 / 12, 0))
    for visit in range(visits):
        if wear.max() > car.failure_level - 0.3:
            wear = np.zeros(4)
            set_number += 1
        if visit:
            wear = wear + rng.multivariate_normal(car.drift, car.step_covariance)
        tread = (NEW - wear + rng.normal(0, gauge_error, 4)).round(1)
        for slot, depth in zip(SLOTS, tread, strict=True):
            rows.append((visit * INTERVAL, slot, f"{slot}{set_number}", depth))
    return pd.DataFrame(rows, columns=["odometer (km)", "position", "tire", "tread (mm)"]), wear


def fitted(car: de.System, visits: int, rng: np.random.Generator) -> de.System:
    """The system that is fitted to a log of so many visits."""
    log, _ = drive(car, visits, rng)
    fit = de.fit(log, decreasing=True)
    return fit.system(new=NEW, worn_out=WORN_OUT, interval=INTERVAL, costs=COSTS)


def chances(seed: int, visits: int) -> list[tuple[float, float]]:
    """The printed and the true chance under doing nothing, late in the lives of further sets."""
    rng = np.random.default_rng([seed, visits])
    car = any_car(rng)
    system = fitted(car, visits, rng)
    nothing = Decision.of_action(system, de.Action.NOTHING)
    shortest_life = int(car.failure_level / car.drift.max())
    rows = []
    for _ in range(FURTHER_SETS):
        age = shortest_life - rng.integers(0, 4)
        log, wear = drive(car, age + 1, rng)
        conditions = conditions_from(system, wear=None, readings=de.latest_readings(log, system))
        printed = risk_under(with_shrunk_variances(system), conditions, nothing)
        true = failure_chance(car, at_face_value(car, wear), effort=0.1)
        rows.append((printed, true))
    return rows


def true_cost(car: de.System, choice: Choice, made_for: de.System) -> float:
    """What a policy costs on the true car, per unit of time."""
    runs = 200
    steps = 1_500
    rng = np.random.default_rng(0)
    engine = Engine(Dynamics(car, conditional=True), runs)
    engine.restart(slice(None), rng)
    control = controller_factory(choice, made_for)(at_face_value(made_for, np.zeros(4)))
    # The true system has no ages, so a policy that asks for them is given those of its readings.
    layout = layout_of(made_for)
    actions = np.zeros(runs, np.int64)
    total = 0.0
    for _ in range(steps):
        readings = engine.step(actions, rng.standard_normal(engine.block.normals.shape[::-1]))
        total += engine.display.costs[ACTION_COSTS].sum()
        ages = made_for.curve.age_at(readings.clip(0))
        actions = control(layout.joined(readings, ages=ages))
    total += (COSTS.corrective - COSTS.preventive) * engine.block.tally[RISK].sum()
    # A start with new tires puts off every renewal by half a life, which would lower the cost.
    steps_paid_for = steps - car.life / 2
    return total / (runs * steps_paid_for * INTERVAL)


def policies(seed: int, visits: int) -> dict[str, float]:
    """Whether one car's intervals hold, and its excess cost over advice that knows the car."""
    rng = np.random.default_rng([seed, visits])
    car = any_car(rng)
    system = fitted(car, visits, rng)
    advice = de.advise(system, [1.0] * 4, threads=1)
    settings = AdviceSettings(policy=None, memory=AdviceCache(uses_disk=True), seed=0, threads=1)
    from_fit = choose_policies(system, has_history=False, settings=settings, progress=silent)
    from_truth = choose_policies(car, has_history=False, settings=settings, progress=silent)
    cost = true_cost(car, from_fit.best, from_fit.nominal)
    saving = true_cost(car, from_fit.baseline, from_fit.nominal) - cost
    return {
        "cost held": advice.cost_interval[0] <= cost <= advice.cost_interval[1],
        "cost under its interval": cost < advice.cost_interval[0],
        "saving held": advice.saving_interval[0] <= saving <= advice.saving_interval[1],
        "excess": cost / true_cost(car, from_truth.best, from_truth.nominal) - 1,
    }


def report_chances(seeds: range, visits: int) -> None:
    rows = [row for seed in seeds for row in chances(seed, visits)]
    table = pd.DataFrame(rows, columns=["printed", "true"])
    bins = table.groupby(pd.cut(table["printed"], BINS, right=False), observed=True)
    print(f"{visits} visits\n{bins.mean().assign(count=bins.size()).to_string()}")
    called_safe = table["true"][table["printed"] < 1e-4]
    unsafe = (called_safe > 1e-2).sum()
    print(f"printed under 1e-4 and truly over 1e-2: {unsafe} of {len(called_safe)}")


def report_policies(seeds: range, visits: int) -> None:
    table = pd.DataFrame([policies(seed, visits) for seed in seeds])
    excess = table.pop("excess")
    print(
        f"{visits} visits: of {len(table)}, {table.sum().to_dict()}. Dearer than knowing the "
        f"truth by {excess.mean():.1%} ± {stats.sem(excess):.1%}, at worst {excess.max():.1%}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chances", type=int, default=150, help="cars for each length of log")
    parser.add_argument("--policies", type=int, default=30, help="the same")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.chances:
        for visits in VISITS:
            report_chances(range(arguments.seed, arguments.seed + arguments.chances), visits)
    if arguments.policies:
        for visits in VISITS:
            report_policies(range(arguments.seed, arguments.seed + arguments.policies), visits)


if __name__ == "__main__":
    main()
