"""Minimise a noisy black box over a constrained box, by ask and tell.

The public names are listed in `__init__.pyi` and load on first use, so torch is imported only
by the optimizers that need it.
"""

import lazy_loader

import optimizers.moved  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
