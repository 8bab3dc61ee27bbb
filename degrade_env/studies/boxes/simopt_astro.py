"""ASTRO-DF on one of SimOpt's problems, run as SimOpt runs it.

The solver takes more from its problem than values: its first radius comes from the problem's own
bounds and sampler, and it follows any gradients. Ask and tell cannot pass those on.
"""

import time
import types
from typing import Any

import numpy as np

from degrade_env.support.arrays import Floats
from optimizers.protocol import Batch
from optimizers.result import Iteration, Result

# SimOpt keeps the streams before this one for other uses.
_FIRST_STREAM = 3
_SOLVER_GENERATORS = 3
_STREAMS = 2**31


def solve(
    solver: Any,
    problem: Any,
    bounds: tuple[Floats, Floats],
    start: Floats,
    budget: int,
    seed: int,
) -> Result:
    """It is SimOpt's own macroreplication number `seed`, with costs to be minimised."""
    sign = -problem.minmax[0]
    batches: list[Batch] = []
    simulating = 0.0

    def simulate(solution: Any, num_macroreps: int = 1) -> None:
        nonlocal simulating
        started = time.perf_counter()
        problem.simulate(solution, num_macroreps)
        costs = sign * np.array(solution.objectives[-num_macroreps:, 0], np.float64)
        batches.append(Batch(np.array([solution.x], np.float64), costs[None]))
        simulating += time.perf_counter() - started

    recorded = types.SimpleNamespace(
        dim=problem.dim,
        lower_bounds=tuple(bounds[0].tolist()),
        upper_bounds=tuple(bounds[1].tolist()),
        minmax=problem.minmax,
        gradient_available=problem.gradient_available,
        factors={"budget": budget, "initial_solution": tuple(start.tolist())},
        get_random_solution=problem.get_random_solution,
        vector_to_factor_dict=problem.vector_to_factor_dict,
        simulate=simulate,
    )
    _attach_generators(solver, problem.model.n_rngs, seed)
    started = time.perf_counter()
    # It divides by differences that a flat objective makes 0.
    with np.errstate(all="ignore"):
        answers = solver.run(recorded)
    seconds = time.perf_counter() - started

    history = []
    spent = 0
    for batch in batches:
        spent += batch.values.size
        reached = answers["solution"][answers["budget"] <= spent]
        answer = np.array(reached.iloc[-1], np.float64) if len(reached) else start
        history.append(Iteration(batch, spent, answer, common_random_numbers=True))
    return Result(
        point=history[-1].recommendation,
        value=np.nan,
        stderr=np.nan,
        best_observed=min(float(batch.means[0]) for batch in batches),
        replications=spent,
        history=tuple(history),
        optimizer_seconds=seconds - simulating,
        objective_seconds=simulating,
    )


def _attach_generators(solver: Any, of_model: int, seed: int) -> None:
    from mrg32k3a.rust import MRG32k3a

    stream = _FIRST_STREAM + seed % _STREAMS
    count = of_model + _SOLVER_GENERATORS
    generators = [MRG32k3a(s_ss_sss_index=[stream, index, 0]) for index in range(count)]
    solver.solution_progenitor_rngs = generators[:of_model]
    solver.attach_rngs(generators[of_model:])
