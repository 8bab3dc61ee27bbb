"""Whether a simulated fleet's count of worn-out tires, and its due dates, hold their intervals.

python benchmarks/fleets.py --fleets 100
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import degrade_env as de

sys.path.append(str(Path(__file__).parents[1] / "docs"))
from simulate_fleet_log import LIMIT, simulate_fleet

DAYS_AHEAD = 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    count_held = []
    count_ratios = []
    days_held = []
    wore_out_sooner = []
    for seed in range(arguments.seed, arguments.seed + arguments.fleets):
        rng = np.random.default_rng(seed)
        trucks = rng.choice([5, 12, 30])
        visits = rng.choice([6, 14])
        log, worn_out_on = simulate_fleet(trucks, visits, seed)
        at = log["date"].max() + np.timedelta64(DAYS_AHEAD, "D")
        result = de.forecast(log, worn_out=LIMIT, at=at)

        true_count = (worn_out_on <= result.at).sum()
        low, high = result.count.interval
        count_held.append(low <= true_count <= high)
        count_ratios.append(result.count.median / max(true_count, 1))
        for part in result.parts:
            if part.present and part.remaining:
                days_left = max(worn_out_on[part.part] - part.time, 0)
                low, high = part.remaining.interval
                days_held.append(low <= days_left <= high)
                wore_out_sooner.append(days_left < low)
    print(
        f"counts held: {sum(count_held)} of {len(count_held)}, "
        f"median ratio {np.median(count_ratios):.2f}"
    )
    print(
        f"days left held: {np.mean(days_held):.1%} of {len(days_held):,}; "
        f"sooner: {np.mean(wore_out_sooner):.1%}"
    )


if __name__ == "__main__":
    main()
