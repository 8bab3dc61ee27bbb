"""Regret, with the error that scoring by simulation leaves in it.

    regret = 100 × (the point's cost − the best cost) / scale

A study's problem is a maintenance system or a black box. Here a *run* is one search by an optimizer
on one problem. For a system, the scale is the best cost, and no error of scoring is counted.

A black box's points are all scored on the same replications, which are split into B equal *blocks*.
The *baseline* is the best point, if the user gave it, and otherwise the best that any run found.
The excess cost is found by paired batch means: if d_b is a point's mean in block b less the
baseline's,

    excess = mean(d) + offset,

where the offset is how far the baseline lies above the optimum.

Since all runs share those replications, their errors move together and do not average out over the
repeats. Each regret therefore gets *loadings* l, as in a factor model. Its error is Σ l_b z_b, with
B + 1 standard normal z that all the runs on a problem share. Before they are put in percent,

    l_b = (d_b − mean(d)) / √(B (B − 1))  for each block,

and the last loading is the standard error of the offset.

A *score* has a point's "cost", its "stderr", and if it was simulated the means of its "blocks". A
run's *record* has a "curve" of its recommendations at rising budgets, each with its score. A
problem's *reference* is the score of its optimum, with an infinite cost if that is unknown. It may
also have:

    scale     the excess cost that counts as a regret of 100%; by default, that of the median point
    typical   the median cost over the space, if the scale has to wait for the best point found
    anchor    the best point found, with its mean and standard error from a longer simulation
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from degrade_env.studies.boxes.black_box import BLOCKS
from degrade_env.studies.boxes.identity import is_black_box
from degrade_env.studies.runs import Record, point_of
from degrade_env.studies.score import Score
from degrade_env.support.arrays import Floats

# Bootstrap resamples: a customary number, which leaves 50 beyond each end of a 95% interval.
RESAMPLES = 2_000
# The best point found counts as optimal unless it is this many standard errors above the optimum,
# which is the usual reach of a 95% interval.
_SIGNIFICANT_STDERRS = 2.0
# Arbitrary seeds, which keep the errors of scoring independent of the bootstrap's picks.
_SCORING_ERROR_SEED = 1
_BOOTSTRAP_SEED = 2


@dataclass(frozen=True)
class Yardstick:
    """What one problem's regret is measured against. Costs are to be minimised.

    Attributes:
        cost, stderr: the best cost, and its standard error.
        scale: the excess cost that counts as a regret of 100%.
        against: "optimum", "best point given", "best point found", or for a system "best known".
        blocks: the batch means of the baseline point, if scores are paired with one.
        offset, offset_stderr: how far the baseline lies above the optimum.
    """

    cost: float
    stderr: float
    scale: float
    against: str
    blocks: Floats | None = None
    offset: float = 0.0
    offset_stderr: float = 0.0

    @classmethod
    def of(cls, fields: Mapping[str, Any], reference: Score, records: Sequence[Record]) -> Self:
        """The yardstick of one problem, from its reference and the records of its runs.

        `fields` is the problem as a study stores it, and only tells a black box from a system.
        """
        if not is_black_box(fields):
            return cls._best_known(reference, records)
        if "blocks" in reference:
            # Only a reference whose best point was given, and simulated, has blocks.
            return cls._best_point_given(reference)
        if math.isinf(reference["cost"]):
            return cls._best_point_found(reference, best_answer(records))
        return cls._stated_optimum(reference, best_answer(records))

    @classmethod
    def _best_known(cls, reference: Score, records: Sequence[Record]) -> Self:
        """For a system: the least cost of the reference and of every recommendation."""
        scores = (score for record in records for score in record.get("curve", []))
        best = min([reference, *scores], key=lambda score: score["cost"])
        return cls(best["cost"], best["stderr"], scale=best["cost"], against="best known")

    @classmethod
    def _best_point_given(cls, reference: Score) -> Self:
        scale = reference.get("scale", math.nan)
        blocks = np.array(reference["blocks"])
        return cls(reference["cost"], reference["stderr"], scale, "best point given", blocks)

    @classmethod
    def _best_point_found(cls, reference: Score, answer: Record | None) -> Self:
        """For a black box of which neither the optimum's cost nor its point is known."""
        if answer is None:
            answer = {"cost": math.nan, "stderr": math.nan}
        if "scale" in reference:
            scale = reference["scale"]
        else:
            scale = max(0.0, reference["typical"] - answer["cost"])
        blocks = np.array(answer["blocks"]) if "blocks" in answer else None
        return cls(answer["cost"], answer["stderr"], scale, "best point found", blocks)

    @classmethod
    def _stated_optimum(cls, reference: Score, answer: Record | None) -> Self:
        """For a black box whose optimum's cost is known exactly."""
        optimum = reference["cost"]
        scale = reference.get("scale", math.nan)
        if answer is None or "blocks" not in answer:
            return cls(optimum, stderr=0.0, scale=scale, against="optimum")
        offset, offset_stderr = _offset_from_optimum(reference, answer)
        blocks = np.array(answer["blocks"])
        # The optimum's point is unknown, so the best answer is the baseline for the pairing.
        return cls(
            optimum,
            stderr=0.0,
            scale=scale,
            against="optimum",
            blocks=blocks,
            offset=offset,
            offset_stderr=offset_stderr,
        )

    def regret(self, score: Mapping[str, Any]) -> tuple[float, Floats]:
        """A score's regret and its loadings, both in percent."""
        excess = score["cost"] - self.cost
        loadings = np.zeros(BLOCKS + 1)
        if self.blocks is not None and "blocks" in score:
            differences = score["blocks"] - self.blocks
            excess = differences.mean() + self.offset
            deviations = differences - differences.mean()
            loadings[:BLOCKS] = deviations / math.sqrt(BLOCKS * (BLOCKS - 1))
            loadings[BLOCKS] = self.offset_stderr
        elif self.against != "best known":
            # A black box's score without blocks is exact, or is from an earlier release that kept
            # none. Its whole error goes into the last loading.
            loadings[BLOCKS] = score["stderr"]
        # With a scale of 0, the regret is 0 or infinite and has no error.
        divisor = math.inf if self.scale == 0 else self.scale
        return percent(excess, self.scale), 100 * loadings / divisor


