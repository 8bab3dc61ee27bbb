"""The laws of wear. Each is a module that says how an increment is distributed.

With z the correlated standard normals of one step, slot i gains F_i⁻¹(Φ(z_i)). So ρ is that of a
Gaussian copula, and common random numbers carry over from one law to another.
"""

from typing import Any, Protocol

from degrade_env.model.laws import gamma, inverse_gaussian, wiener


class Law(Protocol):
    """What a law of wear must have. `only_grows` says that no increment is negative."""

    only_grows: bool

    def increment(self, mean: Any, deviation: Any) -> Any:
        """SciPy's distribution with this mean and standard deviation. Ours take arrays too."""


DEFAULT_LAW = "wiener"
LAWS: dict[str, Law] = {"wiener": wiener, "gamma": gamma, "inverse-gaussian": inverse_gaussian}


def law_of(law: str | Law) -> Law:
    """The law in a system's field, which holds a name or the user's own object."""
    return LAWS[law] if isinstance(law, str) else law
