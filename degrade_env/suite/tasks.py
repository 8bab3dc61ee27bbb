"""The tasks, and the fixed episodes on which every policy is scored."""

from degrade_env.envs.registration import ENVIRONMENTS, EPISODE_STEPS
from degrade_env.evaluation.estimates import contributions, summarize
from degrade_env.evaluation.result import Evaluation
from degrade_env.model.presets import PRESETS
from degrade_env.policies.base import Policy
from degrade_env.simulation.simulator import Simulator
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress, silent

# By rising difficulty: each task's name, which is its preset's, and its environment.
TASKS = {preset: env_id for env_id, preset in ENVIRONMENTS.items() if preset}
EVALUATION_SEED = 20_200_501


def play(
    task: str, policy: Policy, episodes: int, progress: Progress = silent
) -> tuple[Evaluation, Floats]:
    """The policy's long-run cost, and each episode's share in it, for pairing."""
    simulator = Simulator(PRESETS[task], EPISODE_STEPS, whole_cycles=True, common=True)
    runs = simulator.run(policy, episodes, EVALUATION_SEED, progress)
    drawn = simulator.rates_are_drawn
    return summarize(runs, drawn, "simulate"), contributions(runs, drawn)
