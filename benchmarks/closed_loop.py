"""Advice from a fit to a short log, held against the system that the log came from.

python benchmarks/closed_loop.py --chances 150 --policies 30

Each car has its own rates, scatter, correlation and gauge, and is read to 0.1 mm every 3,000 km.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

import degrade_env as de
from degrade_env.advice.advising import _choose
from degrade_env.advice.choices import Choice, Memory
from degrade_env.advice.inspection import take_in
from degrade_env.advice.risks import chance_under
from degrade_env.advice.savings import controller_of
from degrade_env.advice.uncertainty import believed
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
VISITS = (4, 8, 20)
BINS = [0, 1e-4, 1e-2, 0.1, 0.5, 0.9, 1.01]


def any_car(rng: np.random.Generator) -> de.System:
    wear = rng.uniform(0.3, 0.55) * np.array([1, 0.45, 1, 0.45]) * rng.lognormal(0, 0.12, 4)
    scatter = wear * rng.lognormal(np.log(0.22), 0.5) * rng.lognormal(0, 0.15, 4)
    return de.System(
        rates=(wear / INTERVAL).tolist(),
        volatilities=(scatter / INTERVAL**0.5).tolist(),
        correlation=rng.uniform(0, 0.6),
        reading_error=float(np.hypot(rng.choice([0, 0.05, 0.1]), 0.1 / 12**0.5)),
        failure_level=NEW - WORN_OUT,
        interval=INTERVAL,
        costs=COSTS,
        slots=SLOTS,
        gauge=de.Gauge(NEW, decreasing=True),
    )


def drive(car: de.System, visits: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The log, and the true wear at its last visit. A set is renewed once a tire is nearly out."""
    wear = np.zeros(4)
    sets = 0
    rows = []
    error = np.sqrt(max(car.reading_error**2 - 0.1**2 / 12, 0))
    for visit in range(visits):
        if wear.max() > car.failure_level - 0.3:
            wear = np.zeros(4)
            sets = sets + 1
        if visit:
            wear = wear + rng.multivariate_normal(car.drift, car.step_covariance)
        tread = (NEW - wear + rng.normal(0, error, 4)).round(1)
        rows += [(visit * INTERVAL, s, f"{s}{sets}", t) for s, t in zip(SLOTS, tread, strict=True)]
    return pd.DataFrame(rows, columns=["odometer (km)", "position", "tire", "tread (mm)"]), wear


def fitted(car: de.System, visits: int, rng: np.random.Generator) -> de.System:
    found = de.fit(drive(car, visits, rng)[0], decreasing=True)
    return found.system(new=NEW, worn_out=WORN_OUT, interval=INTERVAL, costs=COSTS)


def chances(seed: int, visits: int) -> list[tuple[float, float]]:
    """The printed and the true chance under doing nothing, late in the lives of further sets."""
    rng = np.random.default_rng([seed, visits])
    car = any_car(rng)
    rows = []
    system = fitted(car, visits, rng)
    for _ in range(4):
        age = int(car.failure_level / car.drift.max()) - rng.integers(0, 4)
        log, wear = drive(car, age + 1, rng)
        seen = take_in(system, None, de.latest_readings(log, system))
        printed = chance_under(
            believed(system), seen, Decision.of_action(system, de.Action.NOTHING)
        )
        rows.append((printed, failure_chance(car, at_face_value(car, wear), 0.1)))
    return rows


def true_cost(car: de.System, choice: Choice, made_for: de.System) -> float:
    """Per unit of time, in 200 runs of 1,500 inspections."""
    runs = 200
    steps = 1_500
    rng = np.random.default_rng(0)
    engine = Engine(Dynamics(car, conditional=True), runs)
    engine.restart(slice(None), rng)
    control = controller_of(choice, made_for)(at_face_value(made_for, np.zeros(4)))
    # The true system has no ages, so a policy that asks for them is given those of its readings.
    layout = layout_of(made_for)
    actions = np.zeros(runs, np.int64)
    total = 0.0
    for _ in range(steps):
        readings = engine.step(actions, rng.standard_normal(engine.block.normals.shape[::-1]))
        total += engine.display.costs[:2].sum()
        ages = made_for.curve.age_at(readings.clip(0))
        actions = control(layout.joined(readings, ages=ages))
    total += (COSTS.corrective - COSTS.preventive) * engine.block.tally[RISK].sum()
    return total / (runs * steps * INTERVAL)


def policies(seed: int, visits: int) -> dict[str, float]:
    rng = np.random.default_rng([seed, visits])
    car = any_car(rng)
    system = fitted(car, visits, rng)
    how = {"policy": None, "memory": Memory(True), "seed": 0, "threads": 1}
    advice = de.advise(system, [1.0] * 4, threads=1)
    ours, knowing = (_choose(each, None, silent, False, **how) for each in (system, car))
    cost = true_cost(car, ours.best, ours.nominal)
    saving = true_cost(car, ours.unmoved, ours.nominal) - cost
    return {
        "cost held": advice.cost_interval[0] <= cost <= advice.cost_interval[1],
        "saving held": advice.saving_interval[0] <= saving <= advice.saving_interval[1],
        "excess": cost / true_cost(car, knowing.best, knowing.nominal) - 1,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chances", type=int, default=150, help="cars for each length of log")
    parser.add_argument("--policies", type=int, default=30, help="the same")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for visits in VISITS if arguments.chances else ():
        seeds = range(arguments.seed, arguments.seed + arguments.chances)
        found = [row for seed in seeds for row in chances(seed, visits)]
        table = pd.DataFrame(found, columns=["printed", "true"])
        bins = table.groupby(pd.cut(table["printed"], BINS, right=False), observed=True)
        print(f"{visits} visits\n{bins.mean().assign(count=bins.size()).to_string()}")
        sure = table["true"][table["printed"] < 1e-4]
        print(f"printed under 1e-4 and truly over 1e-2: {(sure > 1e-2).sum()} of {len(sure)}")
    for visits in VISITS if arguments.policies else ():
        seeds = range(arguments.seed, arguments.seed + arguments.policies)
        table = pd.DataFrame([policies(seed, visits) for seed in seeds])
        excess = table.pop("excess")
        print(
            f"{visits} visits: of {len(table)}, {table.sum().to_dict()}. Dearer than knowing the "
            f"truth by {excess.mean():.1%} ± {stats.sem(excess):.1%}, at worst {excess.max():.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
