"""A last phase of `Zoom`: CMA-ES with restarts, from the surface's answer and then other valleys.

`Zoom` is this project's optimizer, which minimises a noisy function. The *surface* is the surrogate
that it fitted before this phase.

A *run* here is one CMA-ES search (`evolution.py`). It goes on until it converges or *stalls*, which
is when noise has made it quadruple its replications. While the budget lasts, another starts from
the best point on the surface that is far from all runs before. The runs' answers then race, and the
lowest run gets the rest of the budget. A last race holds its answer against the surface's.

The yardstick for the values is the surface's `good_height`: how far the 10% quantile of the means
in Zoom's first, space-filling batch lies above the lowest mean. A run's `scatter` is the median
absolute deviation among the points of its last generation.

Budgets and costs count replications. `settings.replications` is the fewest that a point gets, and
observed `values` are [point, replication]. The constants are round numbers chosen by judgement.
"""

import numpy as np
from scipy.spatial.distance import cdist

from optimizers.methods.zoom.cma_settings import CmaSettings
from optimizers.methods.zoom.evolution import Evolution
from optimizers.methods.zoom.surface import Surface
from optimizers.protocol import Floats
from optimizers.race import winner
from optimizers.space import Space

# A later run's first step size in the unit cube. Its start must also lie at least this far from the
# start and the end of every earlier run, as a root mean square over the axes.
_RESTART_STEP = 0.15
# More runs try more valleys, but leave each fewer replications in a race.
_MOST_RUNS = 8
# If every stalled run has a scatter over this share of the good height, there is still much to gain
# in their valleys, and no new run is started.
_NEGLIGIBLE_SCATTER_SHARE = 0.02
# A run is started, or the runs are raced, only if the budget has room for this many generations.
_FEWEST_GENERATIONS = 15
# The share of the budget for each race.
_RACE_SHARE = 0.05
# If a run has stalled, restarts leave this share of the budget to the winner of the first race.
_WINNER_SHARE = 0.25


class Restarts:
    """The runs and the races, by ask and tell. Points are in the unit cube.

    Attributes:
        best: the answer so far.
    """

    def __init__(
        self,
        space: Space,
        surface: Surface,
        budget: int,
        settings: CmaSettings,
        rng: np.random.Generator,
    ) -> None:
        self._settings = settings
        self._space = space
        self._rng = rng
        self._race_budget = int(_RACE_SHARE * budget)
        self._winner_budget = _WINNER_SHARE * budget
        # The last race's budget is held back from the start.
        self._budget_left = budget - self._race_budget
        self._good_height = surface.good_height
        # These are the points observed so far, from the lowest on the surface to the highest.
        self._ranked_points = surface.ranked_points()
        self._starts: list[Floats] = []
        self._runs: list[Evolution] = []
        self._current_run: Evolution
        # `first_step` is defined as the first step size times the number of axes.
        self._start_run(surface.best, settings.first_step / space.dimension)
        # The points of the open request, if that is a race.
        self._racers: Floats | None = None
        self._may_restart = True
        self._is_last_race = False
        self.best = surface.best

    def ask(self) -> tuple[Floats, int] | None:
        """The points to observe and the replications of each, or None after the last race."""
        if self._is_last_race:
            return None
        if self._may_restart and (self._current_run.has_converged or self._current_run.has_stalled):
            start = self._next_start()
            if start is not None:
                self._start_run(start, _RESTART_STEP)
            else:
                self._may_restart = False
                if len(self._runs) > 1 and self._can_afford_a_run():
                    return self._race([run.best for run in self._runs], self._race_budget)
        run = self._current_run
        generation_cost = run.population_size * run.replications
        if not run.has_converged and generation_cost <= self._budget_left:
            return run.ask()
        return self._last_race()

    def tell(self, values: Floats) -> None:
        self._budget_left -= values.size
        if self._racers is None:
            self._current_run.tell(values)
            # Until a race shows otherwise, the first run has the answer.
            self.best = self._runs[0].best
        elif self._is_last_race:
            # `winner` keeps the first racer, the present answer, unless another is clearly lower.
            self.best = self._racers[winner(values)]
        else:
            # This was the race between the runs, and only the lowest goes on.
            self._current_run = self._runs[values.mean(axis=1).argmin()]
            self._runs = [self._current_run]
            self.best = self._current_run.best
        self._racers = None

    def _last_race(self) -> tuple[Floats, int]:
        self._is_last_race = True
        answers = [run.best for run in self._runs]
        # A run's answer is its mean. On a rugged function its lowest observed point can be better.
        best_observed = [run.best_observed for run in self._runs]
        surface_answer = self._starts[0]
        budget = self._budget_left + self._race_budget
        return self._race([*answers, *best_observed, surface_answer], budget)

    def _race(self, points: list[Floats], budget: int) -> tuple[Floats, int]:
        # A standard error takes two replications, so racers beyond half the budget are left out.
        self._racers = np.array(points[: budget // 2])
        return self._racers, budget // len(self._racers)

    def _can_afford_a_run(self) -> bool:
        generation_cost = self._current_run.population_size * self._settings.replications
        return self._budget_left >= _FEWEST_GENERATIONS * generation_cost

    def _stalled_runs_need_the_budget(self) -> bool:
        # This is asked only between runs, when each has either converged or stalled.
        stalled = [run for run in self._runs if not run.has_converged]
        if not stalled:
            return False
        mean_run_cost = np.mean([run.spent for run in self._runs])
        # One more run would eat into the share that is kept for the winner.
        if self._budget_left < self._winner_budget + mean_run_cost:
            return True
        return min(run.scatter for run in stalled) > _NEGLIGIBLE_SCATTER_SHARE * self._good_height

    def _next_start(self) -> Floats | None:
        """The start of another run, or None if there is no place or no budget for one."""
        if self._stalled_runs_need_the_budget():
            return None
        if len(self._runs) == _MOST_RUNS or not self._can_afford_a_run():
            return None
        visited = [*self._starts, *(run.best for run in self._runs)]
        distances = cdist(self._ranked_points, visited).min(axis=1)
        far_points = self._ranked_points[distances > _RESTART_STEP * self._space.dimension**0.5]
        return far_points[0] if len(far_points) else None

    def _start_run(self, start: Floats, step_size: float) -> None:
        run = Evolution(self._space, start, step_size, self._budget_left, self._settings, self._rng)
        self._current_run = run
        self._starts.append(start)
        self._runs.append(run)
