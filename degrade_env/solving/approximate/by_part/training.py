"""Fitted value iteration without cycles: TD(λ) on post-decision states.

It serves systems that cannot be solved cycle by cycle, such as those whose parts are renewed singly
and so need never be all new together. The aim is the least long-run cost of a step.

An *option* is a candidate action. Its *total* is its price, plus the price of its *risk* (its
approximate chance of a breakdown), plus the network's value of the state that it leaves. Copies of
the system run on from round to round, and explore by adding noise to the totals.

Let V_t be the network's value of the option taken at step t, B_t the least total of any option
there, and γ a slight discount. The temporal-difference error and the target are

    d_t = γ B_{t+1} − V_t − g
    G_t = V_t + d_t + λ d_{t+1} + λ² d_{t+2} + …

where g, the cost of a step, makes the errors' mean 0. The sum stops at a step whose option was far
from the best, so that G is the λ-return of the greedy policy (Watkins, 1989). Each round fits the
network to the latest targets, and corrects the price of the risk for the bias in its chances.
"""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from degrade_env.model.system import System
from degrade_env.simulation.engine import Dynamics, Engine
from degrade_env.simulation.tally import RISK
from degrade_env.solving.approximate.by_part.outcomes import OutcomePredictor
from degrade_env.solving.approximate.by_part.policy import PartValuePolicy, layer_shapes
from degrade_env.solving.approximate.by_part.tracking import EpisodeTracker
from degrade_env.solving.approximate.trainer import Trainer
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress

# All of these are chosen by judgement. The counts trade time against the closeness of the fit.
# A round plays this many steps, over all its copies.
_STEPS_A_ROUND = 32_000
# Beyond this many slots a step is slow, and a round's steps fall with this power of the slots.
_FEW_SLOTS = 10
_STEPS_EXPONENT = 0.7
# A round's steps are split among copies that each play about this many lives, within these limits.
_LIVES_A_ROUND = 4
_LEAST_COPIES = 32
_MOST_COPIES = 500
# A slot starts with the wear D × a uniform draw from this range × its copy's draw from 0 to 1.
_STARTING_WEAR = (0.4, 0.8)
# Adam's steps in a round, and the latest rounds whose targets they fit.
_UPDATES = 250
_ROUNDS_KEPT = 3
# The learning rate falls from the first to the last, so that late rounds average their noise away.
_FIRST_LEARNING_RATE = 3e-3
_LAST_LEARNING_RATE = 1e-4
# The standard deviation of the noise on the totals falls too. Its unit is `step_cost`.
_FIRST_NOISE = 0.3
_LAST_NOISE = 0.05
# About once in this many lives, a copy's noise is far wider.
_LIVES_BETWEEN_WIDE_NOISE = 3
# Its standard deviation is then the cost of a life, divided by this.
_WIDE_NOISE_DIVISOR = 3
# λ / (1 − λ), in lives: how far a return reaches. More leans less on the network, and is noisier.
_REACH_IN_LIVES = 0.5
# 1 / (1 − γ), in lives. A longer one is nearer to the long-run cost, and damps errors less.
_DISCOUNT_HORIZON_IN_LIVES = 50
# The price of a breakdown is scaled by the ratio of two sums of its chances: the engine's true ones
# over the policy's approximate ones. Each sum keeps this share from one round to the next.
_RISK_MEMORY = 0.8
# Both sums are priced, and the cost of this many lives is added to each. That keeps the ratio near
# 1 where the risks are too slight to matter.
_RISK_PRIOR_IN_LIVES = 10
# This is added to each input's standard deviation, so that a steady input is not blown up.
_LEAST_INPUT_SCALE = 0.05
# An output of 1 stands for the cost of a life divided by this, so that targets are of the order 1.
_COST_UNITS_A_LIFE = 4


class _PlayedStep(NamedTuple):
    """One step of each copy, or with a further first axis several steps.

    Attributes:
        inputs, risk, value: those of the option that was taken.
        least_total: B, of all the options.
        regret: the total of the option taken, less B. It is a cost, and not a percentage.
    """

    inputs: Any
    risk: Floats
    value: Floats
    least_total: Floats
    regret: Floats


class _PlayedRound(NamedTuple):
    """What one round gives to learn from.

    Attributes:
        inputs, targets: the network's inputs and G, with a row for each step of each copy.
        true_risk: the sum of the steps' chances of a breakdown, as the engine counts them.
        assumed_risk: the same sum, as the policy approximates them.
    """

    inputs: Any
    targets: Floats
    true_risk: float
    assumed_risk: float


