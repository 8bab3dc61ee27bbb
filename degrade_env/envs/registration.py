"""The Gymnasium ids."""

from typing import Any

import gymnasium

# The paper's horizon.
EPISODE_STEPS = 1_000

# Each id with its preset. System-v0 takes its system from the caller.
ENVIRONMENTS = {
    "degrade_env/Tire-v0": "tire",
    "degrade_env/Imbalanced-v0": "imbalanced",
    "degrade_env/Battery-v0": "battery",
    "degrade_env/Fleet-v0": "fleet",
    "degrade_env/BatteryUnknownRates-v0": "battery-unknown-rates",
    "degrade_env/TireNoisy-v0": "tire-noisy",
    "degrade_env/BatteryNoisy-v0": "battery-noisy",
    "degrade_env/Pair-v0": "pair",
    "degrade_env/Pumps-v0": "pumps",
    "degrade_env/Pack-v0": "pack",
    "degrade_env/Farm-v0": "farm",
    "degrade_env/System-v0": None,
}
# Each episode of this one plays a system from a list, and is told which.
PAIR_FAMILY_ID = "degrade_env/PairFamily-v0"


def register_environments() -> None:
    arguments: dict[str, dict[str, Any]] = {
        env_id: {"system": preset} if preset else {} for env_id, preset in ENVIRONMENTS.items()
    }
    arguments[PAIR_FAMILY_ID] = {"systems": "pair-family-train", "observe_system": True}
    for env_id, kwargs in arguments.items():
        gymnasium.register(
            env_id,
            entry_point="degrade_env.envs.single:DegradationEnv",
            vector_entry_point="degrade_env.envs.vector:DegradationVectorEnv",
            max_episode_steps=EPISODE_STEPS,
            kwargs=kwargs,
        )
