"""Random streams for runs."""

import numpy as np

# NumPy's own stride for `PCG64.jumped`, which is several times slower as it builds a generator.
_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835


class Streams:
    """Non-overlapping streams from one seed, read one at a time through a single generator."""

    def __init__(self, seed: int) -> None:
        self._bits = np.random.PCG64(seed)
        self._origin = self._bits.state
        self._generator = np.random.Generator(self._bits)

    def open(self, index: int) -> np.random.Generator:
        self._bits.state = self._origin
        self._bits.advance(index * _JUMP % 2**128)
        return self._generator
