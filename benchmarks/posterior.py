"""How often the posterior's 95% intervals hold the true hidden rates.

python benchmarks/posterior.py
"""

import gymnasium
import numpy as np

import degrade_env as de
from degrade_env.model.observation import layout_of

STEPS = 990
BATTERY = de.load_system("battery-unknown-rates")
THRESHOLDS = de.ThresholdPolicy(3, 15)


def many_slots(count: int) -> de.System:
    rates = np.linspace(2, 0.4, count)
    return BATTERY.replace(rates=rates, volatilities=rates / 6, rate_uncertainty=rates / 3)


def hidden(task: str, **changes: object) -> de.System:
    """A preset whose rates are hidden, each with a deviation of a quarter of itself."""
    system = de.load_system(task)
    return system.replace(rate_uncertainty=np.multiply(system.rates, 0.25), **changes)


CASES = {
    "battery, reading_error=1": (BATTERY.replace(reading_error=1), THRESHOLDS),
    "and ageing=0.5": (BATTERY.replace(reading_error=1, ageing=0.5), THRESHOLDS),
    "and part_variation=0.3": (BATTERY.replace(reading_error=1, part_variation=0.3), THRESHOLDS),
    "pack": (hidden("pack"), de.OpportunisticPolicy(0.336, 0.775, 0.647)),
    "pair, reading_error=0.05": (
        hidden("pair", reading_error=0.05),
        de.OpportunisticPolicy(0.2, 0.58, 0.4),
    ),
    "45 slots, reading_error=1": (many_slots(45).replace(reading_error=1), THRESHOLDS),
    "and part_variation=0.3 too": (
        many_slots(45).replace(reading_error=1, part_variation=0.3),
        THRESHOLDS,
    ),
}


def coverage(system: de.System, policy: de.ThresholdPolicy) -> float:
    """The share of about 2,000 slots whose interval holds the true rate after `STEPS`."""
    envs = gymnasium.make_vec("degrade_env/System-v0", 2_000 // system.size, system=system)
    seen, _ = envs.reset(seed=0)
    truth = np.array(envs.get_attr("true_rates"))
    act = policy.bind(system)
    for _ in range(STEPS):
        seen, *_ = envs.step(act(seen))
    layout = layout_of(system)
    means = seen[:, layout.rate_means]
    deviations = seen[:, layout.rate_deviations]
    return float(np.mean(np.abs(means - truth) < 1.96 * deviations))


if __name__ == "__main__":
    for name, case in CASES.items():
        print(f"{name}: {coverage(*case):.0%}", flush=True)
