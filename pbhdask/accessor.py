"""`cube.pbh`: what to do with a rate cube. Importing this module registers it with xarray.

Each method imports its code when called, so that opening a cube stays quick.
"""

from typing import Any

import xarray as xr


@xr.register_dataset_accessor("pbh")
class PbhAccessor:
    """Every method returns a new object and leaves the cube as it is."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def rescale(self, *, f_pbh: Any = None, f_binaries: Any = None) -> xr.Dataset:
        """The cube at another abundance, by the paper's law. A list gives a dimension."""
        from pbhdask.rates.operations import rescale

        return rescale(self._cube, f_pbh, f_binaries)

    def with_accounting(self, accounting: str) -> xr.Dataset:
        """The cube under the `paper` or the `conserved` accounting."""
        from pbhdask.rates.operations import with_accounting

        return with_accounting(self._cube, accounting)

    def interpolate(self, *, redshift: Any = None, pbh_mass: Any = None) -> xr.Dataset:
        """The cube at other redshifts or PBH masses, within the range that it covers."""
        from pbhdask.rates.interpolation import interpolate

        return interpolate(self._cube, redshift, pbh_mass)

    def sum_halos(self, lightest: Any = None, heaviest: Any = None) -> xr.DataArray:
        """The rate by channel from halos between two present-day masses, in Msun."""
        from pbhdask.rates.operations import sum_halos

        return sum_halos(self._cube, lightest, heaviest)
