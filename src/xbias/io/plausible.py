"""Values that are no fill code, but that no weather gives either."""

from contextlib import suppress

import numpy as np

from xbias.cf.presets import synonyms
from xbias.cf.quantity import Quantity
from xbias.errors import XbiasError

#: Somewhat beyond the records of a day on Earth, in the units of the variable's preset.
_LIMITS = {
    "pr": (-0.5, 2000),
    "tas": (178, 328),
    "tasmax": (178, 338),
    "tasmin": (178, 323),
}


def implausible(values: np.ndarray, quantity: Quantity) -> str | None:
    """Describe the daily ``values``, cleared of fill codes, that lie outside all known weather."""
    preset = quantity.preset
    if preset is None or quantity.units is None or quantity.difference != preset.difference:
        return None
    with suppress(XbiasError):
        limits = _LIMITS.get(synonyms(quantity.name)[0], preset.weather)
        low, high = (quantity.from_preset(limit) for limit in limits)
        found = values[(values < low) | (values > high)]
        worst, count = np.unique(found), np.count_nonzero(~np.isnan(values))
        # Where most are, and not as one code, the units are wrong: that has a check of its own.
        if found.size and (2 * found.size < count or (worst.size == 1 and found.size < count)):
            worst = worst[np.argsort(-np.abs(worst - (low + high) / 2))]
            return (
                f"{quantity.name!r} has {found.size:,} value(s) that no weather gives: "
                f"{', '.join(f'{each:g}' for each in worst[:4])} {quantity.units}. They are kept. "
                "Fix them, or mark them as missing."
            )
    return None
