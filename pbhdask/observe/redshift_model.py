"""The total rate as a redshift model for gwpopulation."""

from typing import Any

import numpy as np
import xarray as xr

from pbhdask import arguments
from pbhdask.cube import checks, metadata
from pbhdask.cube.interpolation import bracket
from pbhdask.errors import InputError
from pbhdask.observe import sources
from pbhdask.observe.extras import locate
from pbhdask.physics.cosmology import PLANCK18

_PURPOSE = "a redshift model"
locate("gwpopulation", _PURPOSE)

from gwpopulation.models import redshift as models  # noqa: E402
from wcosmo.astropy import FlatLambdaCDM  # noqa: E402


class CubeRedshift(models._Redshift):
    """psi(z) = R(z) / R(0), with no free parameter. `local_rate` is R(0) in Gpc^-3 yr^-1.

    gwpopulation's selection functions find the redshift model by this base class.
    """

    def __init__(self, cube: xr.Dataset, z_max: Any) -> None:
        z_max = arguments.positive_number(z_max, "z_max")
        checks.require(cube, _PURPOSE, "rate")
        cube = checks.only_one(cube, _PURPOSE)
        grid = sources.fine_redshifts(cube, _PURPOSE)
        bracket(cube, "redshift", np.array([0.0, z_max]))
        total = sources.over_channels(sources.rate_at(cube, grid)).values
        if not total[0] > 0:
            raise InputError(f"{_PURPOSE} is normalised at z = 0, where this rate is zero")
        super().__init__(z_max=z_max, cosmo_model="Planck18")
        if (own := metadata.cosmology_of(cube)) != PLANCK18:
            self._cosmo = FlatLambdaCDM(H0=100 * own.h, Om0=own.omega_m)
        self.local_rate = float(total[0])
        self._redshifts, self._shape = grid.values, total / total[0]

    def psi_of_z(self, redshift: Any, **parameters: Any) -> Any:
        # gwpopulation swaps `xp` for JAX or CuPy when the user changes its back end.
        xp = models.xp
        table = xp.asarray(self._redshifts), xp.asarray(self._shape)
        return xp.interp(xp.asarray(redshift), *table, right=0.0)
