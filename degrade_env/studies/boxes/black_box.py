"""Any simulator as a problem for a study: how it is searched, scored and recognised again.

A study always minimises, so a value that is to be maximised becomes a cost by a change of sign. To
score a point is to find its true cost, outside the budget of any search. A study's folder stores
its runs, each of which is one search by one optimizer. It must know the simulator again before it
adds more.

A `Score` is a dictionary with a `cost`, its `stderr`, and the `method`: exact or simulated. A
simulated one also has `blocks`, the batch means of its replications. A study scores every point
with the same seed, so their blocks can be paired.
"""

import dataclasses
import json
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from degrade_env.studies.score import EXACT, SIMULATED, Score
from degrade_env.support import checks
from degrade_env.support.arrays import Floats
from degrade_env.support.checks import InputError
from degrade_env.support.fingerprint import fingerprint
from degrade_env.support.users_code import describe_error
from optimizers.driver import Objective, minimize
from optimizers.protocol import Batch
from optimizers.registry import Factory
from optimizers.result import Result
from optimizers.space import Space

# The counts below are round numbers, chosen by judgement. Each trades precision against time.
SCORING_REPLICATIONS = 1_000
# A score's replications are split into this many batch means, from which `regret.py` takes its
# error. Folders store the means, so the number cannot change.
BLOCKS = 25
# Points that give the median cost of the space to about a tenth. That median only sets the unit of
# regret, which need only be the same for all optimizers.
_TYPICAL_POINTS = 201
# Replications at each of those points.
_TYPICAL_REPLICATIONS = 10
# Replications of the starting point, which come out of each optimizer's budget.
_START_REPLICATIONS = 10
# `anchor` uses this many times the replications of a score.
_ANCHOR_MULTIPLE = 20
# A folder recognises a problem by its answers at this many points, and stores those answers.
_PROBES = 8
# Replications behind each of those answers.
_PROBE_REPLICATIONS = 4

# Added to a study's seed, so that each of these uses has random numbers of its own.
_SCREENING_SEED_OFFSET = 1
_ANCHOR_SEED_OFFSET = 2
_START_SEED_OFFSET = 3


