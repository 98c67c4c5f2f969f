"""Redraw the manual's figures of rates and limits. It runs `paper` and a fit in runs/."""

from pathlib import Path

import numpy as np

import pbhdask
from pbhdask import plots
from pbhdask.plots import sheets, style

ROOT = Path(__file__).parents[1]
RUN, IMAGES = ROOT / "runs" / "paper", ROOT / "docs" / "images"


def main() -> None:
    cube = pbhdask.run("paper", RUN).sel(pbh_mass=30)
    drawn = {
        "channels": plots.plot_channels(cube),
        "enhancement": plots.plot_enhancement(cube),
        "merger_times": sheets.merger_times_sheet(pbhdask.open_mergers(RUN), cube, 1e6),
        "limit": plots.plot_limit(pbhdask.open_catalog("paper").pbh.limit()),
    }
    for shape in ("monochromatic", "lognormal"):
        drawn[f"limit_{shape}"] = plots.plot_limit(pbhdask.RateModel(shape).limit())
    model = pbhdask.RateModel("lognormal")
    fit = pbhdask.fit(model, [5, 10, 20, 30, 50, 100], out=RUN.with_name("fit"), overwrite=True)
    drawn["fit_limit"] = plots.plot_fit_limit(fit, model.limit(np.geomspace(5, 100, 14)))
    for name, axes in drawn.items():
        _, pdf = style.save(axes, IMAGES, name)
        pdf.unlink()


if __name__ == "__main__":
    main()
