"""Choose each peer's settings for a suite: the best of a few by mean rank, on seeds of its own.

python benchmarks/peer_settings.py --suite standard --out peers
python benchmarks/peer_settings.py --suite simopt --out simopt-peers

The first of each list is the peer as it comes. `degrade_env/studies/standard.py` holds the
winners.
"""

import argparse
from pathlib import Path

import degrade_env as de

# For each suite, a list of settings for each peer.
CANDIDATES = {
    "standard": [
        [
            "cma-es",
            "cma-es,replications=1",
            "cma-es,replications=1+crn",
            "cma-es,replications=3+crn",
            "cma-es,replications=10+crn",
        ],
        ["optuna-tpe", "optuna-tpe+crn", "optuna-tpe,replications=3+crn"],
        ["optuna-gp", "optuna-gp+crn"],
        ["botorch", "botorch,batch_size=5", "botorch,batch_size=5+crn"],
    ],
    "simopt": [["astro-df", "astro-df,gradients=False"]],
}
BUDGETS = {"standard": 1_030, "simopt": 1_000}
# The published studies have the seed 0, so the settings are not chosen on their runs.
SEED = 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=CANDIDATES, default="standard")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--out", type=Path, required=True, help="the study resumes from here")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()

    for names in CANDIDATES[arguments.suite]:
        study = de.compare(
            optimizers=names,
            suite=arguments.suite,
            budget=BUDGETS[arguments.suite],
            repeats=arguments.repeats,
            seed=SEED,
            out=arguments.out,
            jobs=arguments.jobs,
        )
        print(study.ranks.to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
