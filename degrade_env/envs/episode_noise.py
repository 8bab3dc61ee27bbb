"""Where in its generator an environment's next episode starts."""

import numpy as np

# Under the -v0 ids, an episode takes its noise in whole blocks of this many steps.
_BLOCK_STEPS = 256
_REMEMBERED = 256


class EpisodeNoise:
    """Each step draws just its own normals, so that restoring the generator repeats the steps.

    A new episode skips what is left of the last one's block. That depends on the steps taken, so
    the skips from recent states of the generator are remembered: a restored one skips the same.
    """

    def __init__(self) -> None:
        self._source: np.random.Generator | None = None
        self._steps = self._width = 0
        self._skips: dict[str, int] = {}

    def count_step(self, rng: np.random.Generator, draws: int) -> None:
        if rng is not self._source:
            self._source = rng
            self._steps = 0
            self._width = draws
        self._steps += 1

    def end_episode(self, rng: np.random.Generator, reseeded: bool) -> None:
        if reseeded:
            self._skips.clear()
        else:
            left = -self._steps % _BLOCK_STEPS * self._width if rng is self._source else 0
            state = repr(rng.bit_generator.state)
            self._skips[state] = skipped = self._skips.pop(state, left)
            if len(self._skips) > _REMEMBERED:
                del self._skips[next(iter(self._skips))]
            rng.standard_normal(skipped)
        self._source = None