def fit_by_part(
    system: System, ceiling: float, rounds: int, seed: np.random.SeedSequence, progress: Progress
) -> PartValuePolicy:
    """The greedy policy for a value network, after so many rounds of playing and fitting.

    `ceiling` is the cost per unit of time of some known policy. It only sets the scale of costs:
    "the cost of a step" or "of a life" in the constants above is that policy's.
    """
    rng = np.random.default_rng(seed)
    step_cost = ceiling * system.interval
    # The extra step keeps a very short life from being under one step.
    life = system.life + 1
    # A failure costs this much more than a planned replacement.
    surcharge = system.costs.corrective - system.costs.preventive
    blank_layers = tuple(np.zeros(shape, np.float32) for shape in layer_shapes(system))
    # The last argument is the price of the risk. The first round is played with all values at 0.
    policy = PartValuePolicy(system, blank_layers, surcharge)
    runs = _TrainingRuns(system, rng, step_cost)
    network = _StandardisedNetwork(system, rng, cost_unit=step_cost * life / _COST_UNITS_A_LIFE)

    true_risk = 0.0
    assumed_risk = 0.0
    prior_cost = _RISK_PRIOR_IN_LIVES * step_cost * life
    latest: collections.deque[_PlayedRound] = collections.deque(maxlen=_ROUNDS_KEPT)
    learning_rates = np.geomspace(_FIRST_LEARNING_RATE, _LAST_LEARNING_RATE, rounds)
    noise_stds = np.geomspace(_FIRST_NOISE, _LAST_NOISE, rounds) * step_cost
    for index in range(rounds):
        played = runs.play_round(policy, noise_stds[index])
        latest.append(played)
        network.fit(latest, float(learning_rates[index]), rng)

        true_risk = _RISK_MEMORY * true_risk + played.true_risk
        assumed_risk = _RISK_MEMORY * assumed_risk + played.assumed_risk
        true_cost = true_risk * abs(surcharge) + prior_cost
        assumed_cost = assumed_risk * abs(surcharge) + prior_cost
        layers = network.plain_layers()
        # A fit that has diverged leaves the policy as it was.
        if all(np.isfinite(weights).all() for weights in layers):
            policy = PartValuePolicy(system, layers, surcharge * true_cost / assumed_cost)
        progress(index + 1, rounds)
    return policy


