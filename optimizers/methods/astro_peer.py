"""SimOpt's ASTRO-DF (Shashaani, Hashemi and Pasupathy, 2018), with its default settings.

It is a derivative-free trust-region method with adaptive sampling. Each iteration fits a quadratic
with a diagonal Hessian through 2d + 1 points in d dimensions, and minimises it within a radius Δ.
A point is replicated until its standard error is small against a power of Δ.

The method itself is all in the SimOpt library. This module only turns its loop into *ask and tell*:
`ask` gives the next point to simulate, or None at the end, and `tell` takes the value. In SimOpt, a
*solution* is a point with its replications so far, and *factors* are named settings.
"""

import types
from typing import Any

import numpy as np

from optimizers.extras import require_extra
from optimizers.protocol import Batch, Floats, Request, require_budget
from optimizers.space import Space

require_extra("simopt", "simopt")
from greenlet import getcurrent, greenlet  # noqa: E402
from simopt.problem import Objective, RepResult  # noqa: E402
from simopt.solvers.astrodf import ASTRODF  # noqa: E402

# The constants below are round numbers, chosen by judgement.

# A budget must pay for this many replications of one point.
_LEAST_BUDGET = 10
# The uniform points whose mean is the middle of the space.
_UNIFORM_POINTS = 100

# SimOpt gives a solver this many random number generators. They are left as None here, since the
# stand-in problem draws from our own.
_SOLVER_GENERATORS = 3


class AstroDF:
    """SimOpt's solver, by ask and tell. Replication j meets the same noise at every point.

    It starts from the middle of the space, or from the best of any earlier observations. Points
    that break a constraint are mirrored back into the space. A study on one of SimOpt's own
    problems bypasses ask and tell, and hands the problem straight to `solver`.

    Args:
        gradients: whether to follow any that such a problem supplies. Others give values alone.
    """

    # Raised with each change of behaviour, so that stored results of the old search can be told.
    revision = 2

    def __init__(
        self, space: Space, budget: int, rng: np.random.Generator, *, gradients: bool = True
    ) -> None:
        require_budget(budget, 1, _LEAST_BUDGET)
        self._space = space
        self._rng = rng
        # This is the solver's budget: what is left after any earlier observations.
        self._left = budget
        self._best = space.sample(_UNIFORM_POINTS, rng).mean(axis=0)
        # This is the lowest mean among the earlier observations.
        self._lowest = np.inf
        self.solver: Any = ASTRODF(fixed_factors={"use_gradients": gradients})
        self.solver.attach_rngs([None] * _SOLVER_GENERATORS)
        # The solver calls its problem, so it runs as a coroutine that pauses at each replication.
        self._running: Any = None
        self._request: Request | None = None

    def ask(self) -> Request | None:
        if self._running is None:
            self._running = greenlet(self._solve)
            self._request = self._running.switch()
        return self._request

    def tell(self, batch: Batch) -> None:
        if self._running is not None:
            # The solver pauses by switching to its parent, which must be whoever is calling. Each
            # request is for one replication of one point, so a batch holds one value.
            self._running.parent = getcurrent()
            self._request = self._running.switch(float(batch.values[0, 0]))
            return
        # These are earlier observations, told before the first request.
        self._left -= batch.values.size
        if batch.means.min() < self._lowest:
            self._lowest = batch.means.min()
            self._best = batch.points[batch.means.argmin()]

    def recommend(self) -> Floats:
        return np.asarray(self._best)

    def _solve(self) -> None:
        """Run the solver on a stand-in for a SimOpt problem, which has only what it reads."""
        space = self._space
        problem = types.SimpleNamespace(
            dim=space.dimension,
            lower_bounds=tuple(space.lower),
            upper_bounds=tuple(space.upper),
            # SimOpt's sign for minimising.
            minmax=(-1,),
            gradient_available=False,
            factors={"budget": self._left, "initial_solution": tuple(self._best)},
            get_random_solution=lambda _: tuple(self._rng.uniform(space.lower, space.upper)),
            vector_to_factor_dict=self._decision_factors,
            simulate=self._simulate,
        )
        # The solver divides by differences that a flat objective makes 0.
        with np.errstate(all="ignore"):
            recommendations = self.solver.run(problem)
        if len(recommendations):
            self._best = self._decision_factors(recommendations["solution"].iloc[-1])["point"]

    def _decision_factors(self, vector: Any) -> dict[str, Floats]:
        """The feasible point for one of the solver's vectors."""
        point = np.nan_to_num(np.array(vector, np.float64).reshape(1, -1))
        # Mirroring can fall back on a random point. The fixed seed makes that repeatable.
        return {"point": self._space.fold(point, np.random.default_rng(0))[0]}

    def _simulate(self, solution: Any, num_macroreps: int = 1) -> None:
        """Add `num_macroreps` replications to a solution, pausing for `tell` to give each."""
        # `recommend` may be called at any pause, so it is kept up with the solver's latest answer.
        if self.solver.recommended_solns:
            self._best = self.solver.recommended_solns[-1].decision_factors["point"]
        for _ in range(num_macroreps):
            point = solution.decision_factors["point"]
            # Requests with the same stream share their noise. `n_reps` counts the point's
            # replications so far, so its j-th has the stream j.
            request = Request(point[None], replications=1, stream=solution.n_reps)
            value = self._running.parent.switch(request)
            solution.add_replicate_result(RepResult([Objective(value)]))
