"""`cube.pbh`: what to do with a rate cube. Importing this module registers it with xarray.

Each method imports its code when called, so that opening a cube stays quick.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr
from numpy.typing import ArrayLike

from pbhdask.kinds import names_wrong_kinds

if TYPE_CHECKING:
    from pbhdask.observe.detectors import Detector
    from pbhdask.observe.redshift_model import CubeRedshift


@xr.register_dataset_accessor("pbh")
class PbhAccessor:
    """The methods of `cube.pbh`. Each returns a new object, and leaves the cube as it is."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def rescale(
        self, *, f_pbh: ArrayLike | None = None, f_binaries: ArrayLike | None = None
    ) -> xr.Dataset:
        """The cube at another abundance, by the law of each channel.

        Parameters
        ----------
        f_pbh : array_like, optional
            The fraction of dark matter in PBHs: a value, not a factor. A list gives a dimension.
        f_binaries : array_like, optional
            The fraction of PBHs in binaries at formation, likewise.

        Returns
        -------
        xarray.Dataset
            A cube.
        """
        from pbhdask.cube.operations import rescale

        return rescale(self._cube, f_pbh, f_binaries)

    @names_wrong_kinds
    def with_accounting(self, accounting: str) -> xr.Dataset:
        """The cube under another rule for how many binaries a halo holds.

        Parameters
        ----------
        accounting : str
            `paper` fills halos with PBHs and live binaries. `conserved` counts each binary once.

        Returns
        -------
        xarray.Dataset
            A cube.
        """
        from pbhdask.cube.operations import with_accounting

        return with_accounting(self._cube, accounting)

    def interpolate(
        self, *, redshift: ArrayLike | None = None, pbh_mass: ArrayLike | None = None
    ) -> xr.Dataset:
        """The cube at other redshifts or PBH masses, within the range that it covers.

        Parameters
        ----------
        redshift : array_like, optional
            One value, or a list.
        pbh_mass : array_like, optional
            One value or a list, in Msun.

        Returns
        -------
        xarray.Dataset
            A cube.
        """
        from pbhdask.cube.interpolation import interpolate

        return interpolate(self._cube, redshift, pbh_mass)

    def sum_halos(
        self, lightest: float | None = None, heaviest: float | None = None
    ) -> xr.DataArray:
        """The rate from halos between two present-day masses.

        Parameters
        ----------
        lightest, heaviest : float, optional
            In Msun. By default, the ends of the range that the cube covers.

        Returns
        -------
        xarray.DataArray
            The rate by channel, in Gpc^-3 yr^-1.
        """
        from pbhdask.cube.operations import sum_halos

        return sum_halos(self._cube, lightest, heaviest)

    @names_wrong_kinds
    def export(
        self,
        path: str | Path,
        format: str | None = None,
        *,
        variables: Sequence[str] | str = (),
        overwrite: bool = False,
    ) -> list[Path]:
        """Write the cube in a format that other programs read.

        Parameters
        ----------
        path : str or path
            A file, or for `zenodo` a folder that gets a file for each curve.
        format : str, optional
            `netcdf`, `csv` or `zenodo`. By default the suffix decides: .nc, .csv or .txt.
        variables : str or sequence of str
            The variables to write, in place of the usual ones of the format.
        overwrite : bool
            Replace a file that exists.

        Returns
        -------
        list of pathlib.Path
            The files that were written.
        """
        from pbhdask.cube.export import export

        return export(self._cube, path, format, variables, overwrite)

    def mergers(self, *, min_redshift: float = 0.0) -> xr.Dataset:
        """Mergers in a year of the observer's time, detected or not.

        Parameters
        ----------
        min_redshift : float
            Only mergers beyond this redshift count.

        Returns
        -------
        xarray.Dataset
            By channel: `per_redshift`, `within` each redshift, their `total`, and `beyond_20`.
        """
        from pbhdask.observe.counts import mergers

        return mergers(self._cube, min_redshift)

    def detections(
        self,
        detector: "Detector | str | Sequence[Detector | str]" = "O4",
        threshold: float = 8.0,
        *,
        min_redshift: float = 0.0,
    ) -> xr.Dataset:
        """Mergers a year that a detector or a network would find, if it were always on.

        Parameters
        ----------
        detector : str, Detector, or a list of them
            O4, A+, ET, CE, LISA or a `pbhdask.observe.Detector`. A list of up to 5 is a network,
            whose squared signal-to-noise ratio is the sum of its detectors'.
        threshold : float
            The least signal-to-noise ratio of a detection.
        min_redshift : float
            Only mergers beyond this redshift count.

        Returns
        -------
        xarray.Dataset
            The variables of `mergers`, and `by_masses` where the masses vary.
        """
        from pbhdask.observe.counts import detections

        return detections(self._cube, detector, threshold, min_redshift)

    def background(
        self, frequencies: ArrayLike | None = None, *, min_redshift: float = 0.0
    ) -> xr.DataArray:
        """The stochastic background of all mergers.

        Parameters
        ----------
        frequencies : array_like, optional
            In Hz at the detector. By default, from 1 Hz to 3 kHz.
        min_redshift : float
            Only mergers beyond this redshift count.

        Returns
        -------
        xarray.DataArray
            Omega(f) by channel: the energy density per ln f, over the critical density. It is
            for circular orbits, and holds above its attribute `circular_above`, in Hz.
        """
        from pbhdask.observe.background import background

        return background(self._cube, frequencies, min_redshift)

    def limit(
        self, *, rate: float | None = None, redshift: float = 0.0, omega: float | None = None
    ) -> xr.Dataset:
        """The largest f_pbh that keeps the rate and the background under their bounds.

        It compares rates, and is no population inference.

        Parameters
        ----------
        rate : float, optional
            In Gpc^-3 yr^-1. By default, the top of the observed range.
        redshift : float
            Where `rate` holds.
        omega : float, optional
            The bound on the background at 25 Hz. By default, the published one.

        Returns
        -------
        xarray.Dataset
            The `limit` by `model` and PBH mass, and its parts `from_rate` and `from_background`.
        """
        from pbhdask.inference.cube_limit import limit

        return limit(self._cube, rate, redshift, omega)

    @names_wrong_kinds
    def eccentricity(
        self,
        frequencies: ArrayLike = (0.01, 10.0),
        *,
        redshift: float | None = None,
        harmonic: str = "second",
    ) -> xr.Dataset:
        """The eccentricities of early binaries as they pass frequencies.

        Parameters
        ----------
        frequencies : array_like
            In Hz at the detector.
        redshift : float, optional
            Where the binaries merge. By default, the cube's lowest.
        harmonic : str
            `second` for twice the orbital frequency, or `peak` for the frequency of most power.

        Returns
        -------
        xarray.Dataset
            By channel and frequency: `quantiles`, and the `fraction_above` each eccentricity.
        """
        from pbhdask.observe.eccentricity import eccentricity

        return eccentricity(self._cube, frequencies, redshift, harmonic)

    def mock_catalog(
        self,
        years: float,
        *,
        seed: int = 0,
        max_redshift: float | None = None,
        detector: "Detector | str | None" = None,
    ) -> xr.Dataset:
        """A Poisson draw of all mergers, detected or not, in this many years of observing.

        Parameters
        ----------
        years : float
            The observing time.
        seed : int
            The same seed gives the same catalog.
        max_redshift : float, optional
            By default, the cube's last redshift.
        detector : Detector or str, optional
            The one detector of the SNRs. By default O4, or none if its curve is not installed.

        Returns
        -------
        xarray.Dataset
            Along `merger`: `redshift`, `mass_1` and `mass_2` at the source in Msun, `channel`,
            `halo_mass` in Msun, `luminosity_distance` in Mpc, and `snr`.
        """
        from pbhdask.observe.mock import mock_catalog

        return mock_catalog(self._cube, years, seed, max_redshift, detector)

    def redshift_model(self, z_max: float = 2.3) -> "CubeRedshift":
        """The shape of the total rate, as a model for gwpopulation.

        Parameters
        ----------
        z_max : float
            The highest redshift of the model.

        Returns
        -------
        CubeRedshift
            R(z) / R(0), with no free parameter. Its `local_rate` is R(0), in Gpc^-3 yr^-1.
        """
        from pbhdask.observe.redshift_model import CubeRedshift

        return CubeRedshift(self._cube, z_max)

    def expected_events(self) -> xr.Dataset:
        """The events that the observing runs O3, O4a and O4b would find.

        Returns
        -------
        xarray.Dataset
            As from `RateModel.expected_events`.
        """
        from pbhdask.inference.expected import of_cube

        return of_cube(self._cube)
