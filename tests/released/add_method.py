"""``python -m tests.released.add_method NAME`` lists a new method's names, and keeps a fit."""

import re
import sys
from pathlib import Path

import xarray as xr

from tests.released.surface import surface
from tests.synthetic import trio
from xbias.methods.registry import METHODS


def add_method(name, released=Path(__file__).parent):
    """Give the path of the fit. Its sim and result lie beside it, as ``test_fits`` expects."""
    kind = METHODS[name]
    variable = "tas" if "+" in kind._kinds else "pr"
    ref, hist, sim = (each.astype("f4").to_dataset() for each in trio(variable, shape=(1, 1)))
    fit = kind().fit(ref, hist)
    folder = released / f"format-{fit.dataset.xbias_fit_format}" / name
    folder.mkdir(parents=True)  # It refuses to replace a fit that is kept already.
    series = xr.DataTree.from_dict({"sim": sim, name: fit.adjust(sim)})
    series.to_netcdf(folder / "series.nc")

    listing = released / "surface.txt"
    listed = listing.read_text().splitlines()
    own = re.compile(rf"(xbias\.{kind.__name__}|\.bc\.{name.replace('-', '_')}|method {name})\b")
    new = [line for line in surface() if own.match(line) and line not in listed]
    listing.write_text("\n".join(sorted([*listed, *new])) + "\n")
    return fit.save(folder / f"{name}.nc")


if __name__ == "__main__":
    print(f"Added to surface.txt, and kept {add_method(sys.argv[1])}")
