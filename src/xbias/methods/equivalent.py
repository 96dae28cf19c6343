"""The plain mapping that a method which follows the model's change reduces to without a change."""

from dataclasses import fields
from typing import Any

from xbias.methods.cdft import CDFt
from xbias.methods.dqm import DQM
from xbias.methods.eqm import EQM
from xbias.methods.method import Method
from xbias.methods.qdm import QDM


def without_change(method: Method) -> Method:
    """Give EQM with the options of QDM, DQM or CDF-t, and any other method itself."""
    if not isinstance(method, QDM | DQM | CDFt):
        return method
    options: dict[str, Any] = {each.name: getattr(method, each.name, None) for each in fields(EQM)}
    return EQM(**options)