@dataclass(frozen=True, eq=False)
class Problem:
    """A black box to compare optimizers on.

    Attributes:
        objective: `objective(point, replications, seed)`, as for `optimizers.minimize`.
        space: where to search.
        optimum: the best mean that it has in `space`. If that is not known, regret is measured
            against the best point that the study finds.
        truth: its mean at a point. Without it, points are scored by simulation.
        scale: the distance from the optimum that counts as a regret of 100%. The default is that of
            the median point of the space.
        maximize: whether higher values are better.
        start: a point that every optimizer is told of first, for 10 replications of its budget.
        best_point: where the optimum lies. Simulated regret is far more precise against that.
        identity: text or other plain data that changes whenever the simulator does, such as a
            version with its factors. A study's folder goes by it.
        scoring_replications: those behind each simulated score.
        on_failure: as for `optimizers.minimize`. `compare` can set it for all its problems.
    """

    objective: Objective
    space: Space
    optimum: float | None = None
    truth: Callable[[Floats], float] | None = None
    scale: float | None = None
    _: KW_ONLY
    maximize: bool = False
    start: ArrayLike | None = None
    best_point: ArrayLike | None = None
    identity: Any = None
    scoring_replications: int = SCORING_REPLICATIONS
    on_failure: str = "stop"

    def __post_init__(self) -> None:
        if not (callable(self.objective) and isinstance(self.space, Space)):
            raise InputError("a Problem takes a function, an optimizers.Space and any optimum")
        if self.optimum is not None:
            checks.number("optimum", self.optimum, minimum=-checks.LARGEST)
        if self.scale is not None:
            checks.positive("scale", self.scale)
        checks.count("scoring_replications", self.scoring_replications, minimum=BLOCKS)
        checks.one_of("on_failure", self.on_failure, ("stop", "continue"))
        for name in ("start", "best_point"):
            if (given := getattr(self, name)) is not None:
                point = checks.numbers(name, given, self.space.dimension, minimum=-checks.LARGEST)
                if not self.space.contains(np.array([point]))[0]:
                    raise InputError(f"{name} {list(point)} lies outside the space")
                object.__setattr__(self, name, list(point))
        try:
            json.dumps(self.identity, allow_nan=False)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"identity must be text, or data that JSON can hold: {error}"
            ) from None

    @property
    def fields(self) -> dict[str, Any]:
        """The problem's settings as plain data, for a study's folder."""
        space = self.space
        # Keyword-only settings at their defaults are left out, to match folders that have none.
        keywords = {
            field.name: getattr(self, field.name)
            for field in dataclasses.fields(self)
            if field.kw_only and getattr(self, field.name) != field.default
        }
        return {
            "lower": space.lower.tolist(),
            "upper": space.upper.tolist(),
            # A row is the coefficients a of a constraint a·x ≤ b, and then its limit b.
            "constraints": np.column_stack([space.coefficients, space.limits]).tolist(),
            "integers": list(space.integers),
            "logarithmic": list(space.logarithmic),
            "optimum": None if self.optimum is None else float(self.optimum),
            "scale": None if self.scale is None else float(self.scale),
            "code": fingerprint((self.objective, self.truth)),
            **keywords,
        }

    def signature(self, probes: ArrayLike = ()) -> dict[str, Any]:
        """The simulator's answers at a few fixed points and seeds, and its state after them.

        The answers are None if they do not repeat. The state is fingerprinted last, so that a
        simulator which remembers its latest call always remembers the same one.

        A space is thin if its constraints leave too little of its box for rejection sampling. It is
        then sampled by a random walk, which goes elsewhere on another processor. Its points are
        therefore kept, and a folder gives them back as `probes`.
        """
        points = self.space.sample(_PROBES, np.random.default_rng(1))
        if np.shape(probes) == points.shape:
            points = np.array(probes)
        answers = [self._probe(point, seed) for seed, point in enumerate(points)]
        repeated = [self._probe(point, seed) for seed, point in enumerate(points)]
        try:
            # This is a hash of the code and of all the data that it holds, alike in any process.
            state = fingerprint((self.objective, self.truth), whole=True, lasting=True)
        except Exception:
            state = None
        signature = {"answers": answers if answers == repeated else None, "state": state}
        if self.space.region.is_thin:
            signature["probes"] = points.tolist()
        return signature

    @property
    def parameters(self) -> list[str]:
        return [f"x{axis}" for axis in range(self.space.dimension)]

    def search(self, optimizer: Factory, budget: int, seed: int) -> Result:
        """One run of an optimizer, which is first told of the starting point if there is one."""
        start = []
        if self.start is not None:
            point = np.array(self.start)
            replications = min(_START_REPLICATIONS, budget)
            costs = self._costs(point, replications, seed + _START_SEED_OFFSET)
            # A batch has a row for each point, and here there is just one.
            start = [Batch(point[None], costs[None])]
        return minimize(
            self._costs,
            self.space,
            optimizer,
            budget,
            seed=seed,
            start=start,
            on_failure=self.on_failure,
            # The study scores the answer itself, so the search need not value it.
            fresh_replications=0,
        )

    def reference(self, budget: int, seed: int) -> Score:
        """The optimum's score, with the unit of regret.

        The cost is infinite where neither the optimum nor its place is known. The unit then has to
        wait for the best point found, so the median point's cost is kept as "typical". `budget`
        is unused: a study also passes it to its other kind of problem, a system with a family.
        """
        score = self._score_of_optimum(seed)
        if self.scale is not None:
            return score | {"scale": float(self.scale)}
        typical = self._typical_cost()
        if math.isinf(score["cost"]):
            return score | {"typical": typical}
        scale = typical - score["cost"]
        if not 0 < scale < math.inf:
            raise InputError(
                f"the median point is {-scale:g} better than the optimum, which leaves no unit for "
                "regret. Check the Problem's optimum and maximize, or give its scale"
            )
        return score | {"scale": scale}

    def score(self, point: Floats, method: str, seed: int) -> Score:
        """The true cost of a point: from `truth` if there is one, and otherwise by simulation.

        `method` is unused, since only a study's other kind of problem has a choice of methods.
        """
        if self.truth:
            score = Score(cost=self._sign * float(self.truth(point)), stderr=0.0, method=EXACT)
        else:
            costs = self._costs(point, self.scoring_replications, seed)
            blocks = [float(block.mean()) for block in np.array_split(costs, BLOCKS)]
            score = Score(cost=float(np.mean(blocks)), stderr=_stderr(costs), method=SIMULATED)
            score["blocks"] = blocks
        if not math.isfinite(score["cost"]):
            raise ValueError(f"the true cost at {point.tolist()} is {score['cost']}")
        return score

    def screen(self, point: Floats, seed: int) -> float:
        """A second estimate of a point's cost, on other random numbers than its score's.

        The study picks its best point by these, so that the picking does not bias that one's score.
        """
        costs = self._costs(point, self.scoring_replications, seed + _SCREENING_SEED_OFFSET)
        return float(costs.mean())

    def anchor(self, point: list[float], seed: int) -> tuple[list[float], float, float]:
        """The point, with its mean cost and standard error from a long simulation.

        If the optimum is stated but not its place, scores are paired with the best point found.
        This tells how far that point itself lies above the optimum.
        """
        rng = np.random.default_rng(seed + _ANCHOR_SEED_OFFSET)
        seeds = rng.integers(2**63, size=_ANCHOR_MULTIPLE)
        costs = np.concatenate(
            [self._costs(np.array(point), self.scoring_replications, int(s)) for s in seeds]
        )
        return point, float(costs.mean()), _stderr(costs)

    @property
    def _sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    def _costs(self, point: Floats, replications: int, seed: int) -> Floats:
        values = np.asarray(self.objective(point.copy(), replications, seed), np.float64)
        return np.asarray(self._sign * np.atleast_1d(values))

    def _probe(self, point: Floats, seed: int) -> float | None:
        """One number that changes if the objective or the truth does; None where they fail."""
        try:
            simulated = float(self._costs(point, _PROBE_REPLICATIONS, seed).mean())
        except Exception:
            return None
        exact = self._sign * float(self.truth(point)) if self.truth else 0.0
        # The sum means nothing in itself. It only has to change when either term does.
        answer = simulated + exact
        return answer if math.isfinite(answer) else None

    def _score_of_optimum(self, seed: int) -> Score:
        method = EXACT if self.truth else SIMULATED
        if self.optimum is None:
            if self.best_point is None:
                return Score(cost=math.inf, stderr=0.0, method=method)
            return self.score(np.array(self.best_point), method, seed)
        stated = Score(cost=float(self._sign * self.optimum), stderr=0.0, method=method)
        if self.best_point is None or self.truth:
            return stated
        # The best point is simulated for its blocks, with which the runs' scores are paired. Its
        # simulated cost and error give way to the stated ones.
        return self.score(np.array(self.best_point), method, seed) | stated

    def _typical_cost(self) -> float:
        """The median cost over points that are spread through the space."""
        points = self.space.sample(_TYPICAL_POINTS, np.random.default_rng(0))
        costs = []
        for seed, point in enumerate(points):
            try:
                costs.append(self._rough_cost(point, seed))
            except Exception as error:
                cause = f"the problem failed at {point.tolist()}. {describe_error(error)}"
                if self.on_failure == "stop":
                    raise InputError(
                        f'{cause}\nTo carry on past such points, give on_failure="continue" '
                        "(--on-failure continue)"
                    ) from error
        if not costs:
            raise InputError(f"no point worked: {cause}")
        return float(np.median(costs))

    def _rough_cost(self, point: Floats, seed: int) -> float:
        if self.truth:
            mean = self._sign * self.truth(point)
        else:
            mean = self._costs(point, _TYPICAL_REPLICATIONS, seed).mean()
        return checks.number("its mean", mean, minimum=-math.inf, maximum=math.inf)


def _stderr(costs: Floats) -> float:
    return float(costs.std(ddof=1) / math.sqrt(len(costs)))
