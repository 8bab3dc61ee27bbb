"""Bayesian optimization with BoTorch, set up as its documentation advises for noisy batches.

A search calls `ask` and `tell` in turn, and minimises. The first request is a space-filling design.
After each batch, a Gaussian process is fitted anew to every point's mean, with that mean's
estimated variance as its noise. The model works in the unit cube, to which `to_unit` scales points.
"""

import contextlib
import warnings
from collections.abc import Iterator

import numpy as np
import torch
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.exceptions.warnings import InputDataWarning
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms import Standardize
from botorch.sampling.normal import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from linear_operator.utils.warnings import NumericalWarning

from optimizers.methods.botorch.batch import candidates_for, greedy_batch
from optimizers.methods.design import design_size, initial_design, is_designed
from optimizers.protocol import (
    Batch,
    Floats,
    Request,
    pooled,
    require_budget,
    require_room,
    whole_number_setting,
)
from optimizers.space import Space

# A budget that would pay for more points than this is refused, as a fit's time grows with the cube
# of their number. It is a round number, chosen by judgement.
MAX_POINTS = 3_000
# The least noise variance, as a share of that of the means. GPyTorch rounds anything below 1e-6 up,
# and warns.
_NOISE_FLOOR = 2e-6
# A mean's height above the lowest is capped at this many times the heights' lower quartile. It is a
# round number, by judgement. Tukey's usual fence is set from the upper quartile, but that is itself
# huge if the objective is huge on a quarter of the space.
_FENCE = 10
# The share of the observed points that candidates are drawn around, as in BoTorch's own option
# `sample_around_best`.
_BEST_SHARE = 0.05


class BoTorch:
    """A `SingleTaskGP` with known noise, and `qLogNoisyExpectedImprovement`.

    Outlying values are winsorised, as the model takes them to be Gaussian. Each batch is picked
    greedily from `candidates` feasible points: uniform ones, ones around the best, and the ends of
    gradient ascents of the acquisition. The recommendation is the observed point with the lowest
    posterior mean.

    Args:
        space: where to search.
        budget: the most replications that it may use.
        rng: the source of all its randomness.
        initial_points: the size of the first design. By default it is 2d + 2 for d parameters, and
            at least 10.
        batch_size: the points in a request.
        candidates: the points that each batch is picked from.
        samples: of the posterior, for the acquisition function.
        replications: for each point.
    """

    # It goes up with each change of behaviour, to tell stored results of earlier revisions apart.
    revision = 2

    def __init__(
        self,
        space: Space,
        budget: int,
        rng: np.random.Generator,
        *,
        initial_points: int | None = None,
        batch_size: int = 20,
        candidates: int = 1_000,
        samples: int = 128,
        replications: int = 10,
    ) -> None:
        self._space = space
        self._rng = rng
        self._initial_points = design_size(space, initial_points)
        self._batch_size = whole_number_setting("batch_size", batch_size)
        self._candidates = whole_number_setting(
            "candidates", candidates, batch_size, maximum=100_000
        )
        self._samples = whole_number_setting("samples", samples)
        self._replications = whole_number_setting("replications", replications, minimum=2)
        require_budget(budget, self._initial_points, replications)
        require_room(budget // replications, MAX_POINTS, replications)
        self._seen: list[Batch] = []

    def ask(self) -> Request:
        space = self._space
        # The model needs enough points, and they must not all lie in one plane.
        if not is_designed(space, self._seen, self._initial_points):
            design = initial_design(space, self._initial_points, self._rng)
            return Request(design, self._replications)
        best_count = max(1, round(_BEST_SHARE * len(self._ranked)))
        best = space.to_unit(self._ranked[:best_count])
        with self._seeded_torch():
            acquisition = qLogNoisyExpectedImprovement(
                self._model,
                X_baseline=torch.tensor(space.to_unit(self._ranked)),
                sampler=SobolQMCNormalSampler(torch.Size([self._samples])),
            )
            pool, acquisition_values = candidates_for(
                acquisition, space, best, self._candidates, self._rng
            )
            points = greedy_batch(acquisition, pool, acquisition_values, self._batch_size)
        return Request(space.from_unit(points), self._replications)

    def tell(self, batch: Batch) -> None:
        self._seen.append(batch)
        # `pooled` joins all the batches end to end. The variances are those of the means.
        points, means, variances = pooled(self._seen)
        heights, variances = _winsorised(means, variances)
        # BoTorch maximises, so the sign is turned. Its Standardize treats a standard deviation
        # below 1e-8 as zero, so the heights are scaled here first.
        deviation = heights.std()
        scale = deviation if deviation > 0 else 1.0
        gains = (heights.mean() - heights) / scale
        noise = np.maximum(variances / scale**2, _NOISE_FLOOR)
        with self._seeded_torch():
            unit = torch.tensor(self._space.to_unit(points))
            self._model = SingleTaskGP(
                unit,
                torch.tensor(gains[:, None]),
                train_Yvar=torch.tensor(noise[:, None]),
                outcome_transform=Standardize(1),
            )
            fit_gpytorch_mll(ExactMarginalLogLikelihood(self._model.likelihood, self._model))
            with torch.no_grad():
                fitted = self._model.posterior(unit).mean.numpy().ravel()
        # The observed points, from the best posterior mean to the worst.
        self._ranked = points[np.argsort(-fitted, kind="stable")]

    def recommend(self) -> Floats:
        return np.asarray(self._ranked[0])

    @contextlib.contextmanager
    def _seeded_torch(self) -> Iterator[None]:
        """Seed torch from our generator, with gradients on. The caller's state is left alone."""
        with (
            torch.random.fork_rng(devices=[]),
            torch.inference_mode(False),
            torch.enable_grad(),
            warnings.catch_warnings(),
        ):
            # Close points need jitter or slower sampling, which both libraries turn to unasked.
            warnings.simplefilter("ignore", NumericalWarning)
            warnings.filterwarnings("ignore", "Low-rank cholesky updates failed")
            # Equal means cannot be standardised, and need not be.
            warnings.simplefilter("ignore", InputDataWarning)
            torch.manual_seed(int(self._rng.integers(2**63)))
            yield


def _winsorised(means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The means' heights above the lowest, capped at a fence, and their variances shrunk alike."""
    heights = means - means.min()
    if not heights.any():
        return heights, variances
    fence = _FENCE * np.quantile(heights[heights > 0], 0.25, method="lower")
    shrinkage = fence / np.maximum(heights, fence)
    return heights * shrinkage, variances * shrinkage**2
