"""Train PPO or DQN on a benchmark task, save the agent, and score it.

python benchmarks/train_agents.py tire --algorithm ppo --seed 0 1 2 --out agents
"""

import argparse
import json
import time
from pathlib import Path

import gymnasium
import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecFrameStack, VecNormalize

import degrade_env
from degrade_env.evaluation.estimates import mean_with_interval
from degrade_env.rl import Agent, SB3VecEnv
from degrade_env.suite.table import TRAINED
from degrade_env.suite.tasks import NAMED_TASKS


def ppo(envs: VecEnv, seed: int) -> BaseAlgorithm:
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


def dqn(envs: VecEnv, seed: int) -> BaseAlgorithm:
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


def train_and_score(arguments: argparse.Namespace, seed: int) -> float:
    build, count = ALGORITHMS[arguments.algorithm]
    native = gymnasium.make_vec(NAMED_TASKS[arguments.task], count)
    # The default clip at 10 would make a failure look cheaper than it is.
    envs = VecNormalize(SB3VecEnv(native), clip_reward=1e3)
    if arguments.frames > 1:
        envs = VecFrameStack(envs, arguments.frames)
    started = time.process_time()
    agent = Agent(build(envs, seed).learn(arguments.steps))
    seconds = time.process_time() - started
    stacked = f"-{arguments.frames}-frames" * (arguments.frames > 1)
    file = arguments.out / f"{arguments.task}-{arguments.algorithm}{stacked}-{seed}.zip"
    agent.save(file)

    score = degrade_env.benchmark(arguments.task, agent, episodes=arguments.episodes)
    low, high = score.difference_interval
    print(
        f"{file}: cost {score.evaluation.cost:.4f} (standard error {score.evaluation.stderr:.4f}), "
        f"{score.difference:+.4f} ({low:+.4f} to {high:+.4f}) against {score.heuristic}, "
        f"{score.gap:.1f}% above the {score.limit}; trained in {seconds:.0f} CPU s",
        flush=True,
    )
    return score.evaluation.cost


def publish(arguments: argparse.Namespace, costs: list[float]) -> None:
    """Ship the mean cost over the training seeds, with Student's interval."""
    name = arguments.algorithm.upper() + ", stacked" * (arguments.frames > 1)
    cost, _, (low, high) = mean_with_interval(np.array(costs))
    figures = {key: round(v, 4) for key, v in {"cost": cost, "low": low, "high": high}.items()}
    parameters = {"frames": arguments.frames, "seeds": len(costs)}
    trained = json.loads(TRAINED.read_text())
    others = [row for row in trained.get(arguments.task, []) if row["policy"] != name]
    trained[arguments.task] = [*others, {"policy": name, "parameters": parameters, **figures}]
    TRAINED.write_text(json.dumps(trained, indent=1) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=NAMED_TASKS)
    parser.add_argument("--algorithm", choices=ALGORITHMS, default="ppo")
    parser.add_argument("--steps", type=int, default=3_000_000)
    parser.add_argument("--seed", type=int, nargs="+", default=[0])
    parser.add_argument("--frames", type=int, default=1, help="observations to stack")
    parser.add_argument("--publish", action="store_true", help="add it to the reference scores")
    parser.add_argument("--episodes", type=int, default=2_000, help="to score on")
    parser.add_argument("--out", type=Path, default=Path("agents"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    torch.set_num_threads(1)
    costs = [train_and_score(arguments, seed) for seed in arguments.seed]
    if arguments.publish:
        publish(arguments, costs)


if __name__ == "__main__":
    main()
