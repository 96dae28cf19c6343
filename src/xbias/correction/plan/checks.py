"""Checks that the inputs are what they claim to be: in their steps, units and levels."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from xbias.cf.axes import Data
from xbias.cf.quantity import Quantity
from xbias.cf.screening import check_same_scale, check_units, sample_of, units_warnings
from xbias.cf.units import conversion
from xbias.compute.gathering import is_remote
from xbias.core.method import Level
from xbias.correction.plan.sources import Source, shared_variables, tidied
from xbias.errors import XbiasError, warn
from xbias.stages.pipeline import Pipeline

#: Gives a spread of a source's values, or None if they are not to be read yet.
Sampler = Callable[[Source], np.ndarray | None]
#: What is read from a lazy input to check it before the work starts.
_STEPS_SAMPLED, VALUES_SAMPLED = 120, 4_000_000


def check_steps(steps: dict[Quantity, str]) -> None:
    """Refuse anything but inputs that are all daily or all monthly."""
    if set(steps.values()) not in ({"daily"}, {"monthly"}):
        listed = ", ".join(f"{quantity.role} is {step}" for quantity, step in steps.items())
        if any(_is_coarser_than_months(step) for step in steps.values()):
            raise XbiasError(
                f"The inputs must all be daily or all monthly, but {listed}. Correct the daily or "
                "monthly data that it was made from, and aggregate the result."
            )
        coarse = any(step != "daily" and "hourly" not in step for step in steps.values())
        period = "MS" if coarse else "1D"
        raise XbiasError(
            f"The inputs must all be daily or all monthly, but {listed}. Aggregate the finer ones "
            f"first, such as with .resample(time='{period}').mean(), or .sum() for amounts, and "
            "mind its units."
        )
    if "monthly" in steps.values() and len({quantity.units for quantity in steps}) > 1:
        for quantity in steps:
            _refuse_bare_amount(quantity)


def _is_coarser_than_months(step: str) -> bool:
    days = step.removesuffix("-daily")
    return step == "yearly" or (days.isdigit() and int(days) > 31)


def _refuse_bare_amount(quantity: Quantity) -> None:
    if quantity.preset is None or not quantity.preset.flux or quantity.units is None:
        return
    quantity.conversion_to(quantity.preset.units)
    try:
        conversion(quantity.units, quantity.preset.units)
    except XbiasError:
        raise XbiasError(
            f"The {quantity} is monthly and in {quantity.units!r}, which may be a total or a daily "
            f"mean. Give its units as '{quantity.units}/month' or '{quantity.units}/day'. "
            f"{quantity.units_remedy}"
        ) from None


def require_units(*quantities: Quantity) -> None:
    """Accept inputs that all have units, or all lack them."""
    bare = [quantity for quantity in quantities if quantity.units is None]
    if bare and len(bare) < len(quantities):
        raise XbiasError(f"The {bare[0]} has no units. {bare[0].units_remedy}")


def if_in_memory(source: Source) -> np.ndarray | None:
    return even_if_lazy(source) if source.data.chunks is None else None


def even_if_lazy(source: Source) -> np.ndarray | None:
    data = source.data
    if is_remote(data.variable):
        return None  # A sample would fetch the whole globe. Its blocks are checked as they come.
    if data.chunks is not None and data.size > VALUES_SAMPLED:
        # A run of steps, because each chunk that is touched has to be read whole.
        count = int(np.clip(VALUES_SAMPLED * len(source.dates) // data.size, 1, _STEPS_SAMPLED))
        start = (len(source.dates) - count) // 2
        data = data.isel({source.time: slice(start, start + count)})
    return sample_of(data.values)


def check_values(*sources: Source, sampler: Sampler = even_if_lazy) -> bool:
    """Refuse plainly mislabelled units. Warn of doubtful ones, and tell whether there were any."""
    found = [(sample, each.quantity) for each in sources if (sample := sampler(each)) is not None]
    return bool(found) and warn_of(level_warnings(*zip(*found, strict=True)))


def check_inputs(**inputs: Data | None) -> None:
    """Check the values of inputs given by role, as a command does before its long work."""
    for sources in shared_variables(tidied(**inputs)):
        check_values(*sources.values())


def warn_of(messages: Sequence[str]) -> bool:
    for message in messages:
        warn(message)
    return bool(messages)


def level_warnings(samples: Sequence[np.ndarray], quantities: Sequence[Quantity]) -> list[str]:
    """Compare samples of one variable. What is beyond doubt is refused."""
    for pair in zip(samples, quantities, strict=True):
        check_units(*pair)
    return _gaps(samples, quantities)


def _gaps(samples: Sequence[np.ndarray], quantities: Sequence[Quantity]) -> list[str]:
    for one, other in pairwise(zip(samples, quantities, strict=True)):
        check_same_scale(*one, *other)
    return units_warnings(list(samples), list(quantities))


def warnings_against_tables(
    sample: np.ndarray, quantity: Quantity, level: Level, pipeline: Pipeline
) -> list[str]:
    """Compare a sample of sim with what trained tables tell of hist."""
    trained, known = pipeline.context.quantity, sample_of(np.asarray(level.values))
    if level.statistic == "extremes":
        # Amounts are compared by their large values, which are about half of the record.
        known = known / 2 if trained.bounds[0] == 0 else known
    elif pipeline.transform:
        known = pipeline.transform.backward(known)
    if not (known.size and sample.size) or (level.statistic == "large" and trained.bounds[0] != 0):
        return []
    # A sim that is odd in itself has had its warning.
    known_warnings = units_warnings([sample], [quantity])
    if level.statistic == "mean":
        sample, known = (np.full(100, each.mean()) for each in (sample, known))
    elif trained.preset and trained.preset.dry and trained.units:
        known = known[known > trained.amount(trained.preset.dry)]
    # Tables by month hold few numbers, but each stands for many days.
    known = np.tile(known, 100 // max(known.size, 1) + 1)
    known_warnings += units_warnings([sample], [quantity]) + units_warnings([known], [trained])
    return [
        each for each in _gaps([known, sample], [trained, quantity]) if each not in known_warnings
    ]
