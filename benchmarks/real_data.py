"""Where the scripts find the real data, and how they print tables."""

from pathlib import Path

import xbias

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def load(path, var="pr", units=None):
    return xbias.open(DATA / path, var=var, units=units)[var].compute()


def in_mm(flux):
    return (flux.astype(float) * 86_400).assign_attrs(units="mm/day")


def norway():
    return [load(f"norway/{name}.csv", units="mm/day") for name in ("observed", "model_360day")]


def canada():
    return load("canada/ahccd_1950-2013.nc"), in_mm(load("canada/CanESM2_1950-2100.nc"))


def print_table(header, rows):
    print("| " + " | ".join(header) + " |\n|---|" + "--:|" * (len(header) - 1))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
