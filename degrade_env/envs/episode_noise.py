"""Where in its generator an environment's next episode starts."""

import numpy as np

# Under the -v0 ids, an episode uses up its generator's normals in whole blocks of this many steps.
# Any other number would change the later episodes of a seed, which those ids must keep.
_BLOCK_STEPS = 256
# How many states of the generator have their skip kept. It only bounds the memory.
_REMEMBERED = 256


class EpisodeNoise:
    """Each step draws just its own normals, so that restoring the generator repeats the steps.

    A new episode skips what is left of the last one's block. That depends on the steps taken, so
    the skips from recent states of the generator are remembered: a restored one skips the same.
    """

    def __init__(self) -> None:
        # The generator of this episode, the steps that drew from it, and the normals in each step.
        self.source: np.random.Generator | None = None
        self.steps = self._width = 0
        # From a generator's state to the number of normals skipped there, the least recent first.
        self._skips: dict[str, int] = {}

    def count_step(self, rng: np.random.Generator, draws: int) -> None:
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
        """Move `rng` on to the end of its block, unless it has just been `reseeded`."""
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
