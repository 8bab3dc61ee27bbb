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
    counts = []
    dates = []
    early = []
    errors = []
    for seed in range(arguments.seed, arguments.seed + arguments.fleets):
        rng = np.random.default_rng(seed)
        log, worn_out_on = simulate_fleet(rng.choice([5, 12, 30]), rng.choice([6, 14]), seed)
        at = log["date"].max() + np.timedelta64(DAYS_AHEAD, "D")
        result = de.forecast(log, worn_out=LIMIT, at=at)
        truth = (worn_out_on <= result.at).sum()
        (low, high) = result.count.interval
        counts.append(low <= truth <= high)
        errors.append(result.count.median / max(truth, 1))
        for part in (part for part in result.parts if part.present and part.remaining):
            left = max(worn_out_on[part.part] - part.time, 0)
            (low, high) = part.remaining.interval
            dates.append(low <= left <= high)
            early.append(left < low)
    print(f"counts held: {sum(counts)} of {len(counts)}, median ratio {np.median(errors):.2f}")
    print(f"days left held: {np.mean(dates):.1%} of {len(dates):,}; sooner: {np.mean(early):.1%}")


if __name__ == "__main__":
    main()
