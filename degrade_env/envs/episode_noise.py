"""Where in its random number generator an environment's next episode starts.

A *block* here is the standard normals of a fixed number of consecutive steps. An episode that ends
inside a block throws the rest away, so that the next one starts on a block of its own.
"""

import numpy as np

# Under the -v0 ids, an episode uses up its generator's normals in whole blocks of this many steps.
# Any other number would change the later episodes of a seed, which those ids must keep.
_BLOCK_STEPS = 256
# How many states of the generator have their skip kept. It only bounds the memory.
_REMEMBERED = 256


class EpisodeNoise:
    """A count of one episode's steps, from which the skip to the end of its block follows.

    The environment draws the normals itself, one step at a time, so a user who puts the generator
    back to an earlier state gets the same steps again. But this count does not go back with it. So
    the skips made from recent states of the generator are remembered, and are repeated from there.
    """

    def __init__(self) -> None:
        # The generator of this episode, the steps that drew from it, and the normals in each step.
        self.source: np.random.Generator | None = None
        self.steps = self._width = 0
        # From a generator's state to the number of normals skipped there, the least recent first.
        self._skips: dict[str, int] = {}

    def count_step(self, rng: np.random.Generator, draws: int) -> None:
        """Count a step of `draws` normals. With another generator, the count starts afresh."""
        if rng is not self.source:
            self.resume(rng, 0, draws)
        self.steps += 1

    def steps_from(self, rng: np.random.Generator) -> int:
        """How many of this episode's steps have drawn from `rng`."""
        return self.steps if rng is self.source else 0

    def resume(self, rng: np.random.Generator, steps: int, draws: int) -> None:
        """Go on with an episode that took `steps` steps from `rng`, of `draws` normals each."""
        self.source = rng
        self.steps = steps
        self._width = draws

    def end_episode(self, rng: np.random.Generator, reseeded: bool) -> None:
        """Move `rng` on to the end of its block, unless it has just been `reseeded`.

        The environment calls this at a reset. A new seed must give the same episodes whatever came
        before, so the remembered skips are then forgotten.
        """
        if reseeded:
            self._skips.clear()
        else:
            steps_left = -self.steps_from(rng) % _BLOCK_STEPS
            state = repr(rng.bit_generator.state)
            skipped = self._skips.pop(state, steps_left * self._width)
            self._skips[state] = skipped
            if len(self._skips) > _REMEMBERED:
                del self._skips[next(iter(self._skips))]
            # These normals are drawn only to be thrown away.
            rng.standard_normal(skipped)
        self.source = None
