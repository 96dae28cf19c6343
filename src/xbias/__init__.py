"""Bias correction of daily climate-model output against observations.

The names in ``__all__`` and the ``.bc`` accessor are the public interface; submodules are private.
"""

from importlib import import_module as _import_module

import lazy_loader as _lazy_loader
import wrapt as _wrapt

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

# Registers .bc at once if xarray is loaded, else when it is: `xbias --help` never loads it.
_wrapt.register_post_import_hook(lambda _: _import_module("xbias.accessor"), "xarray")
_wrapt.register_post_import_hook(lambda _: _import_module("xbias.compiling"), "xbias.kernels")