class _TrainingRuns:
    """Copies of the system that run on from round to round."""

    def __init__(self, system: System, rng: np.random.Generator, step_cost: float) -> None:
        self._rng = rng
        self._step_cost = step_cost
        self._life = system.life + 1
        steps = _STEPS_A_ROUND * min(1, _FEW_SLOTS / system.size) ** _STEPS_EXPONENT
        copies = int(np.clip(steps / (_LIVES_A_ROUND * self._life), _LEAST_COPIES, _MOST_COPIES))
        self._steps_a_copy = round(steps / copies)
        # With the conditional estimator, the engine sums the true chances in its tally's RISK.
        self._engine = Engine(Dynamics(system, conditional=True), copies)
        self._engine.restart(slice(None), rng)
        # Copies that all started new would stay in step for long.
        wear = rng.random((copies, 1)) * rng.uniform(*_STARTING_WEAR, (copies, system.size))
        self._engine.set_wear(slice(None), wear * system.failure_level)
        # This filters each copy's observations into estimates of its parts.
        self._episodes = EpisodeTracker(system)
        # This gives each option's risk, and the network's inputs for the state that it leaves.
        self._predictor = OutcomePredictor(system)

    def play_round(self, policy: PartValuePolicy, noise_std: float) -> _PlayedRound:
        observations = self._engine.observe()
        self._engine.block.tally[RISK] = 0.0
        steps = []
        for _ in range(self._steps_a_copy):
            step, observations = self._play_step(policy, observations, noise_std)
            steps.append(step)
        played = _PlayedStep(*map(np.array, zip(*steps, strict=True)))
        return _PlayedRound(
            # The last step has no next one, and so no target.
            inputs=np.concatenate(played.inputs[:-1]),
            targets=self._returns(played).ravel(),
            true_risk=float(self._engine.block.tally[RISK].sum()),
            assumed_risk=float(played.risk.sum()),
        )

    def _play_step(
        self, policy: PartValuePolicy, observations: Any, noise_std: float
    ) -> tuple[_PlayedStep, Any]:
        """One step of every copy, and the observations that follow it."""

        def noise(shape: tuple[int, ...]) -> Floats:
            return self._exploration_noise(shape, noise_std)

        state = self._episodes.take_in(observations)
        # `weigh` gives arrays by copy and option, and its totals have no noise. It uses `noise`
        # only under paid inspection, to shortlist the options.
        weighed = policy.weigh(self._predictor, state, noise)
        totals = weighed.totals
        copies = np.arange(len(totals))
        taken = (totals + noise(totals.shape)).argmin(axis=1)
        decision = weighed.options.at(copies, taken)
        self._episodes.follow(decision)
        # The engine takes its normals by copy, and stores them transposed.
        normals = self._rng.standard_normal(self._engine.block.normals.shape[::-1])
        observations = self._engine.step(decision.as_actions(policy.system), normals)
        least_total = totals.min(axis=1)
        step = _PlayedStep(
            inputs=weighed.outcomes.inputs[copies, taken],
            risk=weighed.outcomes.risk[copies, taken],
            value=weighed.values[copies, taken],
            least_total=least_total,
            regret=totals[copies, taken] - least_total,
        )
        return step, observations

    def _exploration_noise(self, shape: tuple[int, ...], std: float) -> Floats:
        """Noise for totals that are by copy and option."""
        noise = self._rng.normal(0, std, shape)
        # Wide noise swamps the usual differences between options, so that rare states are visited.
        # An option whose risk costs far more than the noise is still avoided.
        is_wide = self._rng.random(shape[0]) * _LIVES_BETWEEN_WIDE_NOISE * self._life < 1
        wide_std = self._step_cost * self._life / _WIDE_NOISE_DIVISOR
        noise[is_wide] *= wide_std / std
        return noise

    def _returns(self, played: _PlayedStep) -> Floats:
        """G by step and copy, for every step but the last."""
        discount = 1 - 1 / (_DISCOUNT_HORIZON_IN_LIVES * self._life)
        trace_decay = 1 - 1 / (1 + _REACH_IN_LIVES * self._life)
        values = played.value[:-1]
        errors = discount * played.least_total[1:] - values
        # This subtracts g.
        errors -= errors.mean()
        # The errors become their sums d_t + λ d_{t+1} + …, in place and from the last step back.
        is_nearly_greedy = played.regret < self._step_cost
        decays = np.where(is_nearly_greedy, trace_decay, 0.0)
        for step in reversed(range(len(errors) - 1)):
            errors[step] += decays[step + 1] * errors[step + 1]
        targets = values + errors
        # Only differences between values decide an action, so their mean is kept at 0.
        return np.asarray(targets - targets.mean())


class _StandardisedNetwork:
    """The network as it is trained: on standardised inputs, with values in a `cost_unit`."""

    def __init__(self, system: System, rng: np.random.Generator, cost_unit: float) -> None:
        # There are two hidden layers and a last one, which also sees the inputs directly. Each is a
        # matrix with a row for each of its inputs, and then a row of biases.
        # A variance of 1 / rows keeps a layer's sums about as large as its inputs.
        self._layers = [
            rng.normal(0, rows**-0.5, (rows, columns)).astype(np.float32)
            for rows, columns in layer_shapes(system)
        ]
        self._layers[-1][:] = 0.0
        # The trainer fits by least squares, and changes `_layers` in place.
        self._trainer = Trainer(self._layers, torch.relu, _UPDATES)
        self._cost_unit = cost_unit
        # The first round's inputs set these.
        self._input_means: Any = None
        self._input_scales: Any = None

    def fit(
        self, rounds: Sequence[_PlayedRound], learning_rate: float, rng: np.random.Generator
    ) -> None:
        inputs: Any = np.concatenate([played.inputs for played in rounds])
        if self._input_means is None:
            self._input_means = inputs.mean(axis=0)
            self._input_scales = inputs.std(axis=0) + _LEAST_INPUT_SCALE
        inputs = (inputs - self._input_means) / self._input_scales
        targets = np.concatenate([played.targets for played in rounds]) / self._cost_unit
        # The trainer fits a weighted sum of the outputs, and here there is only one.
        multipliers = np.ones((len(targets), 1))
        self._trainer.fit(inputs, multipliers, targets, learning_rate, rng)

    def plain_layers(self) -> tuple[Any, ...]:
        """The layers of the same network for raw inputs, with values as costs."""
        first, second, last = (layer.copy() for layer in self._layers)
        input_count = len(self._input_means)
        # In both layers that see the inputs, their rows come just before the biases.
        for layer in (first, last):
            input_weights = layer[-1 - input_count : -1]
            input_weights /= self._input_scales[:, None]
            layer[-1] -= self._input_means @ input_weights
        return first, second, last * np.float32(self._cost_unit)
