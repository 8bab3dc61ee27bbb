"""Modules that have moved since a release, and whose classes users may have pickled."""

MOVES = {
    "fitting.latest": "advice.latest",
    "fitting.readings": "logs.reading.readings",
    "model.belief": "model.wear.belief",
    "policies.fitted": "solving.approximate.greedy",
    "policies.optimal": "solving.optimal",
    "policies.rule": "policies.compiler.rule",
    "policies.value_network": "solving.approximate.value_network",
    "solving.best_thresholds": "solving.exact.best_thresholds",
    "solving.cycle": "solving.exact.cycle",
    "solving.thresholds": "solving.exact.thresholds",
    "tuning.advice": "advice.advising",
    "tuning.forecast": "advice.timeline",
    "tuning.inspection": "advice.inspection",
    "tuning.solver": "solving.solver",
}
