"""Where the values of a map are drawn, as plain data that outlives the inputs."""

from dataclasses import dataclass, replace

import numpy as np

from xbias.evaluation.measuring.geography import Geography

#: Up to this many sites get a row each in place of a map, and up to four times as many are named.
_FEW_SITES = 8


@dataclass(frozen=True, eq=False)
class MapLayout:
    """The places of a map's values. ``y`` and ``x`` have its shape, and are NaN if unknown."""

    y: np.ndarray
    x: np.ndarray
    is_grid: bool
    geographic: bool
    #: What follows each number on the axes.
    suffix: str
    #: The names of the sites, if there are few.
    names: list[str]

    @classmethod
    def of(cls, geography: Geography, stride: int) -> "MapLayout":
        count = geography.cells.size
        names = [geography.name(cell) for cell in range(count if count <= 4 * _FEW_SITES else 0)]
        every = (slice(None, None, stride),) * len(geography.dims)
        if geography.plane is None:
            nowhere = np.atleast_1d(np.full(geography.shape, np.nan)[every])
            return cls(nowhere, nowhere, geography.is_grid, False, "", names)
        y, x = (
            np.atleast_1d(geography.spread(each.variable)[every]).astype(float)
            for each in geography.plane
        )
        units = str(geography.plane[0].attrs.get("units", ""))
        geographic = bool(geography.plane[0].name == geography.axes.lat)
        suffix = "°" if geographic or "degree" in units else f" {units}"
        if units in ("m", "metre", "meter", "metres", "meters"):
            y, x, suffix = y / 1000, x / 1000, " km"
        if geographic and extent(x) > 180:
            x = min(x % 360, (x + 180) % 360 - 180, key=extent)
        return cls(y, x, geography.is_grid, geographic, suffix, names)

    @property
    def has_map(self) -> bool:
        return bool(np.isfinite(self.x).any()) and (self.is_grid or self.x.size > _FEW_SITES)

    def thinned(self, every: tuple[slice, ...]) -> "MapLayout":
        return replace(self, y=self.y[every], x=self.x[every])


def extent(values: np.ndarray) -> float:
    return float(np.fmax.reduce(values, axis=None) - np.fmin.reduce(values, axis=None))
