"""The Probability Distributed Model (Moore 2007), in hourly steps. Depths are in mm."""

import math

import numpy as np

from xbias.kernels.compile import kernel

_HOURS = 24


@kernel
def run_pdm(
    rain: np.ndarray,
    pet: np.ndarray,
    parameters: np.ndarray,
    delay: int,
    spin_up: int,
    out: np.ndarray,
) -> None:
    """Fill ``out`` (3, cells, days) with each day's flow and evaporation, and its closing storage.

    The first ``spin_up`` days are run once beforehand. A day without both inputs is skipped.
    """
    cmax, cmin, b, be, k1, k2, kb, kg, st, bg = parameters
    full = (b * cmin + cmax) / (b + 1)
    keep_1, keep_2 = math.exp(-1 / k1), math.exp(-1 / k2)
    channel = np.empty(delay + 1)
    for cell in range(rain.shape[0]):
        soil, first, second, ground, slot = full / 2, 0.0, 0.0, 0.0, 0
        channel[:] = 0
        for turn in range(-spin_up, rain.shape[1]):
            day = turn + spin_up if turn < 0 else turn
            fall, demand = max(rain[cell, day], 0.0) / _HOURS, max(pet[cell, day], 0.0) / _HOURS
            if math.isnan(rain[cell, day] + pet[cell, day]):
                out[0, cell, day] = out[1, cell, day] = out[2, cell, day] = np.nan
                continue
            flow = evaporated = 0.0
            for _ in range(_HOURS):
                evaporation = demand * (1 - max(1 - soil / full, 0.0) ** be)
                drainage = (soil - st) ** bg / kg if soil > st else 0.0
                if evaporation + drainage > soil + fall:
                    share = (soil + fall) / (evaporation + drainage)
                    evaporation, drainage = evaporation * share, drainage * share
                net = fall - evaporation - drainage
                wetted = max(soil + net, 0.0)
                if net > 0 and wetted > cmin:
                    # Every point holds water up to one critical depth, or its own capacity.
                    room = (max(full - soil, 0.0) / (full - cmin)) ** (1 / (b + 1))
                    depth = soil if soil < cmin else cmax - (cmax - cmin) * room
                    room = max(cmax - depth - net, 0.0) / (cmax - cmin)
                    wetted = min(full - (full - cmin) * room ** (b + 1), wetted)
                runoff, soil = soil + net - wetted, wetted

                held = first * keep_1 + runoff * k1 * (1 - keep_1)
                runoff, first = runoff + first - held, held
                held = second * keep_2 + runoff * k2 * (1 - keep_2)
                runoff, second = runoff + second - held, held
                # The cubic store, linearised about its level at the start of the hour.
                rate = max(3 * ground * ground / kb, 1e-12)
                rise = (drainage - ground**3 / kb) * -math.expm1(-rate) / rate
                ground += rise

                channel[slot] = runoff + drainage - rise
                slot = slot + 1 if slot < delay else 0
                flow, channel[slot] = flow + channel[slot], 0.0
                evaporated += evaporation
            stored = soil + first + second + ground
            for waiting in channel:
                stored += waiting
            out[0, cell, day], out[1, cell, day], out[2, cell, day] = flow, evaporated, stored
