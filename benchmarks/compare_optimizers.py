"""The paper's two methods on the tire, at its budget and at a tenth of it.

python benchmarks/compare_optimizers.py --out studies
"""

import argparse
from pathlib import Path

import pandas as pd

import degrade_env

# The paper's budget is 10,300 replications.
REPEATS_BY_BUDGET = {1_030: 30, 10_300: 20}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="the studies resume from here")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()

    for budget, repeats in REPEATS_BY_BUDGET.items():
        study = degrade_env.compare(
            "tire",
            ["srsm-kriging", "srsm-rbf"],
            budget=budget,
            repeats=repeats,
            out=arguments.out / str(budget),
            jobs=arguments.jobs,
        )
        with pd.option_context("display.precision", 3):
            print(f"{budget:,} replications", study.summary.to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
