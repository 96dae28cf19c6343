"""Noticing, as cells are read, records that are not what their time axis and units say."""

import numpy as np

from xbias.cf.calendars import format_years
from xbias.cf.quantity import Quantity
from xbias.core.seasons import Steps
from xbias.errors import warn

#: A year whose largest value is this far from the usual year's is in other units.
_UNIT_GAP = 20
_RAIN_GAP = 500
#: In kelvin: a year in degF among years in degC.
_ODD_WARMTH = 14


def warn_of_short_records(values: np.ndarray, steps: Steps, quantity: Quantity) -> None:
    """Notice a record padded with missing values, whose time axis hides how short it is."""
    if not np.isnan(values.min()):
        return
    observed = [np.count_nonzero(np.bincount(steps.year_index, ~np.isnan(row))) for row in values]
    if 2 * min(observed) < len(steps.years):
        warn(
            f"In some cells the {quantity} has data in under half of the training years, "
            f"{steps.years[0]}-{steps.years[-1]}, while hist is used whole. Any change of climate "
            "between them is corrected as if it were bias. Correct them with a train of their own."
        )


def warn_of_odd_years(values: np.ndarray, steps: Steps, quantity: Quantity) -> None:
    """Notice years in other units, as when one of many yearly files is mislabelled."""
    preset, year = quantity.preset, steps.year_index
    if preset is None or quantity.units is None:
        return
    cells = values[~np.isnan(values).all(axis=1)]
    days = np.bincount(year, (~np.isnan(cells)).sum(axis=0))
    whole = (days > 0) & (days >= 0.9 * days.max())
    if whole.sum() < 3:
        return
    if preset.name == "temperature":
        level = np.bincount(year, np.nansum(cells, axis=0))[whole] / days[whole]
        odd = np.abs(level - np.median(level)) * quantity.conversion_to("K").scale > _ODD_WARMTH
    elif preset.bounds[0] == 0:
        largest = np.zeros(len(days))
        np.fmax.at(largest, year, np.fmax.reduce(cells, axis=0))
        # Rain and floods vary far more from year to year than wind or sunshine does.
        gap = _RAIN_GAP if preset.name in ("precipitation", "discharge") else _UNIT_GAP
        level, usual = largest[whole], np.median(largest[whole])
        odd = (level > 0) & (usual > 0) & ((level * gap < usual) | (level > gap * usual))
    else:
        return
    if odd.any():
        warn(
            f"In {format_years(steps.years[whole][odd].tolist())} the {quantity} is on another "
            f"scale than in its other years. Check that those files are in {quantity.units!r}."
        )
