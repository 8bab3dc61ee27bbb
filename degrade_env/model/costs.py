"""The prices of the actions and of a failure."""

from dataclasses import dataclass

from degrade_env.support import checks
from degrade_env.support.checks import InputError

UNKNOWN = "unknown"
# A failure of unknown price is guessed to cost this many replacements, as in the tire preset.
_GUESSED_FAILURE_PRICE = 10
# The prices that `advise` tries for such a failure, as multiples of c_p: the least, the guess and
# the most. The range is chosen by judgement.
FAILURE_PRICES = 2, _GUESSED_FAILURE_PRICE, 100


class Guess(float):
    """A number that stands in for a price that is not known.

    Its type marks it, so that a copy of the costs with another c_p makes the guess anew.
    """


@dataclass(frozen=True)
class Costs:
    """Prices of a reallocation (c_a), a planned replacement (c_p) and a failure (c_c).

    The system has N slots. Its `renewal` is "all" if the parts are replaced only together, and
    "parts" if any may be renewed singly.

    Attributes:
        reallocate: c_a.
        preventive: c_p, for replacing all the parts.
        corrective: c_c, all that a failure costs, the new parts included. If it is "unknown",
            advice tries a range of prices, and all else takes it to be ten times c_p.
        setup: c_s, the part of c_p that is paid once a visit. It is needed to renew parts singly,
            at (c_p − c_s) / N each.
        inspect: the price of reading one slot. Under `renewal="all"` every slot is read at each
            inspection. Under "parts", a slot is then read only when asked.
    """

    reallocate: float
    preventive: float
    corrective: float
    setup: float | None = None
    inspect: float | None = None

    def __post_init__(self) -> None:
        for name, price in vars(self).items():
            if name in ("setup", "inspect") and price is None:
                continue
            if name == "corrective" and (isinstance(price, Guess) or str(price) == UNKNOWN):
                object.__setattr__(self, name, Guess(_GUESSED_FAILURE_PRICE * self.preventive))
            else:
                object.__setattr__(self, name, checks.number(f"costs.{name}", price))

    @property
    def is_guessed(self) -> bool:
        return isinstance(self.corrective, Guess)

    @property
    def by_action(self) -> tuple[float, float, float]:
        """The prices of the actions 0, 1 and 2: doing nothing, reallocating and replacing all."""
        return 0.0, self.reallocate, self.preventive

    def visit_and_part(self, size: int) -> tuple[float, float]:
        """The price of a visit that renews any parts, and that of one of the `size` parts."""
        if self.setup is None:
            raise InputError(
                "renewing single parts needs costs.setup, the part of costs.preventive that is "
                "paid once a visit. It may be 0"
            )
        if self.setup > min(self.preventive, self.corrective):
            raise InputError("costs.setup is part of a replacement's price, so it cannot exceed it")
        return self.setup, (self.preventive - self.setup) / size
