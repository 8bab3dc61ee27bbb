"""Regret, with the error that scoring by simulation leaves in it.

A black box's points are all scored on the same replications, so their errors move together and do
not average out over the repeats. Each regret therefore gets *loadings*: its error is their sum with
standard normal weights, one for each block of replications and one for the reference's own cost.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from degrade_env.studies.boxes.black_box import BLOCKS
from degrade_env.studies.runs import Record
from degrade_env.studies.score import Score
from degrade_env.support.arrays import Floats

RESAMPLES = 2_000
# The best point found counts as optimal unless it is this many standard errors above the optimum.
_SURELY = 2.0


@dataclass(frozen=True)
class Yardstick:
    """What one problem's regret is measured against. Costs are to be minimised.

    Attributes:
        against: "optimum", "best point given", "best point found", or for a system "best known".
        blocks: those of the point that scores are paired with, if any.
        offset, offset_stderr: how far that point lies above the optimum.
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
        if "optimum" not in fields:
            steps = (step for record in records for step in record.get("curve", []))
            best: Any = min([reference, *steps], key=lambda score: score["cost"])
            return cls(best["cost"], best["stderr"], best["cost"], "best known")
        scale = reference.get("scale")
        cost = reference["cost"]
        found = best_found(records)
        if "blocks" in reference:
            given = np.array(reference["blocks"])
            return cls(cost, reference["stderr"], scale or math.nan, "best point given", given)
        blocks = np.array(found["blocks"]) if found and "blocks" in found else None
        if math.isinf(cost):
            cost, stderr = (found["cost"], found["stderr"]) if found else (math.nan, math.nan)
            scale = scale or max(0.0, reference["typical"] - cost)
            return cls(cost, stderr, scale, "best point found", blocks)
        if found is None or blocks is None:
            return cls(cost, 0.0, scale or math.nan, "optimum")
        point, mean, stderr = reference.get("anchor", (None, 0.0, 0.0))
        if point != list(found["parameters"].values()):
            mean = found["cost"]
            stderr = found["stderr"]
        if (offset := mean - cost) < _SURELY * stderr:
            # Its error then has to reach as high as the offset could be.
            offset, stderr = 0.0, stderr + max(0.0, offset) / _SURELY
        return cls(cost, 0.0, scale or math.nan, "optimum", blocks, offset, stderr)

    def regret(self, score: Mapping[str, Any]) -> tuple[float, Floats]:
        """In percent, with its loadings."""
        excess = score["cost"] - self.cost
        loadings = np.zeros(BLOCKS + 1)
        if self.blocks is not None and "blocks" in score:
            paired = score["blocks"] - self.blocks
            excess = paired.mean() + self.offset
            loadings[-1] = self.offset_stderr
            loadings[:-1] = (paired - paired.mean()) / math.sqrt(BLOCKS * (BLOCKS - 1))
        elif self.against != "best known":
            # An earlier release kept no blocks.
            loadings[-1] = score["stderr"]
        return percent(excess, self.scale), 100 * loadings / (self.scale or math.inf)


def best_found(records: Sequence[Record]) -> Record | None:
    """The score of the run's answer that did best on replications apart from that score's."""
    done = [record for record in records if record.get("curve")]
    best = min(done, key=lambda r: r.get("screened", r["curve"][-1]["cost"]), default=None)
    return best and best["curve"][-1]


def percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else math.inf if part > 0 else 0.0


def with_errors(regrets: Floats, loadings: Floats, stream: int = 0) -> Floats:
    """The regrets as scoring anew might give them, in a row for each resample."""
    weights = np.random.default_rng([1, stream]).standard_normal((RESAMPLES, loadings.shape[1]))
    return np.asarray(regrets + weights @ loadings.T)


def resampled(regrets: Floats, loadings: Floats, stream: int = 0) -> Floats:
    """The same, with the runs drawn anew too. Each problem needs a `stream` of its own."""
    picks = np.random.default_rng([2, stream]).integers(
        len(regrets), size=(RESAMPLES, len(regrets))
    )
    return np.take_along_axis(with_errors(regrets, loadings, stream), picks, axis=1)


def interval(draws: Floats) -> list[float]:
    return list(np.quantile(draws, [0.025, 0.975], method="nearest").tolist())