def _offset_from_optimum(reference: Score, answer: Record) -> tuple[float, float]:
    """How far the best answer lies above a stated optimum, and the standard error of that."""
    anchored_point, mean, stderr = reference.get("anchor", (None, 0.0, 0.0))
    if anchored_point != point_of(answer):
        # There is no longer simulation of this very point, so its ordinary score must do.
        mean = answer["cost"]
        stderr = answer["stderr"]
    offset = mean - reference["cost"]
    if offset < _SIGNIFICANT_STDERRS * stderr:
        # The offset is taken as 0. Its standard error is widened so that the upper end of its
        # interval stays where it was, at offset + _SIGNIFICANT_STDERRS × stderr.
        return 0.0, stderr + max(0.0, offset) / _SIGNIFICANT_STDERRS
    return offset, stderr


def best_answer(records: Sequence[Record]) -> Record | None:
    """The best run's final recommendation, with its score; None if no run has one.

    Where scores are simulated, a record has "screened": a second estimate of its final cost, from
    other replications. Picking the run by that estimate leaves its score unbiased.
    """
    finished = [record for record in records if record.get("curve")]
    if not finished:
        return None
    best = min(finished, key=lambda record: record.get("screened", record["curve"][-1]["cost"]))
    answer: Record = best["curve"][-1]
    return answer


def percent(part: float, whole: float) -> float:
    if whole == 0:
        return math.inf if part > 0 else 0.0
    return 100 * part / whole


def with_scoring_errors(regrets: Floats, loadings: Floats, stream: int = 0) -> Floats:
    """The regrets as scoring anew might give them, as [resample, run].

    `loadings` has a row for each run. `stream` is a number that picks the random numbers.
    """
    rng = np.random.default_rng([_SCORING_ERROR_SEED, stream])
    normals = rng.standard_normal((RESAMPLES, loadings.shape[1]))
    return np.asarray(regrets + normals @ loadings.T)


def resampled_regrets(regrets: Floats, loadings: Floats, stream: int = 0) -> Floats:
    """Bootstrap resamples of the runs, each with new errors of scoring, as [resample, run].

    Problems whose resamples are combined each need a `stream` of their own.
    """
    rng = np.random.default_rng([_BOOTSTRAP_SEED, stream])
    picks = rng.integers(len(regrets), size=(RESAMPLES, len(regrets)))
    return np.take_along_axis(with_scoring_errors(regrets, loadings, stream), picks, axis=1)


def percentile_interval(draws: Floats) -> list[float]:
    """The 95% interval of a statistic, from its bootstrap draws."""
    return list(np.quantile(draws, [0.025, 0.975], method="nearest").tolist())
