"""Bayesian optimization with BoTorch, set up as its documentation advises for noisy batches."""

import contextlib
import warnings
from collections.abc import Iterator

import numpy as np
import torch
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.exceptions.warnings import InputDataWarning
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize, Standardize
from botorch.optim.optimize import optimize_acqf_discrete
from botorch.sampling.normal import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from linear_operator.utils.warnings import NumericalWarning

from optimizers.design import design_size, initial_design
from optimizers.protocol import (
    NO_OBSERVATIONS,
    Batch,
    Floats,
    Request,
    require_budget,
    require_room,
    whole,
)
from optimizers.space import Space

MAX_POINTS = 3_000
# As a share of the variance of the means. GPyTorch rounds anything below 1e-6 up, and warns.
_NOISE_FLOOR = 2e-6


class BoTorch:
    """A `SingleTaskGP` with known noise, and `qLogNoisyExpectedImprovement`.

    Each batch is picked greedily from `candidates` fresh feasible points, since gradient search
    under a constraint is some sixty times slower. The recommendation is the observed point with
    the lowest posterior mean.
    """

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
        self._space, self._rng = space, rng
        self._initial_points = design_size(space, initial_points)
        self._batch_size = whole("batch_size", batch_size)
        self._candidates = whole("candidates", candidates, batch_size, maximum=100_000)
        self._samples = whole("samples", samples)
        self._replications = whole("replications", replications, minimum=2)
        require_budget(budget, self._initial_points, replications)
        require_room(budget // replications, MAX_POINTS, replications)
        self._seen = NO_OBSERVATIONS

    def ask(self) -> Request:
        if len(self._seen.points) == 0:
            design = initial_design(self._space, self._initial_points, self._rng)
            return Request(design, self._replications)
        choices = torch.tensor(self._space.sample(self._candidates, self._rng))
        with self._seeded_torch():
            acquisition = qLogNoisyExpectedImprovement(
                self._model,
                X_baseline=torch.tensor(self._seen.points),
                sampler=SobolQMCNormalSampler(torch.Size([self._samples])),
            )
            points, _ = optimize_acqf_discrete(acquisition, self._batch_size, choices)
        return Request(points.numpy(), self._replications)

    def tell(self, batch: Batch) -> None:
        self._seen = seen = self._seen.joined(batch)
        # BoTorch maximises, and its Standardize takes a spread below 1e-8 for none.
        scale = seen.means.std() or 1.0
        gains = -seen.means / scale
        noise = np.maximum(seen.mean_variances / scale**2, _NOISE_FLOOR)
        bounds = torch.tensor(np.array([self._space.lower, self._space.upper]))
        with self._seeded_torch():
            self._model = SingleTaskGP(
                torch.tensor(seen.points),
                torch.tensor(gains[:, None]),
                train_Yvar=torch.tensor(noise[:, None]),
                input_transform=Normalize(self._space.dimension, bounds=bounds),
                outcome_transform=Standardize(1),
            )
            fit_gpytorch_mll(ExactMarginalLogLikelihood(self._model.likelihood, self._model))
            with torch.no_grad():
                self._gains = self._model.posterior(torch.tensor(seen.points)).mean.numpy()

    def recommend(self) -> Floats:
        return np.asarray(self._seen.points[self._gains.argmax()])

    @contextlib.contextmanager
    def _seeded_torch(self) -> Iterator[None]:
        """Seed torch from our generator, and leave the caller's torch state as it was."""
        with torch.random.fork_rng(devices=[]), warnings.catch_warnings():
            # Close points need jitter or slower sampling, which both libraries turn to unasked.
            warnings.simplefilter("ignore", NumericalWarning)
            warnings.filterwarnings("ignore", "Low-rank cholesky updates failed")
            # Equal means cannot be standardised, and need not be.
            warnings.simplefilter("ignore", InputDataWarning)
            torch.manual_seed(int(self._rng.integers(2**63)))
            yield
