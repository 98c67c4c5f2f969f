"""A model's rate as a small cube, so that whatever observes a run can observe a model."""

import numpy as np
import xarray as xr

from pbhdask.cube import checks
from pbhdask.masses.function import MassFunction, pairs_of
from pbhdask.model.grid import Grid
from pbhdask.observe.eccentricity import circular_above
from pbhdask.physics import peters
from pbhdask.physics.constants import C_LIGHT, HALO_START_REDSHIFT, Array, G
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.rates.density import RateDensity

REDSHIFTS = Grid(PLANCK18, HALO_START_REDSHIFT).redshifts
# Cells of this width in ln m move a count by under 0.5%, unless only a far tail is heard.
_CELL_WIDTH, _FEWEST_CELLS, _MOST_CELLS = 0.17, 24, 64


def cells_of(function: MassFunction) -> tuple[Array, Array]:
    """The masses that stand for it in a forecast, and their shares of the mass."""
    low, high = function.bulk(*function.edges[[0, -1]])
    count = np.clip(round(np.log(high / low) / _CELL_WIDTH), _FEWEST_CELLS, _MOST_CELLS)
    return function.cells(count, (low, high))[:2]


def _circular_above(rate: RateDensity, function: MassFunction, f_pbh: float) -> float:
    """The median over today's mergers, weighted by their power, which goes as Mc^(5/3)."""
    m1, m2, shares = pairs_of(*cells_of(function))
    orbits, total = rate.orbits_today(function, f_pbh, m1, m2), (m1 + m2)[:, None]
    scales = peters.invariant(orbits.a, orbits.j) / (G / C_LIGHT**2 * total)
    power = shares * rate.kernel(function, f_pbh, m1, m2, np.zeros(1)) * m1 * m2 / np.cbrt(m1 + m2)
    weights = orbits.rate * (power / (orbits.rate.sum(1) + 1e-300))[:, None] + 1e-300
    frequencies = circular_above(scales, total).ravel()
    order = np.argsort(frequencies)
    weights = weights.ravel()[order] / weights.sum()
    return float(np.interp(0.5, weights.cumsum() - weights / 2, frequencies[order]))


def labels_of(rate: RateDensity) -> xr.Dataset:
    """A cube with no rates, which only says what `sources.described` asks of it."""
    f_binaries = (), rate.f_binaries, checks.labels("f_binaries")
    return xr.Dataset(coords={"f_binaries": f_binaries}, attrs={"suppression": rate.suppression})


def model_cube(rate: RateDensity, function: MassFunction, f_pbh: float) -> xr.Dataset:
    """Along `cut`: the model's own cut for light neighbours, and then the other if masses vary."""
    masses, shares = cells_of(function)
    m1, m2, shares = pairs_of(masses, shares)
    by_cut = [
        one.by_channel(function, f_pbh, m1[:, None], m2[:, None], REDSHIFTS)
        for one in [rate, rate.at_other_cut][: 1 + function.extended]
    ]
    by_pair = shares[:, None] * np.array([list(channels.values()) for channels in by_cut])
    coordinates: dict = {
        "channel": np.array(list(by_cut[0]), dtype=object),
        "redshift": REDSHIFTS,
        "pbh_mass": function.mean,
        "f_pbh": f_pbh,
    }
    variables: dict = {"rate": (("cut", "channel", "redshift"), by_pair.sum(2))}
    if function.extended:
        square = np.zeros((*by_pair.shape[:2], len(masses), len(masses), len(REDSHIFTS)))
        square[:, :, np.tri(len(masses), dtype=bool)] = by_pair
        variables["rate_by_masses"] = ("cut", "channel", "mass_1", "mass_2", "redshift"), square
        coordinates |= {"mass_1": masses, "mass_2": masses}
    labelled = {
        name: ((name,) * np.ndim(values), values, checks.labels(name))
        for name, values in coordinates.items()
    }
    cube = labels_of(rate).assign_coords(labelled).assign(variables)
    return cube.assign_attrs(circular_above=_circular_above(rate, function, f_pbh))
