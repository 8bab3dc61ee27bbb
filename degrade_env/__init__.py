"""Reallocate, replace or wait: maintenance of components that wear at different rates.

Importing the package registers its Gymnasium environments. The public names are listed in
`__init__.pyi` and load on first use, which keeps the import quick.
"""

import lazy_loader

from degrade_env.envs.registration import register_environments as _register_environments
from degrade_env.support.moved import keep_old_paths as _keep_old_paths

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_keep_old_paths()
_register_environments()
