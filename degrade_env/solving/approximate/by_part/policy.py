"""The greedy policy for a value network that follows each part.

This is one-step lookahead on the value of the post-decision state. At an inspection it weighs a few
candidate actions, the *options* of `options.py`, and takes the one with the least total

    its price + `risk_price` × (chance of a breakdown in the next interval) + V(state it leaves),

where V is the network's continuation value. Its inputs are features of the filter's estimates of
the parts, which an `OutcomePredictor` works out for each option, together with that chance.

A batch of episodes is decided at once. A `TrackedState` has what is known of each, by episode and
slot. A `Decision` has flags for the slots that are `renewed` and `read`, and `moves` to reallocate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.acting.decision import Decision
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.policies.base import BuiltInPolicy, Controller
from degrade_env.solving.approximate.by_part.features import DRIFT_FLOOR, input_count
from degrade_env.solving.approximate.by_part.options import acting_options, reading_options
from degrade_env.solving.approximate.by_part.outcomes import OptionOutcomes, OutcomePredictor
from degrade_env.solving.approximate.by_part.snapshot import AGE_LEFT, FAILED, PartsSnapshot
from degrade_env.solving.approximate.by_part.tracking import (
    EpisodeTracker,
    TrackedState,
    TrackingController,
    needs_memory,
)
from degrade_env.support.arrays import Floats

# The units in each hidden layer. By judgement: more can fit more closely, and play more slowly.
# Saved policies depend on it.
_WIDTH = 64
# The episodes that are weighed at once have about this many slots in all, to fit the CPU's cache.
_SLOTS_AT_ONCE = 2_000
# The age that a failed part has left, so that options renew it before any other.
_NO_AGE_LEFT = -1e30

# A function that draws noise of a given shape. Training adds it to the totals, in order to explore.
ExplorationNoise = Callable[[tuple[int, ...]], Floats]


def layer_shapes(system: System) -> list[tuple[int, int]]:
    """The shapes of the three layers, each with a row for each input and then one of biases.

    The last layer sees the second's outputs and then the network's own inputs.
    """
    inputs = input_count(system)
    return [(inputs + 1, _WIDTH), (_WIDTH + 1, _WIDTH), (_WIDTH + inputs + 1, 1)]


class WeighedOptions(NamedTuple):
    """Options and what they are worth, by episode and option.

    Attributes:
        options: what each renews, reads and reallocates.
        outcomes: each one's chance of a breakdown (`risk`), the network's `inputs`, and how much a
            reading of each slot could tell (`urgency`).
        values: V.
        totals: the sums that the policy minimises.
    """

    options: Decision
    outcomes: OptionOutcomes
    values: Floats
    totals: Floats


@dataclass(frozen=True, eq=False, repr=False)
class PartValuePolicy(BuiltInPolicy):
    """The policy that takes the option with the least total.

    Attributes:
        system: the one that it was trained for, by which it predicts and prices the options. The
            `system` that a controller is made for says how to read the observations.
        layers: the network V, in the shapes of `layer_shapes`, with ReLU between them.
        risk_price: what a breakdown costs beyond a planned replacement. Training scales it to make
            up for the bias of the approximate chances.
    """

    system: System
    layers: tuple[Any, ...]
    risk_price: float

    def __repr__(self) -> str:
        return f"PartValuePolicy(slots={self.system.size})"

    @property
    def has_memory(self) -> bool:
        # It has if the readings are noisy, and the environment does not filter them itself.
        return needs_memory(self.system)

    @property
    def renews_parts(self) -> bool:
        return self.system.renews_parts

    def controller(self, system: System) -> Controller:
        return self._controller(EpisodeTracker(system), system)

    def controller_from(self, system: System, known: Estimate, is_current: bool) -> Controller:
        """A controller for episodes that are under way, whose filter starts from `known`.

        `is_current` says whether `known` has already taken in the first readings that it is shown.
        """
        return self._controller(EpisodeTracker(system, (known, is_current)), system)

    def weigh(
        self,
        predictor: OutcomePredictor,
        state: TrackedState,
        noise: ExplorationNoise | None = None,
    ) -> WeighedOptions:
        """The options in each episode, with their totals.

        Where readings are paid for, options are shortlisted first, by their totals plus `noise`.
        """
        snapshot = predictor.snapshot(state)
        # `parts` is [episode, part, column]. The last part is the new one that a renewal would put
        # in, which is in no slot.
        parts = snapshot.parts[:, : self.system.size]
        # AGE_LEFT is the age that a part can gain until it is *due*, which is when its mean wear is
        # two standard deviations short of D.
        age_left = np.where(parts[..., FAILED], _NO_AGE_LEFT, parts[..., AGE_LEFT])
        # A step adds the drift to the age. The tiny floor keeps a drift of 0 from dividing.
        steps_until_due = age_left / (state.drift + DRIFT_FLOOR * state.drift.mean())
        # These options renew the k sets that are first due, for several k, and may reallocate.
        options = acting_options(self.system, steps_until_due, age_left, state.failed)
        weighed = self._weigh_options(predictor, snapshot, options)
        if not self.system.pays_to_inspect:
            return weighed
        return self._weigh_options(predictor, snapshot, _shortlist_with_readings(weighed, noise))

    def _weigh_options(
        self, predictor: OutcomePredictor, snapshot: PartsSnapshot, options: Decision
    ) -> WeighedOptions:
        outcomes = predictor.outcomes(snapshot, options)
        rows_of_inputs = outcomes.inputs.reshape(-1, outcomes.inputs.shape[-1])
        values = self._values(rows_of_inputs).reshape(outcomes.risk.shape)
        totals = options.price(self.system) + self.risk_price * outcomes.risk + values
        return WeighedOptions(options, outcomes, values, totals)

    def _values(self, inputs: Any) -> Floats:
        """V for each row of inputs."""
        *hidden_layers, last_layer = self.layers
        signals = inputs
        for layer in hidden_layers:
            signals = signals @ layer[:-1]
            signals += layer[-1]
            np.maximum(signals, 0, out=signals)
        signal_weights = last_layer[:_WIDTH, 0]
        input_weights = last_layer[_WIDTH:-1, 0]
        bias = last_layer[-1, 0]
        return np.asarray(signals @ signal_weights + inputs @ input_weights + bias, np.float64)

    def _controller(self, episodes: EpisodeTracker, system: System) -> Controller:
        predictor = OutcomePredictor(self.system)
        at_once = max(1, _SLOTS_AT_ONCE // system.size)

        def best_options(state: TrackedState) -> Decision:
            weighed = self.weigh(predictor, state)
            best = weighed.totals.argmin(axis=1)
            return weighed.options.at(np.arange(len(best)), best)

        def decide(state: TrackedState) -> Decision:
            pieces = [
                best_options(state.of_episodes(slice(start, start + at_once)))
                for start in range(0, len(state.readings), at_once)
            ]
            return Decision(
                renewed=np.concatenate([piece.renewed for piece in pieces]),
                read=np.concatenate([piece.read for piece in pieces]),
                moves=np.concatenate([piece.moves for piece in pieces]),
            )

        return TrackingController(episodes, system, decide)


def _shortlist_with_readings(weighed: WeighedOptions, noise: ExplorationNoise | None) -> Decision:
    """The option of doing nothing and the best of the others, each with its choices of readings.

    Those choices are to read the k most urgent slots after the next interval, for several k.
    """
    totals = weighed.totals
    if noise is not None:
        totals = totals + noise(totals.shape)
    # Option 0 does nothing, but for any renewals that a breakdown forces.
    doing_nothing = np.zeros(len(totals), int)
    best_other = 1 + totals[:, 1:].argmin(axis=1)
    shortlist = np.column_stack([doing_nothing, best_other])
    episodes = np.arange(len(totals))[:, None]
    urgency = weighed.outcomes.urgency[episodes, shortlist]
    return reading_options(weighed.options.at(episodes, shortlist), urgency)
