"""The least f_pbh at which a detector finds one merger a year."""

from collections.abc import Callable
from functools import cache

import numpy as np
import xarray as xr

from pbhdask.inference.abundance import FRACTIONS, crossings
from pbhdask.masses.function import MassFunction, pairs_of
from pbhdask.observe import sources
from pbhdask.observe.model_cube import REDSHIFTS, cells_of
from pbhdask.observe.selection import Selection, volume_times
from pbhdask.rates.density import RateDensity


def reach(
    rate: RateDensity, function: MassFunction, selection: Selection, min_redshift: float
) -> tuple[float, float, float]:
    """At the rate's own cut for light neighbours, at the other, and at its own if binaries that
    merge after the mission count too. NaN where no f_pbh gives one a year.
    """
    grid = xr.Dataset(coords={"redshift": REDSHIFTS})
    redshift = sources.fine_redshifts(grid, "the reach", min_redshift=min_redshift)
    m1, m2, shares = pairs_of(*cells_of(function))
    volumes = volume_times(selection, m1, m2, redshift.values, rate.cosmology)
    # Between a cube's redshifts, the rate times the age of the universe hardly changes.
    places, ages = np.log1p(redshift.values), rate.cosmology.age(REDSHIFTS)
    hats = np.array([np.interp(places, np.log1p(REDSHIFTS), hat) for hat in np.diag(ages)])
    hats *= sources.trapezoid_weights(redshift).values / rate.cosmology.age(redshift.values)
    volumes = shares * (hats @ volumes.swapaxes(1, 2))
    nodes, pairs = volumes.any((0, 2)), volumes.any((0, 1))
    if not pairs.any():
        return np.nan, np.nan, np.nan
    points, volumes = (m1[pairs], m2[pairs], REDSHIFTS[nodes, None]), volumes[:, nodes][..., pairs]

    @cache
    def events(own: RateDensity, f_pbh: float) -> list[float]:
        """Those that merge during the mission, and those that merge later."""
        given = [values.astype(own.precision(function)) for values in points]
        return np.sum(volumes * own.kernel(function, f_pbh, *given), axis=(1, 2)).tolist()

    def least(found: Callable[[float], float]) -> float:
        return FRACTIONS[0] if found(FRACTIONS[0]) > 1 else min(crossings(found), default=np.nan)

    other = rate.at_other_cut if function.extended else rate
    return (
        least(lambda f_pbh: events(rate, f_pbh)[0]),
        least(lambda f_pbh: events(other, f_pbh)[0]),
        least(lambda f_pbh: sum(events(rate, f_pbh))),
    )
