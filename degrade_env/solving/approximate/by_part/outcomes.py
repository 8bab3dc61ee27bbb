"""What each option at an inspection leads to: its chance of a breakdown, and the network's inputs.

An *option* is one candidate action: the parts that it has `renewed`, whether it then `moves` them
by a reallocation, and the slots that it has `read`. A *snapshot* is a batch of episodes before any
option is taken. Its `parts` have a row for each slot's part, and a last one for a new part.

The chance is an approximation. A part with the estimated wear x fails with the chance 1 − Φ(z):

    z = (D − x − m) / √(s² + e²),

where m and s are its increment's mean and spread, and e is the standard deviation that the errors
in its wear and factor add. If e = 0, z is the law's own normal score of D − x.

This takes the slots as independent, and what is unknown of a part as normal. Training measures the
bias of the chance, and corrects the price that is put on it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from degrade_env.model.acting.decision import Decision
from degrade_env.model.system import System
from degrade_env.model.wear.belief import make_learner
from degrade_env.model.wear.increments import HIGHEST, LawTable, make_table, margin
from degrade_env.model.wear.risk import chance_of_several, upper_tail
from degrade_env.solving.approximate.by_part.features import fill_inputs, input_count
from degrade_env.solving.approximate.by_part.snapshot import (
    FACTOR,  # The estimate of a part's factor. The names in capitals are the columns of a part.
    FAILED,  # 1 or 0.
    GAIN_CURVATURE,  # At the drift d, its mean increment is d (GAIN_SLOPE + d GAIN_CURVATURE).
    GAIN_SLOPE,
    READING,  # Its wear as it is shown.
    RELATIVE_FACTOR_DEVIATION,  # The standard deviation of the error in FACTOR, over FACTOR.
    WEAR,  # The estimate of its wear.
    WEAR_DEVIATION,  # The standard deviation of that estimate's error.
    PartsSnapshot,
    SnapshotMaker,
)
from degrade_env.support.arrays import Flags, Floats, Integers
from degrade_env.support.native.compiling import compiled, helper

# The tail starts at this normal score. It is a round number that keeps a divisor well away from 0.
_TAIL_START = 1


class OptionOutcomes(NamedTuple):
    """What options lead to, by episode and option.

    Attributes:
        inputs: the value network's features of the state that the option leaves.
        risk: the chance of a breakdown in the coming interval.
        urgency: for each slot, how much a reading could tell: the uncertainty of its coming wear in
            units of D, over 2 plus the steps until its part nears failure. A failed part has 0.
    """

    inputs: Any
    risk: Floats
    urgency: Floats


class _OutcomeWorkspace(NamedTuple):
    """The arrays in which one option is worked out.

    Attributes:
        in_place, reallocated: by slot, the row of the snapshot's `parts` that is there after the
            renewals, without a reallocation and with one.
        chances: by slot, that of failing.
        failure_counts: room for the chances that 0, 1, … up to the tolerated number of parts fail,
            and then that more do.
        no_correlation: an empty matrix, which stands for independent slots.
        scratch: room for two rows, each as long as `failure_counts`, for `fill_inputs`.
    """

    in_place: Integers
    reallocated: Integers
    chances: Floats
    failure_counts: Floats
    no_correlation: Floats
    scratch: Floats


class OutcomePredictor(SnapshotMaker):
    """A source of snapshots for one system, and of the outcomes of options in them."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        # These are the quantiles of the law of wear, or None for Wiener's.
        self._table = make_table(system, make_learner(system))
        self._workspace = _OutcomeWorkspace(
            in_place=np.zeros(system.size, np.int64),
            reallocated=np.zeros(system.size, np.int64),
            chances=np.zeros(system.size),
            failure_counts=np.zeros(system.tolerated + 2),
            no_correlation=np.zeros((0, 0)),
            scratch=np.zeros((2, system.tolerated + 2)),
        )

    def outcomes(self, snapshot: PartsSnapshot, options: Decision) -> OptionOutcomes:
        """The outcomes of `options`, whose arrays are by episode, option and any slot."""
        shape = options.moves.shape
        outcomes = OptionOutcomes(
            inputs=np.zeros((*shape, input_count(self._system)), np.float32),
            risk=np.empty(shape),
            urgency=np.empty(options.read.shape),
        )
        contiguous_options = Decision(*map(np.ascontiguousarray, options))
        _fill_outcomes(snapshot, self._table, contiguous_options, self._workspace, outcomes)
        return outcomes


