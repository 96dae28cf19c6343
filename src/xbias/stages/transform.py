"""Log and logit space, in which a bounded variable can be corrected additively."""

from dataclasses import dataclass, replace

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core.series import Series

#: The logit's bounds are moved out by this share of their range, to keep it finite at them.
_LOGIT_MARGIN = 0.005
#: The margin of the log for a variable whose preset gives none, in the variable's units.
_LOG_MARGIN = 1e-3


@dataclass(frozen=True)
class Transform:
    """``log(x - low)`` or ``log((x - low) / (high - x))``, the bounds moved out by a margin."""

    logit: bool
    low: float
    high: float
    margin: float

    @classmethod
    def of(cls, name: str, bounds: tuple[float, float], quantity: Quantity) -> "Transform":
        low, high = bounds
        if name == "logit":
            return cls(True, low, high, _LOGIT_MARGIN * (high - low))
        known = quantity.units and quantity.preset and quantity.preset.negligible
        return cls(False, low, np.inf, quantity.from_preset(known) if known else _LOG_MARGIN)

    def forward(self, series: Series) -> Series:
        dry, zero = series.dry, self._forward(np.zeros(1)).item()
        if isinstance(dry, np.ndarray):
            dry = self._forward(dry)
        elif dry is not None:
            dry = self._forward(np.array([dry])).item()
        return replace(series, values=self._forward(series.values), dry=dry, zero=zero)

    def _forward(self, values: np.ndarray) -> np.ndarray:
        inside = values.clip(self.low, self.high)
        above = inside - self.low + self.margin
        return np.log(above / (self.high - inside + self.margin) if self.logit else above)

    def backward(self, values: np.ndarray) -> np.ndarray:
        if self.logit:
            width = self.high - self.low + 2 * self.margin
            return self.low - self.margin + width / (1 + np.exp(-values))
        return self.low - self.margin + np.exp(values)
