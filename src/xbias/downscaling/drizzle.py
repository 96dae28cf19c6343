"""Noise in place of light rain, which QPLAD puts on every input before anything else."""

import zlib
from dataclasses import dataclass

import numpy as np

from xbias.cf.calendars import Dates
from xbias.cf.quantity import Quantity
from xbias.core.occurrence import ROUNDING_SLACK
from xbias.kernels import noise


@dataclass(frozen=True)
class Drizzle:
    #: Values under this amount become noise between half of it and all of it.
    amount: str
    seed: int

    def limit(self, quantity: Quantity) -> float:
        return quantity.amount(self.amount) * ROUNDING_SLACK

    def __call__(
        self, values: np.ndarray, quantity: Quantity, keys: np.ndarray, dates: Dates, role: str
    ) -> np.ndarray:
        """Give (cells, steps) with the noise of each cell's key and each date."""
        salt, out = np.uint64(zlib.crc32(f"drizzle {role}".encode())), np.empty(values.shape)
        streams = noise.streams(keys.reshape(-1, 1).copy(), np.uint64(self.seed), salt)
        counters = np.zeros(len(dates), np.uint32), dates.key.view(np.uint64)
        noise.replace_dry(
            np.array(values, float, order="C"), self.limit(quantity), streams, *counters, out
        )
        return out.astype(values.dtype, copy=False)
