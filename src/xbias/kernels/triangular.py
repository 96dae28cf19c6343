"""Adding and removing dry days by the triangular distribution."""

import numpy as np

from xbias.kernels.compile import kernel


@kernel
def adjust_dry_days(
    values: np.ndarray,
    by_month: np.ndarray,
    starts: np.ndarray,
    ref_share: np.ndarray,
    hist_share: np.ndarray,
    choice: np.ndarray,
    amount: np.ndarray,
    b: float,
    threshold: float,
) -> None:
    """Change the number of zeros in each month of ``values`` (cells, steps), in place.

    ``by_month[starts[m]:starts[m + 1]]`` are the steps of month ``m``. ``choice`` and ``amount``
    hold a uniform draw for each value.

    Picking days at random and rejecting some is the same as giving each day an exponential
    clock whose rate is its weight and taking the first to ring, and that always ends.
    """
    steps = values.shape[1]
    wet, dry = np.empty(steps, np.int64), np.empty(steps, np.int64)
    scratch = np.empty(steps)
    for cell in range(values.shape[0]):
        row = values[cell]
        for month in range(12):
            wet_count = dry_count = 0
            for index in range(starts[month], starts[month + 1]):
                step = by_month[index]
                if row[step] > 0:
                    wet[wet_count], scratch[wet_count] = step, row[step]
                    wet_count += 1
                elif row[step] == 0:
                    dry[dry_count] = step
                    dry_count += 1
            days = wet_count + dry_count
            observed, modelled = ref_share[cell, month], hist_share[cell, month]
            wanted = (
                dry_count * observed / modelled if modelled > 0 else dry_count + observed * days
            )
            if not (wanted >= 0 and modelled >= 0):
                continue
            change = int(min(wanted, days) + 0.5) - dry_count
            ascending = np.argsort(scratch[:wet_count])
            amounts = scratch[ascending]
            if change > 0:
                _set_clocks(amounts, wet, ascending, choice[cell], b, scratch)
                for rank in np.argsort(scratch[:wet_count])[:change]:
                    if scratch[rank] < np.inf:
                        row[wet[ascending[rank]]] = 0.0
            elif change < 0:
                for index in range(dry_count):
                    scratch[index] = choice[cell, dry[index]]
                for index in np.argsort(scratch[:dry_count])[:-change]:
                    probability = b * (1 - np.sqrt(1 - amount[cell, dry[index]]))
                    row[dry[index]] = (
                        amounts[int(probability * wet_count)] if wet_count else threshold
                    )


@kernel
def _set_clocks(
    amounts: np.ndarray,
    wet: np.ndarray,
    ascending: np.ndarray,
    choice: np.ndarray,
    b: float,
    clocks: np.ndarray,
) -> None:
    """Time each wet day, in ascending order of amount. Those above ``b`` never ring."""
    at_or_below = count = amounts.size
    for rank in range(count - 1, -1, -1):
        if rank + 1 < count and amounts[rank] < amounts[rank + 1]:
            at_or_below = rank + 1
        weight = max(1 - at_or_below / count / b, 0.0) ** 2
        draw = choice[wet[ascending[rank]]]
        clocks[rank] = -np.log1p(-draw) / weight if weight > 0 else np.inf
