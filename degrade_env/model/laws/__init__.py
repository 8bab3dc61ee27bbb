"""The laws of wear. Each is a module that says how an increment is distributed.

With z the correlated standard normals of one step, slot i gains F_i⁻¹(Φ(z_i)). So ρ is that of a
Gaussian copula, and common random numbers carry over from one law to another.
"""

from typing import Any, Protocol

from degrade_env.model.laws import gamma, inverse_gaussian, wiener


class Law(Protocol):
    only_grows: bool

    def increment(self, mean: Any, deviation: Any) -> Any:
        """SciPy's distribution with this mean and standard deviation, which may be arrays."""


DEFAULT_LAW = "wiener"
LAWS: dict[str, Law] = {"wiener": wiener, "gamma": gamma, "inverse-gaussian": inverse_gaussian}
