"""ASTRO-DF (Shashaani, Hashemi and Pasupathy, 2018) on a SimOpt problem, run as SimOpt runs it.

ASTRO-DF is a derivative-free trust-region method that adapts its replications to the noise. SimOpt
is a library of simulation problems and solvers, which supplies both `solver` and `problem` here.

The solver takes more from its problem than values: its first radius comes from the problem's own
bounds and sampler, and it follows any gradients. Our optimizers' interface, which only asks for
points and tells their values, cannot pass those on. So the solver gets a stand-in for the problem,
which records each simulation as a `Batch` of one point, with its costs as [point, replication].
"""

import time
import types
from typing import Any

import numpy as np

from degrade_env.support.arrays import Floats
from optimizers.protocol import Batch
from optimizers.result import Iteration, Result

# SimOpt's generator, MRG32k3a, is cut into independent streams, and those into substreams. SimOpt
# keeps the streams before this one for other uses.
_FIRST_STREAM = 3
# SimOpt gives a solver this many generators, on the substreams after the model's.
_SOLVER_GENERATORS = 3
# A seed picks one of this many streams.
_STREAMS = 2**31


def solve(
    solver: Any,
    problem: Any,
    bounds: tuple[Floats, Floats],
    start: Floats,
    budget: int,
    seed: int,
) -> Result:
    """Run the solver once, as SimOpt's macroreplication number `seed`, and record its costs.

    A macroreplication is SimOpt's word for a repeat. `bounds` and `start` take the place of the
    problem's own, and a bound may be infinite.
    """
    lower, upper = bounds
    # `minmax` has +1 for an objective that is maximised, whose cost is its negative.
    sign = -problem.minmax[0]
    batches: list[Batch] = []
    simulation_seconds = 0.0

    def simulate(solution: Any, num_macroreps: int = 1) -> None:
        # Despite SimOpt's name for it, `num_macroreps` counts the replications to add at a point.
        nonlocal simulation_seconds
        started = time.perf_counter()
        problem.simulate(solution, num_macroreps)
        # `objectives` is [replication, objective], with the new replications last.
        costs = sign * np.array(solution.objectives[-num_macroreps:, 0], np.float64)
        batches.append(Batch(np.array([solution.x], np.float64), costs[None]))
        simulation_seconds += time.perf_counter() - started

    recording_problem = types.SimpleNamespace(
        dim=problem.dim,
        lower_bounds=tuple(lower.tolist()),
        upper_bounds=tuple(upper.tolist()),
        minmax=problem.minmax,
        gradient_available=problem.gradient_available,
        factors={"budget": budget, "initial_solution": tuple(start.tolist())},
        get_random_solution=problem.get_random_solution,
        vector_to_factor_dict=problem.vector_to_factor_dict,
        simulate=simulate,
    )
    _attach_generators(solver, problem.model.n_rngs, seed)
    started = time.perf_counter()
    # The solver divides by differences that a flat objective makes 0.
    with np.errstate(all="ignore"):
        incumbents = solver.run(recording_problem)
    seconds = time.perf_counter() - started

    history = _history(batches, incumbents, start)
    return Result(
        point=history[-1].recommendation,
        # These two would come from fresh replications of the answer, and none are made.
        value=np.nan,
        stderr=np.nan,
        best_observed=min(float(batch.means[0]) for batch in batches),
        replications=history[-1].replications,
        history=tuple(history),
        optimizer_seconds=seconds - simulation_seconds,
        objective_seconds=simulation_seconds,
    )


def _history(batches: list[Batch], incumbents: Any, start: Floats) -> list[Iteration]:
    """Each batch, with the replications spent and the solver's answer by then.

    `incumbents` is a data frame of the solver's successive answers. Each row has the "solution",
    and the "budget" that had been spent when it became the answer.
    """
    history = []
    spent = 0
    for batch in batches:
        spent += batch.values.size
        reached = incumbents["solution"][incumbents["budget"] <= spent]
        answer = np.array(reached.iloc[-1], np.float64) if len(reached) else start
        history.append(Iteration(batch, spent, answer, common_random_numbers=True))
    return history


def _attach_generators(solver: Any, model_generators: int, seed: int) -> None:
    """Seed the solver. One replication of the problem's model needs `model_generators`."""
    from mrg32k3a.rust import MRG32k3a

    stream = _FIRST_STREAM + seed % _STREAMS
    count = model_generators + _SOLVER_GENERATORS
    # An index is [stream, substream, subsubstream] in the generator's sequence.
    generators = [MRG32k3a(s_ss_sss_index=[stream, index, 0]) for index in range(count)]
    # Every new point starts from a copy of these, which gives common random numbers.
    solver.solution_progenitor_rngs = generators[:model_generators]
    solver.attach_rngs(generators[model_generators:])
