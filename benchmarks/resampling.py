"""Whether resampled states carry the risk that the true ones do.

python benchmarks/resampling.py

Many copies of a system follow a rule. Now and then each copy's state is resampled, and the chance
of a breakdown in the next interval is worked out for both the true and the resampled state. If the
posterior is right, the two have the same mean.
"""

import numpy as np

import degrade_env as de
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.simulation.resampling import resample
from degrade_env.simulation.snapshots import load_snapshot, take_snapshot
from degrade_env.simulation.tally import RISK

ALL = slice(None)
WARM_UP = 24
BATTERY = de.load_system("battery")
# Each system with its rule, its copies and its steps. Hidden rates are drawn copy by copy, slowly.
CASES = {
    "pack": (de.load_system("pack"), de.RenewingPolicy(0.5, 2.5, 3), 2_000, 120),
    "tire-noisy": (de.load_system("tire-noisy"), de.FilteredPolicy(6, 2.2), 20_000, 120),
    "pumps": (de.load_system("pumps"), de.RenewingPolicy(0.5, 2.5, 3, 0.1, 2.5, 0.25), 10_000, 120),
    "battery-unknown-rates": (
        de.load_system("battery-unknown-rates"),
        de.SlotAwarePolicy(10, 1.5),
        1_000,
        40,
    ),
    "inverse Gaussian, factors, reading error, four of five needed": (
        BATTERY.replace(
            law="inverse-gaussian", part_variation=0.3, reading_error=0.8, needed=4, renewal="parts"
        ),
        de.RenewingPolicy(10, 2, 3),
        10_000,
        120,
    ),
    "Wiener, factors, correlation 0.5": (
        de.System(
            rates=[1e-4, 3e-5, 6e-5],
            volatilities=[3e-3, 2e-3, 1e-3],
            interval=5_000,
            failure_level=6,
            part_variation=0.25,
            correlation=0.5,
            costs=de.Costs(20, 400, 4_000),
        ),
        de.SlotAwarePolicy(2, 3),
        10_000,
        120,
    ),
}


def step_with_risk(engine: Engine, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Take a step, and return each copy's chance of a breakdown in it."""
    engine.block.tally[:] = 0.0
    engine.step(actions, rng.standard_normal(engine.block.normals.shape[::-1]))
    return engine.block.tally[RISK].copy()


def risk_ratio(system: de.System, policy: object, copies: int, steps: int) -> tuple[float, float]:
    """The resampled states' risk over the true ones', and its standard error."""
    rng = np.random.default_rng(0)
    dynamics = Dynamics(system, conditional=True).with_tracking()
    truth = Engine(dynamics, copies)
    planner = Engine(dynamics, copies)
    truth.restart(ALL, rng)
    act = policy.bind(system)
    true_risk, resampled_risk = np.zeros((2, copies))
    for step in range(steps):
        actions = act(truth.observe())
        if step < WARM_UP or step % 2:
            step_with_risk(truth, actions, rng)
            continue
        snapshot = take_snapshot(truth, ALL)
        load_snapshot(planner, ALL, snapshot)
        resample(planner, np.arange(copies), snapshot, rng)
        resampled_risk += step_with_risk(planner, actions, rng)
        true_risk += step_with_risk(truth, actions, rng)
    ratio = resampled_risk.mean() / true_risk.mean()
    stderr = (resampled_risk - ratio * true_risk).std() / np.sqrt(copies) / true_risk.mean()
    return ratio, stderr


if __name__ == "__main__":
    for name, case in CASES.items():
        ratio, stderr = risk_ratio(*case)
        print(f"{name}: {ratio:.2f}, with a standard error of {stderr:.2f}", flush=True)
