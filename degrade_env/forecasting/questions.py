"""What a forecaster is asked, and what it must be able to do."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from degrade_env.fitting.life.lives import Lives
from degrade_env.support.arrays import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Question:
    """A question about some lives, from their last readings on, if each stays in its slot.

    Attributes:
        lives: their numbers.
        amounts: for each, a level if `is_limit`, and else a time to wait.
        is_limit: the answer is the time until that level. Otherwise it is how far the reading will
            have risen after that wait.
    """

    lives: Integers
    amounts: Floats
    is_limit: bool

    def about(self, some: Flags | Integers | slice) -> "Question":
        return Question(self.lives[some], self.amounts[some], self.is_limit)


class Forecaster(Protocol):
    """What a backtest needs of a way to forecast."""

    def draws(self, question: Question, count: int, rng: np.random.Generator) -> Floats:
        """Answers as [draw, life]. NaN for a life of which it knows nothing."""

    def refitted(self, lives: Lives, afresh: bool) -> Self | None:
        """The forecaster for the same lives, some of them cut short. None if too little is left.

        With `afresh`, everything is chosen anew. Without it only a few lives were cut, so choices
        that were made on the whole log, such as which forms of ageing to use, may stand.
        """