@compiled
def _fill_outcomes(
    snapshot: PartsSnapshot,
    table: LawTable | None,
    options: Decision,
    workspace: _OutcomeWorkspace,
    outcomes: OptionOutcomes,
) -> None:
    in_place = workspace.in_place
    reallocated = workspace.reallocated
    episodes, options_each = options.moves.shape
    for episode in range(episodes):
        for option in range(options_each):
            _place_parts(snapshot, episode, options.renewed[episode, option], in_place, reallocated)
            placed = reallocated if options.moves[episode, option] else in_place
            risk = _chance_of_breakdown(snapshot, table, episode, placed, workspace)
            outcomes.risk[episode, option] = risk
            # The network is also shown what a reallocation would do, even if the option has none.
            fill_inputs(
                snapshot,
                episode,
                placed,
                reallocated,
                options.read[episode, option],
                risk,
                workspace.scratch,
                outcomes.inputs[episode, option],
                outcomes.urgency[episode, option],
            )


@helper
def _place_parts(
    snapshot: PartsSnapshot, episode: int, renewed: Flags, in_place: Integers, reallocated: Integers
) -> None:
    """Fill in the part that each slot has after these renewals: in place, and reallocated."""
    size = len(renewed)
    # The new part's row comes after those of the slots.
    new_part = size
    # Both list the slots one group after another: by falling drift, and by rising reading.
    by_drift = snapshot.by_drift[episode]
    by_reading = snapshot.by_reading[episode]
    for slot in range(size):
        in_place[slot] = new_part if renewed[slot] else slot
        reallocated[slot] = new_part
    start = 0
    for end in snapshot.group_ends:
        # A reallocation gives the lowest reading the fastest slot. A new part reads 0, and noise
        # can make a kept one read less. So the kept parts that read under 0 fill a group from its
        # fastest slot, the others from its slowest, and the new ones are left between them.
        fastest_free = start
        slowest_free = end - 1
        for rank in range(start, end):
            least_worn = by_reading[rank]
            most_worn = by_reading[start + end - 1 - rank]
            if not renewed[least_worn] and snapshot.parts[episode, least_worn, READING] < 0:
                reallocated[by_drift[fastest_free]] = least_worn
                fastest_free += 1
            if not renewed[most_worn] and snapshot.parts[episode, most_worn, READING] >= 0:
                reallocated[by_drift[slowest_free]] = most_worn
                slowest_free -= 1
        start = end


@helper
def _chance_of_breakdown(
    snapshot: PartsSnapshot,
    table: LawTable | None,
    episode: int,
    placed: Integers,
    workspace: _OutcomeWorkspace,
) -> float:
    chances = workspace.chances
    for slot in range(len(placed)):
        part = snapshot.parts[episode, placed[slot]]
        score = _failure_score(snapshot, table, episode, slot, part)
        if part[FAILED]:
            chances[slot] = 1.0
        elif score < HIGHEST:
            chances[slot] = upper_tail(score)
        else:
            # Scores are tabulated up to `HIGHEST`, beyond which the chance is negligible.
            chances[slot] = 0.0
    # For independent slots this is the Poisson binomial tail. It does not read the two arguments
    # that serve to sample correlated slots, so any array will do for them.
    unused = chances
    least_failures = snapshot.tolerated + 1
    return chance_of_several(
        least_failures, workspace.no_correlation, unused, chances, unused, workspace.failure_counts
    )


@helper
def _failure_score(
    snapshot: PartsSnapshot, table: LawTable | None, episode: int, slot: int, part: Floats
) -> float:
    """The normal score whose upper tail is the chance that this part fails in this slot."""
    drift = snapshot.drift[episode, slot]
    # The part's mean increment, over that of an average part that does not age.
    relative_gain = 1.0
    if drift > 0:
        relative_gain = max(0.0, part[GAIN_SLOPE] + drift * part[GAIN_CURVATURE])
    mean = drift * relative_gain
    # The variance is the slot's times f² ΔΛ / drift, for the factor f and the rise ΔΛ of the ageing
    # curve. `relative_gain` is f ΔΛ / drift, so one more f is needed.
    spread = snapshot.spread[episode, slot] * math.sqrt(relative_gain * part[FACTOR])
    room = snapshot.failure_level - part[WEAR]
    # This is the normal score of an increment that just fills `room`, or infinity beyond `far`.
    score = margin(table, slot, mean, spread, room, far=HIGHEST)
    # The errors of the wear and of the factor are added as if they were fully correlated, which
    # gives the largest error that they could have together.
    error = part[WEAR_DEVIATION] + mean * part[RELATIVE_FACTOR_DEVIATION]
    if error > 0:
        # In the tail, take the spread of a normal increment that would give the same chance.
        is_in_tail = _TAIL_START < score < math.inf
        normal_spread = abs((room - mean) / score) if is_in_tail else spread
        score = (room - mean) / math.sqrt(normal_spread * normal_spread + error * error)
    return score
