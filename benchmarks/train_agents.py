"""Train PPO or DQN on a benchmark task, save the agent, and score it.

python benchmarks/train_agents.py tire --algorithm ppo --seed 0 --out agents
"""

import argparse
import time
from pathlib import Path

import gymnasium
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

import degrade_env
from degrade_env.rl import Agent, SB3VecEnv


def ppo(envs: VecNormalize, seed: int) -> BaseAlgorithm:
    return PPO(
        "MlpPolicy",
        envs,
        n_steps=64,
        batch_size=2048,
        n_epochs=5,
        learning_rate=1e-3,
        ent_coef=0.01,
        seed=seed,
        device="cpu",
    )


def dqn(envs: VecNormalize, seed: int) -> BaseAlgorithm:
    return DQN(
        "MlpPolicy",
        envs,
        learning_rate=lambda remaining: 1e-3 * remaining,
        learning_starts=10_000,
        batch_size=512,
        train_freq=1,
        target_update_interval=8_192,
        exploration_fraction=0.2,
        exploration_final_eps=0.01,
        seed=seed,
        device="cpu",
    )


# Each algorithm with its number of environments.
ALGORITHMS = {"ppo": (ppo, 256), "dqn": (dqn, 64)}


def main() -> None:
    references = degrade_env.reference_scores()
    env_ids = dict(zip(references["task"], references["env_id"], strict=True))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=env_ids)
    parser.add_argument("--algorithm", choices=ALGORITHMS, default="ppo")
    parser.add_argument("--steps", type=int, default=3_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=2_000, help="to score on")
    parser.add_argument("--out", type=Path, default=Path("agents"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    torch.set_num_threads(1)
    build, count = ALGORITHMS[arguments.algorithm]
    native = gymnasium.make_vec(env_ids[arguments.task], count)
    # The default clip at 10 would make a failure look cheaper than it is.
    envs = VecNormalize(SB3VecEnv(native), clip_reward=1e3)
    started = time.perf_counter()
    agent = Agent(build(envs, arguments.seed).learn(arguments.steps), envs)
    seconds = time.perf_counter() - started
    file = arguments.out / f"{arguments.task}-{arguments.algorithm}-{arguments.seed}.zip"
    agent.save(file)

    score = degrade_env.benchmark(arguments.task, agent, episodes=arguments.episodes)
    low, high = score.difference_interval
    print(
        f"{file}: cost {score.evaluation.cost:.4f} (standard error {score.evaluation.stderr:.4f}), "
        f"{score.difference:+.4f} ({low:+.4f} to {high:+.4f}) against {score.heuristic}, "
        f"{score.gap:.1f}% above the {score.limit}; trained in {seconds:.0f} s"
    )


if __name__ == "__main__":
    main()
