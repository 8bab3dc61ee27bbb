"""Stable-Baselines3 on the native vector environment. It needs the `rl` extra."""

from optimizers.extras import require_extra

require_extra("stable_baselines3", "rl")

from degrade_env.rl.agents import Agent, load_agent  # noqa: E402
from degrade_env.rl.vec_env import SB3VecEnv  # noqa: E402

__all__ = ["Agent", "SB3VecEnv", "load_agent"]
