"""Fitted value iteration: play cycles by the network, fit it to their targets, and again."""

import math
from typing import Any

import numpy as np

from degrade_env.model.system import System
from degrade_env.solving.approximate.greedy import FittedPolicy
from degrade_env.solving.approximate.paths import Paths, map_pieces
from degrade_env.solving.approximate.rollouts import Experience, play
from degrade_env.solving.approximate.trainer import Trainer
from degrade_env.solving.approximate.value_network import BEND, Network, blank_network
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress, silent

# A round plays about this many steps, and enough cycles to tell their cost, and keeps these rows.
_STEPS = 60_000
_LEAST_CYCLES = 60
_ROWS = 60_000
# Beyond this many slots a round plays fewer steps, and so takes no longer.
_FEW_SLOTS = 30
# A piece of a round is one thread's job. With hidden rates, it has its own draw of them.
_PIECES = 4
_PIECES_WITH_RATES = 200
_UPDATES = 400
# Adam's step falls from the first to the last, so that the late rounds average their noise away.
_FIRST_STEP = 4e-3
_LAST_STEP = 5e-5
# Draws for the chance that any of several correlated slots fails.
_DRAWS = 16


def fit_policy(
    system: System,
    ceiling: float,
    rounds: int,
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress,
) -> FittedPolicy:
    """A policy for exact readings. `ceiling` is the cost per unit of time of any other."""
    rng = np.random.default_rng(seed)
    paths = Paths(system)
    highest_rate = ceiling * system.interval / float(system.drift.mean())
    network = blank_network(system, highest_rate)
    for weights in (network.first, network.second):
        weights[:-1] = rng.normal(0, len(weights) ** -0.5, weights[:-1].shape)
    draws = paths.normals(rng, _DRAWS)
    # It changes the very arrays that compiled code plays by.
    trainer = Trainer(network[:3], _smooth_ramp, _UPDATES)
    for done, step_size in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP, rounds), start=1):
        played = _gather(paths, network, draws, rng, threads)
        # H and the penalty are fitted as one sum, so that the penalty takes the noise out of H.
        multipliers = np.insert(played.summaries, 0, 1.0, axis=1)
        trainer.fit(played.inputs, multipliers, played.targets, float(step_size), rng)
        if not all(np.isfinite(weights).all() for weights in network[:3]):
            # With no weights the policy is myopic, and the bound has no penalty to charge for.
            return FittedPolicy(system, blank_network(system, highest_rate), draws)
        cost, worn = played.totals
        rate = (network.rate + max(0.0, cost) / worn) / 2
        network = network._replace(rate=min(highest_rate, float(rate)))
        progress(done, rounds)
    return FittedPolicy(system, network, draws)


def _gather(
    paths: Paths, network: Network, draws: Floats, rng: np.random.Generator, threads: int
) -> Experience:
    system = paths.system
    steps = _STEPS * min(1, _FEW_SLOTS / system.size)
    cycles = max(_LEAST_CYCLES, math.ceil(steps / (system.life + 1)))
    pieces = min(cycles // 2, _PIECES_WITH_RATES if system.rate_uncertainty else _PIECES)
    pieces = max(pieces, math.ceil(cycles / paths.most_at_once))
    streams = rng.spawn(pieces)

    def work(piece: int) -> list[Any]:
        *columns, totals = play(paths, network, draws, math.ceil(cycles / pieces), streams[piece])
        kept = streams[piece].permutation(len(columns[0]))[: math.ceil(_ROWS / pieces)]
        return [*(column[kept] for column in columns), totals]

    *columns, totals = zip(*map_pieces(work, pieces, threads, silent), strict=True)
    inputs, summaries, targets = map(np.concatenate, columns)
    return Experience(inputs, summaries, targets, np.sum(totals, axis=0))


def _smooth_ramp(sums: Any) -> Any:
    return (sums + (sums * sums + BEND).sqrt()) / 2
