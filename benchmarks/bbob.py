"""`zoom` against plain pycma on COCO's BBOB functions, at 1,000 replications and three noises.

python benchmarks/bbob.py [--first-instance 12] [--instances 1]

It needs the `coco` extra. The constants of `zoom` were set on instances under 12, and never on the
functions of `UNSEEN`.
"""

import argparse
import functools
import itertools
from dataclasses import dataclass

import cocoex
import joblib
import numpy as np
import pandas as pd
from scipy.stats import gmean

from optimizers import Space, minimize

BUDGET = 1_000
PYCMA = "cma-es,replications=1"
FUNCTIONS = range(1, 25)
UNSEEN = (16, 20, 22, 24)
DIMENSIONS = (2, 3, 5, 10)
NOISES = ("1% of the value", "lognormal", "additive")
# COCO counts a problem as solved at this excess.
SOLVED_EXCESS = 1e-8
# The additive noise's standard deviation over the median point's excess, as in the standard suite.
ADDITIVE_NOISE_SHARE = 0.05


@dataclass(frozen=True)
class NoisyFunction:
    """A function's excess over its optimum, with noise that no two points share."""

    function: int
    dimension: int
    instance: int
    noise: str

    @property
    def space(self) -> Space:
        return Space([-5] * self.dimension, [5] * self.dimension)

    @functools.cached_property
    def _problem(self) -> cocoex.BareProblem:
        return cocoex.BareProblem("bbob", self.function, self.dimension, self.instance)

    @functools.cached_property
    def _median_excess(self) -> float:
        points = self.space.sample(1_001, np.random.default_rng(0))
        return float(np.median([self.excess(point) for point in points]))

    def excess(self, point: np.ndarray) -> float:
        return self._problem(point) - self._problem.best_value()

    def __call__(self, point: np.ndarray, replications: int, seed: int) -> np.ndarray:
        # The point's bits join the seed, so that common random numbers cancel nothing.
        point_bits = np.ascontiguousarray(point).view(np.uint64).tolist()
        rng = np.random.default_rng([seed, *point_bits])
        normals = rng.standard_normal(replications)
        if self.noise == "additive":
            return self.excess(point) + ADDITIVE_NOISE_SHARE * self._median_excess * normals
        if self.noise == "lognormal":
            return self.excess(point) * np.exp(normals)
        return self.excess(point) * (1 + 0.01 * normals)


def final_excess(problem: NoisyFunction, optimizer: str) -> float:
    """How far the optimizer's answer lies above the optimum, without noise."""
    # Each instance, dimension and function has a seed of its own.
    seed = 1_000 * problem.instance + 24 * problem.dimension + problem.function
    result = minimize(problem, problem.space, optimizer, BUDGET, seed=seed, fresh_replications=0)
    return max(problem.excess(result.point), SOLVED_EXCESS)


def compared(problem: NoisyFunction) -> dict[str, object]:
    """A row of the table: the problem, and zoom's excess over that of pycma."""
    # The fields are read first, as the searches cache more on the problem.
    row = dict(vars(problem))
    row["ratio"] = final_excess(problem, "zoom") / final_excess(problem, PYCMA)
    return row


def with_interval(runs: pd.DataFrame) -> str:
    """The geometric mean, with a 95% interval that resamples the functions."""
    by_function = runs.groupby("function")["ratio"].agg(gmean).to_numpy()
    draws = np.random.default_rng(0).choice(by_function, (2_000, len(by_function)))
    low, high = np.quantile(gmean(draws, axis=1), [0.025, 0.975])
    return f"{gmean(by_function):.2f} ({low:.2f} to {high:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-instance", type=int, default=12)
    parser.add_argument("--instances", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()

    instances = range(arguments.first_instance, arguments.first_instance + arguments.instances)
    cases = itertools.product(FUNCTIONS, DIMENSIONS, instances, NOISES)
    jobs = (joblib.delayed(compared)(NoisyFunction(*case)) for case in cases)
    runs = pd.DataFrame(joblib.Parallel(arguments.jobs)(jobs))
    print("The excess of zoom over that of pycma, as a geometric mean")
    print(runs.pivot_table("ratio", index="noise", columns="dimension", aggfunc=gmean).round(2))
    groups = [*runs.groupby("noise", sort=False), ("all three", runs)]
    for noise, group in groups:
        unseen = group[group["function"].isin(UNSEEN)]
        print(f"{noise}: {with_interval(group)}; on the unseen functions {with_interval(unseen)}")


if __name__ == "__main__":
    main()
