"""Any simulator as a problem for a study."""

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
from degrade_env.support.users_code import describe
from optimizers.driver import Objective, minimize
from optimizers.protocol import Batch
from optimizers.registry import Factory
from optimizers.result import Result
from optimizers.space import Space

SCORING_REPLICATIONS = 1_000
BLOCKS = 25
# Enough to give a median to about a tenth. It is a unit, so it need only be the same for all.
_TYPICAL_POINTS = 201
_TYPICAL_REPLICATIONS = 10
_START_REPLICATIONS = 10
# The best point found is held against a stated optimum with this many times the replications.
_ANCHORING = 20
_PROBES = 8
_PROBE_REPLICATIONS = 4
# Seeds, beside a study's own for scoring.
_FOR_SCREENING = 1
_FOR_ANCHORING = 2
_FOR_STARTING = 3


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
        space = self.space
        later = dataclasses.fields(self)[5:]
        return {
            "lower": space.lower.tolist(),
            "upper": space.upper.tolist(),
            "constraints": np.column_stack([space.coefficients, space.limits]).tolist(),
            "integers": list(space.integers),
            "logarithmic": list(space.logarithmic),
            "optimum": None if self.optimum is None else float(self.optimum),
            "scale": self.scale and float(self.scale),
            "code": fingerprint((self.objective, self.truth)),
            **{f.name: own for f in later if (own := getattr(self, f.name)) != f.default},
        }

    def signature(self, probes: ArrayLike = ()) -> dict[str, Any]:
        """What it answers at a few fixed points and seeds, and all that it holds after that.

        The answers are None if they do not repeat. Any memory of the last call is then the same.
        A thin space is sampled by a random walk, which goes elsewhere on another processor. Its
        points are therefore kept, and a folder gives them back as `probes`.
        """
        points = self.space.sample(_PROBES, np.random.default_rng(1))
        if np.shape(probes) == points.shape:
            points = np.array(probes)

        def answers() -> list[float | None]:
            found = [self._tried(p, _PROBE_REPLICATIONS, seed) for seed, p in enumerate(points)]
            return [cost if math.isfinite(cost) else None for cost in found]

        first = answers()
        again = answers()
        try:
            state = fingerprint((self.objective, self.truth), whole=True, lasting=True)
        except Exception:
            state = None
        return {
            "answers": first if first == again else None,
            "state": state,
            **({"probes": points.tolist()} if self.space.region.is_thin else {}),
        }

    @property
    def parameters(self) -> list[str]:
        return [f"x{axis}" for axis in range(self.space.dimension)]

    def search(self, optimizer: Factory, budget: int, seed: int) -> Result:
        start = []
        if self.start is not None:
            point = np.array(self.start)
            count = min(_START_REPLICATIONS, budget)
            start = [Batch(point[None], self._costs(point, count, seed + _FOR_STARTING)[None])]
        settings: Any = {"start": start, "on_failure": self.on_failure, "fresh_replications": 0}
        return minimize(self._costs, self.space, optimizer, budget, seed=seed, **settings)

    def reference(self, budget: int, seed: int) -> Score:
        """Its cost is infinite where neither the optimum nor its place is known."""
        cost = math.inf if self.optimum is None else self._sign * self.optimum
        score = Score(cost=float(cost), stderr=0.0, method=EXACT if self.truth else SIMULATED)
        if self.best_point is not None and not (self.truth and self.optimum is not None):
            score = self.score(np.array(self.best_point), "", seed)
            if self.optimum is not None:
                score["cost"] = float(cost)
                score["stderr"] = 0.0
        if self.scale is not None:
            return score | {"scale": float(self.scale)}
        typical = self._typical_cost()
        if math.isinf(score["cost"]):
            return score | {"typical": typical}
        if not 0 < (scale := typical - score["cost"]) < math.inf:
            raise InputError(
                f"the median point is {-scale:g} better than the optimum, which leaves no unit for "
                "regret. Check the Problem's optimum and maximize, or give its scale"
            )
        return score | {"scale": scale}

    def score(self, point: Floats, method: str, seed: int) -> Score:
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
        """A cost to pick the best point by, on other replications than those that then value it."""
        return float(self._costs(point, self.scoring_replications, seed + _FOR_SCREENING).mean())

    def anchor(self, point: list[float], seed: int) -> tuple[list[float], float, float]:
        seeds = np.random.default_rng(seed + _FOR_ANCHORING).integers(2**63, size=_ANCHORING)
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

    def _tried(self, point: Floats, replications: int, seed: int) -> float:
        try:
            cost = float(self._costs(point, replications, seed).mean())
        except Exception:
            return math.nan
        return cost + (self._sign * float(self.truth(point)) if self.truth else 0.0)

    def _typical_cost(self) -> float:
        costs = []
        for seed, point in enumerate(self.space.sample(_TYPICAL_POINTS, np.random.default_rng(0))):
            try:
                mean = (
                    self._sign * self.truth(point)
                    if self.truth
                    else self._costs(point, _TYPICAL_REPLICATIONS, seed).mean()
                )
                costs.append(checks.number("its mean", mean, minimum=-math.inf, maximum=math.inf))
            except Exception as error:
                cause = f"the problem failed at {point.tolist()}. {describe(error)}"
                if self.on_failure == "stop":
                    raise InputError(
                        f'{cause}\nTo carry on past such points, give on_failure="continue" '
                        "(--on-failure continue)"
                    ) from error
        if not costs:
            raise InputError(f"no point worked: {cause}")
        return float(np.median(costs))


def _stderr(costs: Floats) -> float:
    return float(costs.std(ddof=1) / math.sqrt(len(costs)))
