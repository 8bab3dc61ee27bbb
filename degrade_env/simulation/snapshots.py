"""Saving all that an engine's copies carry from one step to the next, and putting it back."""

from typing import Any

import numpy as np

from degrade_env.simulation.engine import Engine
from degrade_env.simulation.stages.rate_filter import RateFilter
from degrade_env.simulation.tally import STEPS

# Arrays by name. The last axis of each is the copy.
Snapshot = dict[str, Any]


def take_snapshot(engine: Engine, copies: Any) -> Snapshot:
    """`copies` is a slice or an array of indices."""
    return {name: array[..., copies].copy() for name, array in _state_arrays(engine).items()}


def load_snapshot(engine: Engine, copies: Any, snapshot: Snapshot) -> None:
    """A snapshot of one copy may fill many. Its trackers are dropped if the engine keeps none."""
    for name, array in _state_arrays(engine).items():
        saved = snapshot[name]
        if name == "parts" and len(saved) > len(array):
            # The parts are [column, slot, copy], and the surplus columns are the trackers'.
            first = engine.block.filter_column
            trackers = slice(first, first + len(saved) - len(array))
            saved = np.delete(saved, trackers, axis=0)
        array[..., copies] = saved


def _state_arrays(engine: Engine) -> Snapshot:
    block = engine.block
    arrays = {
        "parts": block.parts,
        "failed": block.failed,
        # A rendered frame tells of the last action, and counts the steps.
        "actions": block.actions,
        "renewing": block.renewing,
        "steps_taken": block.tally[STEPS],
    }
    posterior = engine.posterior
    if posterior is None:
        return arrays
    # With hidden rates, each copy has its own true drifts, ranking of slots and posterior mean.
    arrays["drift"] = block.drift
    arrays["order"] = block.order.T
    arrays["expected"] = posterior.expected
    if isinstance(posterior, RateFilter):
        arrays["covariance"] = posterior.covariance
    else:
        # A conjugate posterior needs only the count of increments and their summed residuals.
        arrays["steps"] = posterior.steps
        arrays["evidence"] = posterior.evidence
    return arrays
