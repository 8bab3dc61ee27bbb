"""Train PPO or DQN on a benchmark task, save the agents, and score them.

python benchmarks/train_agents.py tire --algorithm ppo --seed 0 1 2 --out agents

With --score-only it scores the agents that are saved there already.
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
from degrade_env.rl import Agent, SB3VecEnv, load_agent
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


def agent_file(arguments: argparse.Namespace, seed: int) -> Path:
    stacking = f"-{arguments.frames}-frames" if arguments.frames > 1 else ""
    return arguments.out / f"{arguments.task}-{arguments.algorithm}{stacking}-{seed}.zip"


def train(arguments: argparse.Namespace, seed: int) -> None:
    build, count = ALGORITHMS[arguments.algorithm]
    native = gymnasium.make_vec(NAMED_TASKS[arguments.task], count)
    # The default clip at 10 would make a failure look cheaper than it is.
    envs = VecNormalize(SB3VecEnv(native), clip_reward=1e3)
    if arguments.frames > 1:
        envs = VecFrameStack(envs, arguments.frames)
    started = time.process_time()
    Agent(build(envs, seed).learn(arguments.steps)).save(agent_file(arguments, seed))
    print(f"seed {seed}: trained in {time.process_time() - started:.0f} CPU s", flush=True)


def scored(arguments: argparse.Namespace, seed: int) -> degrade_env.BenchmarkScore:
    file = agent_file(arguments, seed)
    score = degrade_env.benchmark(arguments.task, load_agent(file), episodes=arguments.episodes)
    gains = ", ".join(f"{gain:+.2f}% on {label}" for label, (gain, *_) in score.gains.items())
    print(
        f"{file}: cost {score.evaluation.cost:.4f} (standard error {score.evaluation.stderr:.4f}), "
        f"{score.gap:.1f}% above the {score.limit}; gains {gains}",
        flush=True,
    )
    return score


def publish(arguments: argparse.Namespace, scores: list[degrade_env.BenchmarkScore]) -> None:
    """Ship the mean cost over the training seeds, with Student's interval."""
    name = arguments.algorithm.upper()
    if arguments.frames > 1:
        name += ", stacked"
    costs = np.array([score.evaluation.cost for score in scores])
    cost, _, (low, high) = mean_with_interval(costs)
    row = {
        "policy": name,
        "parameters": {"frames": arguments.frames, "seeds": len(costs)},
        "cost": round(cost, 4),
        "low": round(low, 4),
        "high": round(high, 4),
    }
    trained = json.loads(TRAINED.read_text())
    others = [other for other in trained.get(arguments.task, []) if other["policy"] != name]
    trained[arguments.task] = [*others, row]
    TRAINED.write_text(json.dumps(trained, indent=1) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=NAMED_TASKS)
    parser.add_argument("--algorithm", choices=ALGORITHMS, default="ppo")
    parser.add_argument("--steps", type=int, default=3_000_000)
    parser.add_argument("--seed", type=int, nargs="+", default=[0])
    parser.add_argument("--frames", type=int, default=1, help="observations to stack")
    parser.add_argument("--publish", action="store_true", help="add it to the reference scores")
    parser.add_argument("--episodes", type=int, help="to score on, if not the task's own")
    parser.add_argument("--score-only", action="store_true", help="the agents are saved already")
    parser.add_argument("--out", type=Path, default=Path("agents"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    torch.set_num_threads(1)
    if not arguments.score_only:
        for seed in arguments.seed:
            train(arguments, seed)
    scores = [scored(arguments, seed) for seed in arguments.seed]
    if arguments.publish:
        publish(arguments, scores)


if __name__ == "__main__":
    main()
