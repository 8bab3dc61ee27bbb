"""Comparing optimizers by their true regret, over systems and repeats."""

import degrade_env.support.own_optimizers  # noqa: F401
