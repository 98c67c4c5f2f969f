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
) -> tuple[float, float]:
    """At the rate's own cut for light neighbours, and at the other. NaN where no f_pbh does."""
    grid = xr.Dataset(coords={"redshift": REDSHIFTS})
    redshift = sources.fine_redshifts(grid, "the reach", min_redshift=min_redshift)
    m1, m2, shares = pairs_of(*cells_of(function))
    volumes = volume_times(selection, m1, m2, redshift.values, rate.cosmology)[0]
    # Between a cube's redshifts, the rate times the age of the universe hardly changes.
    places, ages = np.log1p(redshift.values), rate.cosmology.age(REDSHIFTS)
    hats = np.array([np.interp(places, np.log1p(REDSHIFTS), hat) for hat in np.diag(ages)])
    hats *= sources.trapezoid_weights(redshift).values / rate.cosmology.age(redshift.values)
    volumes = shares * (hats @ volumes.T)
    nodes, pairs = volumes.any(1), volumes.any(0)
    points, volumes = (m1[pairs], m2[pairs], REDSHIFTS[nodes, None]), volumes[nodes][:, pairs]

    def events(own: RateDensity) -> Callable[[float], float]:
        given = [values.astype(own.precision(function)) for values in points]
        return cache(lambda f_pbh: float(np.sum(volumes * own.kernel(function, f_pbh, *given))))

    @cache
    def least(own: RateDensity) -> float:
        if not pairs.any():
            return np.nan
        found = events(own)
        return FRACTIONS[0] if found(FRACTIONS[0]) > 1 else min(crossings(found), default=np.nan)

    return least(rate), least(rate.at_other_cut if function.extended else rate)
