"""What we take from Stable-Baselines3, or an error that says how to install it."""

from degrade_env.support.installation import require_extra

require_extra("stable_baselines3", "rl")

from stable_baselines3 import A2C, DQN, PPO  # noqa: E402
from stable_baselines3.common.vec_env import VecEnv, VecNormalize  # noqa: E402
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices  # noqa: E402

__all__ = ["A2C", "DQN", "PPO", "VecEnv", "VecEnvIndices", "VecNormalize"]
