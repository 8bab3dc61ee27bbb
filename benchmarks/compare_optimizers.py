"""Every optimizer on the tire, the other eight systems of Table S.2, and the battery.

python benchmarks/compare_optimizers.py --out studies
"""

import argparse
from pathlib import Path

import pandas as pd

import degrade_env
from degrade_env.paper.printed import THRESHOLDS
from degrade_env.paper.tire import tire_with

OPTIMIZERS = [
    "zoom",
    "srsm-kriging",
    "srsm-rbf",
    "botorch",
    "optuna-gp",
    "optuna-tpe",
    "cma-es",
    "random",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="the studies resume from here")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()

    others = {f"c_a {c:g}, ratio {r}": tire_with(c, r) for c, r in THRESHOLDS if (c, r) != (1, 4)}
    plans = {
        "tire": ("tire", OPTIMIZERS, 1_030, 30),
        "paper-budget": ("tire", OPTIMIZERS[:3], 10_300, 20),
        "others": ({**others, "battery": "battery"}, OPTIMIZERS, 1_030, 10),
    }
    for name, (systems, optimizers, budget, repeats) in plans.items():
        study = degrade_env.compare(
            systems,
            optimizers,
            budget=budget,
            repeats=repeats,
            out=arguments.out / name,
            jobs=arguments.jobs,
        )
        against_zoom = study.differences[study.differences["optimizer"] == "zoom"]
        with pd.option_context("display.precision", 3):
            print(name, study.summary.to_string(), against_zoom.to_string(), sep="\n\n", flush=True)


if __name__ == "__main__":
    main()
