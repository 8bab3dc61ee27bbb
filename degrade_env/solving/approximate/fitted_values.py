"""Fitted value iteration over whole cycles.

It is for systems that renew all their parts together. From a post-decision state y, the network
gives the continuation value H(y) and the slopes b_k(y) of the martingale penalty

    M = Σ b_k(y) φ_k,

where the *noise terms* φ_k are functions of the coming increments with the mean 0
(`value_network.py`). Each round does three things:

1. Play cycles by the present network. Half are *greedy*: they always take the action that it thinks
   best. The others explore, by misjudging reallocations and ordering some at random. Each step t
   gets a target, the λ-return of Watkins's Q(λ) (`rollouts.py`):

       G_t = V_t + λ (G_{t+1} − H_{t+1} − M_{t+1}).

   V_t is the value of the best action at the next inspection, net of the long-run cost of a step.
2. Fit H + M to G by least squares. They are fitted as one sum, so that M takes the noise out of H.
3. Move the long-run cost for each unit of mean wear halfway to what the greedy cycles paid. The
   network calls that cost its `rate`, which is not a rate of wear.
"""

import math
from typing import Any

import numpy as np

from degrade_env.model.system import System
from degrade_env.solving.approximate.greedy import FittedPolicy
from degrade_env.solving.approximate.paths import PathSampler
from degrade_env.solving.approximate.pieces import map_pieces
from degrade_env.solving.approximate.rollouts import Experience, TrainingRows, play
from degrade_env.solving.approximate.trainer import Trainer
from degrade_env.solving.approximate.value_network import RAMP_SMOOTHING, Network, blank_network
from degrade_env.support.arrays import Floats
from degrade_env.support.progress import Progress, silent

# All of these are chosen by judgement. The counts trade time against the closeness of the fit, and
# benchmarks/bracket.py measures both.
# A round plays about this many steps.
_STEPS_A_ROUND = 60_000
# Beyond this many slots a round plays fewer steps, and so takes no longer.
_FEW_SLOTS = 30
# However long a life is, a round plays enough cycles to tell their cost.
_LEAST_CYCLES = 60
# Each step played gives one row of training data. A round keeps about this many at most.
_MOST_ROWS = 60_000
# A round is played in this many pieces, each one thread's job.
_PIECES = 4
# With hidden rates each piece has its own draw of them, so there are far more.
_PIECES_WITH_HIDDEN_RATES = 200
# Adam's steps in a round.
_UPDATES = 400
# The learning rate falls from the first to the last, so that late rounds average their noise away.
_FIRST_LEARNING_RATE = 4e-3
_LAST_LEARNING_RATE = 5e-5
# The chance that any of several correlated slots fails is estimated from this many draws of their
# normals. They are drawn once, and stay with the fitted policy.
_RISK_DRAWS = 16


def fit_policy(
    system: System,
    ceiling: float,
    rounds: int,
    seed: np.random.SeedSequence,
    threads: int,
    progress: Progress,
) -> FittedPolicy:
    """The greedy policy of a network that is fitted as if readings had no error.

    `ceiling` is the cost per unit of time of some known policy, which the optimum cannot exceed.
    The network's `rate` starts at the same cost for each unit of mean wear, and never goes higher.
    """
    rng = np.random.default_rng(seed)
    sampler = PathSampler(system)
    highest_rate = ceiling * system.interval / float(system.drift.mean())
    network = _initial_network(system, highest_rate, rng)
    draws = sampler.normals(rng, _RISK_DRAWS)
    # The trainer changes the very arrays that compiled code plays by.
    trainer = Trainer(network.layers, _smooth_ramp, _UPDATES)
    learning_rates = np.geomspace(_FIRST_LEARNING_RATE, _LAST_LEARNING_RATE, rounds)
    for done, learning_rate in enumerate(learning_rates, start=1):
        played = _play_round(sampler, network, draws, rng, threads)
        rows = played.rows
        # The first output is H, which is multiplied by 1. Each other output is multiplied by one
        # of the step's noise terms, which have the mean 0, and those products add up to M.
        multipliers = np.insert(rows.noise_terms, obj=0, values=1.0, axis=1)
        trainer.fit(rows.inputs, multipliers, rows.targets, float(learning_rate), rng)
        if not all(np.isfinite(weights).all() for weights in network.layers):
            # The fit has diverged. A network of zeros is still safe to use: H and M are 0, so its
            # policy looks only one step ahead.
            return FittedPolicy(system, blank_network(system, highest_rate), draws)
        # These are the greedy cycles' total cost, and their total wear averaged over the slots. The
        # cost has M taken out as a control variate, so it can be negative.
        paid_rate = max(0.0, played.greedy_cost) / played.greedy_wear
        rate = (network.rate + paid_rate) / 2
        network = network._replace(rate=min(highest_rate, float(rate)))
        progress(done, rounds)
    return FittedPolicy(system, network, draws)


def _initial_network(system: System, rate: float, rng: np.random.Generator) -> Network:
    """A network with random hidden weights, and outputs of 0."""
    network = blank_network(system, rate)
    for layer in (network.first, network.second):
        # The last row is the biases. This variance keeps the sums about as large as the inputs.
        weights = layer[:-1]
        weights[:] = rng.normal(0, len(layer) ** -0.5, weights.shape)
    return network


def _play_round(
    sampler: PathSampler, network: Network, draws: Floats, rng: np.random.Generator, threads: int
) -> Experience:
    system = sampler.system
    steps = _STEPS_A_ROUND * min(1, _FEW_SLOTS / system.size)
    # The length of a cycle is not known beforehand, and is reckoned as a life and one step.
    cycles = max(_LEAST_CYCLES, math.ceil(steps / (system.life + 1)))
    pieces = _PIECES_WITH_HIDDEN_RATES if system.rate_uncertainty else _PIECES
    # A piece should have a greedy cycle and an exploring one, and must fit in memory.
    pieces = min(pieces, cycles // 2)
    pieces = max(pieces, math.ceil(cycles / sampler.most_at_once))
    streams = rng.spawn(pieces)

    def play_piece(piece: int) -> Experience:
        played = play(sampler, network, draws, math.ceil(cycles / pieces), streams[piece])
        shuffled = streams[piece].permutation(len(played.rows.targets))
        kept = shuffled[: math.ceil(_MOST_ROWS / pieces)]
        return played._replace(rows=TrainingRows(*(column[kept] for column in played.rows)))

    return _joined(map_pieces(play_piece, pieces, threads, silent))


def _joined(pieces: list[Experience]) -> Experience:
    rows = TrainingRows(
        inputs=np.concatenate([piece.rows.inputs for piece in pieces]),
        noise_terms=np.concatenate([piece.rows.noise_terms for piece in pieces]),
        targets=np.concatenate([piece.rows.targets for piece in pieces]),
    )
    cost, wear = np.sum([(piece.greedy_cost, piece.greedy_wear) for piece in pieces], axis=0)
    return Experience(rows, cost, wear)


def _smooth_ramp(sums: Any) -> Any:
    """The network's activation, for torch: a smooth max(0, x), and exactly that at no smoothing."""
    return (sums + (sums * sums + RAMP_SMOOTHING).sqrt()) / 2
