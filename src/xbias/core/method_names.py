"""The methods that xbias exports, found without importing them.

``--help`` and the ``.bc`` accessor need the names at once, but a method's class needs numba. So a
method is named after its file: ``methods/variance_scaling.py`` holds ``variance-scaling``.
"""

import re
from importlib.resources import files

_EXPORT = re.compile(r"^from \.methods\.(\w+)[\w.]* import \(?\s*([A-Z]\w*)", re.MULTILINE)
_STUB = files("xbias").joinpath("__init__.pyi").read_text(encoding="utf-8")

#: The name of each method's class in ``xbias``, by the name that users give as ``method``.
CLASS_NAMES = {module.replace("_", "-"): kind for module, kind in _EXPORT.findall(_STUB)}
