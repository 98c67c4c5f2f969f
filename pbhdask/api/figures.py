"""Every figure of a run, with the data that each needs from beyond the cube."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pbhdask import plots
from pbhdask.api import results
from pbhdask.cube import metadata
from pbhdask.cube.operations import why_not_quadratic
from pbhdask.errors import InputError
from pbhdask.plots import common, sheets
from pbhdask.plots.binaries import kept_halos
from pbhdask.plots.totals import at_fractions

PAPER_MASS, PAPER_HALO = 30.0, 1.15e12
MOST_KEPT_HALOS = 5
# Halo, a, j and shells of ten. The paper gives no orbits: the first two merge alone when its own
# do, and the third after today. Its shell 5 barely delays the first, so that one takes shell 3.
TRACED = (
    (1e12, 1.82e-3, 0.01269, (3, 7)),
    (1e7, 4e-4, 0.03090, (5, 7)),
    (1e7, 4e-4, 0.03290, (5, 7)),
)
LATE_ENTRY = 4.0

Drawing = Callable[[], Axes]


def _listed(values: object) -> str:
    return ", ".join(f"{value:g}" for value in np.ravel(values))  # type: ignore[call-overload]


@dataclass
class RunFigures:
    whole: xr.Dataset
    folder: Path | None
    """None for a catalog."""
    pbh_mass: float | None = None
    f_pbh: float | None = None
    notes: list[str] = field(default_factory=list)
    """What was chosen or skipped, a line each."""

    def __post_init__(self) -> None:
        masses, fractions = self.whole.pbh_mass.values, self.whole.f_pbh.values.reshape(-1)
        self.pbh_mass = self._choose("mass", self.pbh_mass, masses, PAPER_MASS)
        self.f_pbh = self._choose("f-pbh", self.f_pbh, fractions, 1.0)

    def _choose(self, option: str, asked: float | None, values: np.ndarray, usual: float) -> float:
        if asked is None:
            chosen = common.nearest(values, usual)
            if len(values) > 1:
                self.notes.append(f"drawn for --{option} {chosen:g}, of {len(values)} values")
            return chosen
        if not np.isclose(values, asked, rtol=1e-5, atol=0).any():
            raise InputError(f"--{option} {asked:g} was not simulated: there is {_listed(values)}")
        return common.nearest(values, asked)

    @cached_property
    def all_masses(self) -> xr.Dataset:
        return self.whole.sel(f_pbh=self.f_pbh) if "f_pbh" in self.whole.dims else self.whole

    @cached_property
    def cube(self) -> xr.Dataset:
        return self.all_masses.sel(pbh_mass=self.pbh_mass)

    @cached_property
    def mergers(self) -> xr.Dataset:
        assert self.folder is not None
        mergers = results.open_mergers(self.folder)
        simulated = self.f_pbh if self.whole.attrs["abundance"] == "formation" else 1.0
        own = (mergers.pbh_mass.values == self.pbh_mass) & (mergers.f_pbh.values == simulated)
        if (mean := metadata.mean_behind_label(self.cube)) is not None:
            mergers = mergers.assign_coords(mean_mass=mean)
        return mergers if own.all() else mergers.isel(merger=own)

    def drawings(self, kind: str) -> dict[str, Drawing]:
        """The figures of one kind, by file name. Nothing is drawn until one is called."""
        if kind in ("orbits", "merger_times"):
            return self._of_kept_halos(kind)
        if kind == "tracks":
            return self._tracks()
        draw: Callable[[Axes], Axes] = {
            "unperturbed": partial(plots.plot_unperturbed, self.cube),
            "halo_rate": partial(plots.plot_halo_rates, self.cube, halo_masses=PAPER_HALO),
            "halo_rates": partial(plots.plot_halo_rates, self.cube),
            "halo_contributions": partial(plots.plot_halo_contributions, self.cube),
            "channels": partial(plots.plot_channels, self.cube),
            "fractions": partial(plots.plot_fractions, self.whole.sel(pbh_mass=self.pbh_mass)),
            "mass_dependence": self._mass_dependence,
            "enhancement": partial(plots.plot_enhancement, self.cube),
        }[kind]  # type: ignore[assignment]
        return {kind: lambda: draw(*sheets.panels())}

    def _note_once(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _of_kept_halos(self, kind: str) -> dict[str, Drawing]:
        kept = () if self.folder is None else kept_halos(self.whole)
        if not kept:
            self._note_once(
                "skipped orbits and merger_times: "
                + ("a catalog has no" if self.folder is None else "output.mergers keeps no")
                + " individual mergers"
            )
            return {}
        halos = common.spread(kept, MOST_KEPT_HALOS)
        if len(halos) < len(kept):
            self._note_once(
                f"skipped orbits and merger_times for {len(kept) - len(halos)} of the {len(kept)} "
                "kept halos: pbhdask.plots draws any of them"
            )

        def draw(halo: float) -> Axes:
            if kind == "orbits":
                return sheets.orbits_sheet(self.mergers, halo)
            return sheets.merger_times_sheet(self.mergers, self.cube, halo)

        return {f"{kind}_{_file_number(halo)}": partial(draw, halo) for halo in halos}

    def _tracks(self) -> dict[str, Drawing]:
        if set(json.loads(self.whole.attrs["physics"])) - {"mass_function"}:
            self.notes.append("skipped tracks: give this run's own physics to pbhdask.trace")
            return {}
        own, start = metadata.study_of(self.whole), metadata.halo_start_of(self.whole)
        study = {
            "pbh": {"abundance": own["pbh"]["abundance"], "f_pbh": self.f_pbh},
            "halos": own["halos"] | {"shells": 10},
            "encounters": own["encounters"],
            "cosmology": own.get("cosmology", {}),
        }

        def draw() -> Axes:
            from pbhdask.api.tracing import trace

            return sheets.tracks_sheet(
                [
                    [
                        trace(a, j, halo_mass=halo, shell=shell, entry_redshift=z, study=study)
                        for shell in shells
                        for z in (start, min(LATE_ENTRY, start / 2))
                    ]
                    for halo, a, j, shells in TRACED
                ]
            )

        return {"tracks": draw}

    def _mass_dependence(self, axes: Axes) -> Axes:
        """The catalogs supply each curve that the run cannot."""
        own, cubes = self.all_masses, {}
        shape, is_curve = common.shape_of(own), own.sizes["pbh_mass"] > 1
        law = r", by the $f_\mathrm{PBH}^2$ law" if why_not_quadratic(own) else ""
        for name, their_shape in (("paper", "monochromatic"), ("lognormal", "log-normal")):
            if is_curve and their_shape == shape:
                continue
            catalog = results.open_catalog(name).pbh.with_accounting(own.attrs["accounting"])
            label = f'{their_shape} (shipped catalog "{name}"{law})'
            totals = catalog[["rate", "rate_total", "rate_total_error"]]
            cubes[label] = at_fractions(totals, own.f_pbh.item(), own.f_binaries.item())
        mine = {f"{shape} (this {'catalog' if self.folder is None else 'run'})": own}
        return plots.plot_mass_dependence(mine | cubes if is_curve else cubes | mine, axes)


def _file_number(mass: float) -> str:
    return np.format_float_scientific(mass, precision=5, trim="-", exp_digits=1).replace("+", "")
