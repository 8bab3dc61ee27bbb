"""The policy that takes, of a few options, the one with the least price + risk + fitted value."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.acting.decision import Decision
from degrade_env.model.system import System
from degrade_env.model.wear.estimate import Estimate
from degrade_env.policies.base import BuiltInPolicy, Controller
from degrade_env.solving.approximate.by_part.features import FAILED, LEFT, Describer, input_count
from degrade_env.solving.approximate.by_part.options import acting_options, reading_options
from degrade_env.solving.approximate.by_part.tracking import Control, Episodes, Known, needs_memory
from degrade_env.support.arrays import Floats

_WIDTH = 64
# The episodes that are weighed at once have about this many slots, which keeps them in the cache.
_SLOTS_AT_ONCE = 2_000


def layer_shapes(system: System) -> list[tuple[int, int]]:
    """A row for each input, and one of biases. The last layer sees the network's inputs too."""
    inputs = input_count(system)
    return [(inputs + 1, _WIDTH), (_WIDTH + 1, _WIDTH), (_WIDTH + inputs + 1, 1)]


class Weighed(NamedTuple):
    """By episode and option. `totals` is the price, that of the `risk`, and the fitted `values`."""

    options: Decision
    inputs: Any
    risk: Floats
    values: Floats
    totals: Floats


@dataclass(frozen=True, eq=False, repr=False)
class PartValuePolicy(BuiltInPolicy):
    """
    Attributes:
        layers: a network for the relative cost of all that comes after the next interval.
        risk_price: that of a breakdown, corrected for the bias in the chances that it is given.
    """

    system: System
    layers: tuple[Any, ...]
    risk_price: float

    def __repr__(self) -> str:
        return f"PartValuePolicy(slots={self.system.size})"

    @property
    def has_memory(self) -> bool:
        return needs_memory(self.system)

    @property
    def renews_parts(self) -> bool:
        return self.system.renews_parts

    def controller(self, system: System) -> Controller:
        return self._control(Episodes(system), system)

    def controller_from(self, system: System, known: Estimate, is_current: bool) -> Controller:
        return self._control(Episodes(system, (known, is_current)), system)

    def weigh(self, describer: Describer, known: Known, noise: Any = None) -> Weighed:
        """`noise` gives what to add to totals of a given shape, in order to explore."""
        scene = describer.scene(known)
        left = np.where(scene.parts[:, :-1, FAILED], -1e30, scene.parts[:, :-1, LEFT])
        due = left / (known.drift + 1e-9 * known.drift.mean())
        options = acting_options(self.system, due, left, known.failed)

        def priced(options: Decision) -> tuple[Weighed, Floats]:
            inputs, risk, urgency = describer.outcomes(scene, options)
            values = self._values(inputs.reshape(-1, inputs.shape[-1])).reshape(risk.shape)
            totals = options.price(self.system) + self.risk_price * risk + values
            return Weighed(options, inputs, risk, values, totals), urgency

        weighed, urgency = priced(options)
        if not self.system.pays_to_inspect:
            return weighed
        # Readings are weighed for doing nothing, and for the best of the other options.
        totals = weighed.totals + (noise(weighed.totals.shape) if noise else 0.0)
        pair = np.column_stack([np.zeros(len(due), int), 1 + totals[:, 1:].argmin(axis=1)])
        urgency = np.take_along_axis(urgency, pair[..., None], axis=1)
        return priced(reading_options(options.at(np.arange(len(pair))[:, None], pair), urgency))[0]

    def _values(self, inputs: Any) -> Floats:
        signals = inputs
        last = self.layers[-1][:, 0]
        for weights in self.layers[:-1]:
            signals = signals @ weights[:-1]
            signals += weights[-1]
            np.maximum(signals, 0, out=signals)
        return np.asarray(signals @ last[:_WIDTH] + inputs @ last[_WIDTH:-1] + last[-1], np.float64)

    def _control(self, episodes: Episodes, system: System) -> Controller:
        describer = Describer(self.system)
        at_once = max(1, _SLOTS_AT_ONCE // system.size)

        def best(known: Known, rows: slice) -> Decision:
            parts = Estimate(*(field[rows] for field in known.parts))
            others: Any = (field[rows] for field in known[1:])
            weighed = self.weigh(describer, Known(parts, *others))
            return weighed.options.at(np.arange(len(weighed.totals)), weighed.totals.argmin(axis=1))

        def decide(known: Known) -> Decision:
            starts = range(0, len(known.readings), at_once)
            pieces = [best(known, slice(start, start + at_once)) for start in starts]
            return Decision(*map(np.concatenate, zip(*pieces, strict=True)))

        return Control(episodes, system, decide)
