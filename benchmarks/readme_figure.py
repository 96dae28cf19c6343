"""Draw docs/figures/iberia.png: a regional model's winter rain, before and after correction.

python -m benchmarks.readme_figure
"""

import warnings
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import xbias
from benchmarks.real_data import load

OUTPUT = Path(__file__).resolve().parents[1] / "docs" / "figures" / "iberia.png"


def main():
    warnings.filterwarnings("ignore", ".*outside the data's domain")
    ref, raw = load("iberia/EOBS_Iberia_pr.nc"), load("iberia/CORDEX_Iberia_pr.nc")
    found = xbias.evaluate(ref, raw, xbias.cross_validate(ref, raw, folds="year"))
    totals = found.indices["TotalP"].mean("year")
    totals = totals.where(totals.notnull().all("data"))
    errors = found.summary()["mae"].sel(index="TotalP")

    figure = Figure(figsize=(9.6, 3.3), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    observed = totals.sel(data="ref")
    mesh = panels[0].pcolormesh(ref["lon"], ref["lat"], observed, cmap="YlGnBu", vmin=0, vmax=600)
    panels[0].set_title("Observed (E-OBS)\nwinters 1983-2002", fontsize=10)
    bar = {"orientation": "horizontal", "pad": 0.03}
    figure.colorbar(
        mesh, ax=panels[0], label="winter precipitation (mm)", extend="max", shrink=0.9, **bar
    )
    titles = {"raw": "Raw model (RACMO22E)", "adjusted": "Corrected, each winter held out"}
    for axes, (name, title) in zip(panels[1:], titles.items(), strict=True):
        bias = totals.sel(data=name) - observed
        mesh = axes.pcolormesh(ref["lon"], ref["lat"], bias, cmap="BrBG", vmin=-150, vmax=150)
        axes.set_title(f"{title}\nmean absolute bias {errors.sel(data=name):.0f} mm", fontsize=10)
    figure.colorbar(
        mesh, ax=panels[1:], label="bias (mm)", extend="both", shrink=0.6, aspect=27, **bar
    )
    for axes in panels:
        axes.set(aspect=1.3, xticks=[], yticks=[], facecolor="#d9d9d9")
    figure.savefig(OUTPUT, dpi=110)
    Image.open(OUTPUT).convert("RGB").quantize(256).save(OUTPUT, optimize=True)
    print(f"Wrote {OUTPUT}")


if __name__ == "__main__":
    main()
