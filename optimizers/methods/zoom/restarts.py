"""A last phase of `Zoom`: CMA-ES from the surface's answer, and then from other valleys.

Each run goes on until it converges or noise stalls it. While the budget lasts, another starts from
the best point on the surface that is far from all before. The runs then race, and the winner gets
the rest. A last race holds its answer against the surface's, by their plain means.
"""

import numpy as np
from scipy.spatial.distance import cdist

from optimizers.methods.zoom.evolution import Evolution
from optimizers.methods.zoom.pace import Pace
from optimizers.methods.zoom.surface import Surface
from optimizers.protocol import Floats
from optimizers.race import winner
from optimizers.space import Space

# A later run's steps, and the root mean square distance on an axis from all earlier ends.
_AFIELD = 0.15
_MOST_RUNS = 8
# A run that noise stalls at more than this share of a good point's height needs all the budget.
_NEGLIGIBLE = 0.02
# No run is started or taken up for fewer generations.
_FEWEST_GENERATIONS = 15
# The shares of the budget that are kept for each race, and for the winner of the first.
_RACE_SHARE = 0.05
_WINNERS_SHARE = 0.25


class Restarts:
    """Points are in the unit cube.

    Attributes:
        best: the answer so far.
    """

    def __init__(
        self,
        space: Space,
        surface: Surface,
        budget: int,
        pace: Pace,
        rng: np.random.Generator,
    ) -> None:
        self._pace = pace
        self._space = space
        self._rng = rng
        self._racing = int(_RACE_SHARE * budget)
        self._left = budget - self._racing
        self._winners_budget = _WINNERS_SHARE * budget
        self._good_height = surface.good_height
        self._ranked = surface.points[surface.field.predict(surface.points).argsort()]
        self._starts: list[Floats] = []
        self._runs: list[Evolution] = []
        self._run: Evolution
        self._start_run(surface.best, pace.first_step / space.dimension)
        self._rivals: Floats | None = None
        self._may_restart = True
        self._is_last_race = False
        self.best = surface.best

    def ask(self) -> tuple[Floats, int] | None:
        """The points to observe and the replications of each, until the last race is run."""
        if self._is_last_race:
            return None
        if self._may_restart and self._should_move_on():
            self._may_restart = self._restart()
            if not self._may_restart and len(self._runs) > 1 and self._can_afford_a_run():
                return self._race([run.best for run in self._runs], self._racing)
        if not self._run.has_converged and self._run.size * self._run.replications <= self._left:
            return self._run.ask()
        self._is_last_race = True
        answers = [run.best for run in self._runs] + [run.champion for run in self._runs]
        return self._race([*answers, self._starts[0]], self._left + self._racing)

    def tell(self, values: Floats) -> None:
        self._left -= values.size
        if self._rivals is None:
            self._run.tell(values)
            self.best = self._runs[0].best
        elif self._is_last_race:
            self.best = self._rivals[winner(values)]
        else:
            self._run = self._runs[values.mean(axis=1).argmin()]
            self._runs = [self._run]
            self.best = self._run.best
        self._rivals = None

    def _race(self, points: list[Floats], budget: int) -> tuple[Floats, int]:
        # Two replications are the fewest that show a lead's error.
        self._rivals = np.array(points[: budget // 2])
        return self._rivals, budget // len(self._rivals)

    def _should_move_on(self) -> bool:
        return self._run.has_converged or self._run.has_stalled

    def _can_afford_a_run(self) -> bool:
        return self._left >= _FEWEST_GENERATIONS * self._run.size * self._pace.replications

    def _restart(self) -> bool:
        """Start another run, if there is a place and a budget for it."""
        usual_cost = np.mean([run.spent for run in self._runs])
        stalled = [run for run in self._runs if not run.has_converged]
        if stalled and self._left < self._winners_budget + usual_cost:
            return False
        if stalled and min(run.scatter for run in stalled) > _NEGLIGIBLE * self._good_height:
            return False
        if len(self._runs) == _MOST_RUNS or not self._can_afford_a_run():
            return False
        dimension = self._space.dimension
        visited = [*self._starts, *(run.best for run in self._runs)]
        is_far = cdist(self._ranked, visited).min(axis=1) > _AFIELD * dimension**0.5
        if not is_far.any():
            return False
        self._start_run(self._ranked[is_far.argmax()], _AFIELD)
        return True

    def _start_run(self, start: Floats, step: float) -> None:
        self._run = Evolution(self._space, start, step, self._left, self._pace, self._rng)
        self._starts.append(start)
        self._runs.append(self._run)
