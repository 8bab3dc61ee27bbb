"""The random streams of a forecast. Each use has one, so that no use disturbs another's draws."""

import enum

import numpy as np


class Stream(enum.IntEnum):
    """The uses. Changing a number would change what a seed gives."""

    AMONG_PEERS = 1
    BEYOND_THE_LOG = 2
    DRIFT = 3
    PATHS = 4
    RIVALS = 5
    USAGE = 6


def random_stream(seed: int, stream: Stream, *keys: int) -> np.random.Generator:
    return np.random.default_rng([seed, stream.value, *keys])
