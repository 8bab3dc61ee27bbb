"""Saving all that an engine's copies carry from one step to the next, and putting it back.

An environment does so in `get_state` and `set_state`, and to move copies to an engine of another
size. It saves its random generators itself, as they are no part of the engine.
"""

from typing import Any

import numpy as np

from degrade_env.simulation.engine import Engine
from degrade_env.simulation.stages.rate_filter import RateFilter
from degrade_env.simulation.tally import STEPS

# Arrays by name. The last axis of each is the copy.
Snapshot = dict[str, Any]


def take_snapshot(engine: Engine, copies: Any) -> Snapshot:
    """The state of these `copies`, which are a slice or an array of indices."""
    return {name: array[..., copies].copy() for name, array in _state_arrays(engine).items()}


def load_snapshot(engine: Engine, copies: Any, snapshot: Snapshot) -> None:
    """Put a snapshot into these copies. A snapshot of one copy may fill many.

    A single environment keeps a tracker for each part, so that its hidden state can be drawn anew.
    If this engine keeps none, the snapshot's are dropped.
    """
    for name, array in _state_arrays(engine).items():
        saved = snapshot[name]
        if name == "parts" and len(saved) > len(array):
            # The surplus columns are the trackers', which start at `filter_column`.
            first = engine.block.filter_column
            trackers = slice(first, first + len(saved) - len(array))
            saved = np.delete(saved, trackers, axis=0)
        array[..., copies] = saved


def _state_arrays(engine: Engine) -> Snapshot:
    block = engine.block
    arrays = {
        # [column, slot, copy]. A column is one thing that a part carries, such as its wear or age.
        "parts": block.parts,
        # Whether the last interval ended in a breakdown.
        "failed": block.failed,
        # `render` shows the last action, the slots that it renewed, and the number of steps.
        "actions": block.actions,
        "renewing": block.renewing,
        "steps_taken": block.tally[STEPS],
    }
    posterior = engine.posterior
    if posterior is None:
        return arrays
    # With hidden rates, each copy has its own true drifts, ranking of slots and posterior mean.
    arrays["drift"] = block.drift
    # `order` is [copy, rank]. Its transpose is a view, so a snapshot can be written through it.
    arrays["order"] = block.order.T
    arrays["expected"] = posterior.expected
    if isinstance(posterior, RateFilter):
        # Where increments are not seen exactly, a Kalman filter learns the drifts.
        arrays["covariance"] = posterior.covariance
    else:
        # A conjugate posterior needs only the count of increments and their summed residuals.
        arrays["steps"] = posterior.steps
        arrays["evidence"] = posterior.evidence
    return arrays
