"""Bias correction of daily climate-model output against observations.

The names in ``__all__`` and the ``.bc`` accessor are the public interface; submodules are private.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

import wrapt as _wrapt

from xbias.version import __version__ as __version__

# Each name is imported on first use, so that start-up pays for nothing it does not need.
_HOMES = {
    "QDM": "methods.qdm",
    "DQM": "methods.dqm",
    "EQM": "methods.eqm",
    "BandEQM": "methods.paper_methods",
    "EQMLin": "methods.paper_methods",
    "GammaQM": "methods.gamma_qm",
    "CDFt": "methods.cdft",
    "Scaling": "methods.scaling",
    "VarianceScaling": "methods.variance_scaling",
    "Regression": "methods.regression",
    "LOCI": "methods.loci",
    "Power": "methods.power",
    "Delta": "methods.delta",
    "ParameterMapping": "extremes.method",
    "SSR": "methods.occurrence",
    "Threshold": "methods.occurrence",
    "TDA": "methods.tda",
    "AddWetDays": "methods.add_wet_days",
    "LinearTail": "methods.tails",
    "ParetoTail": "methods.tails",
    "Fit": "methods.fit",
    "load_fit": "methods.fit",
    "Bands": "space.pools",
    "evaluate": "evaluation.result",
    "Evaluation": "evaluation.result",
    "indices": "evaluation.indices",
    "cross_validate": "evaluation.crossval",
    "compare": "evaluation.crossval",
    "PDM": "evaluation.pdm",
    "scores": "evaluation",
    "write": "io.write",
    "Regrid": "space.regrid",
    "average_elevation": "space.terrain",
    "open_dem": "io.terrain",
    "slope_aspect": "space.terrain",
    "XbiasError": "errors",
    "XbiasWarning": "errors",
    "open": "io.open",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> _Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'xbias' has no attribute {name!r}")
    return getattr(_import_module(f"xbias.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# Registers .bc at once if xarray is loaded, else when it is: `xbias --help` never loads it.
_wrapt.register_post_import_hook(lambda _: _import_module("xbias.accessor"), "xarray")
