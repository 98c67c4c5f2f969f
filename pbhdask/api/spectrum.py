"""`Spectrum`: from a spectrum of curvature perturbations to PBHs, waves and a distortion."""

import os
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pbhdask.arguments import within
from pbhdask.errors import InputError, RangeWarning
from pbhdask.masses.spectrum_sources import spectrum_of
from pbhdask.physics.collapse import USUAL_THRESHOLD
from pbhdask.study.custom import HasSpectrum
from pbhdask.version import __version__

if TYPE_CHECKING:
    import xarray as xr

_FREQUENCIES = (1e-16, 1e10, "Hz")
_MOST_FREQUENCIES = 10_000


class Spectrum(HasSpectrum):
    """A power spectrum of Gaussian curvature perturbations, P(k), with k in 1/Mpc.

    It is also a family of mass functions, for `RateModel` and `Physics`.

    Parameters
    ----------
    shape : str, path or callable
        ``"lognormal"``, whose amplitude is its area in ln k; ``"flat"``; a table's file; or a
        function of an array of k. The amplitude of the last three is their greatest height.
    k_peak, width : float, optional
        For ``"lognormal"``: its centre, and its standard deviation in ln k, from 0.001 to 3 and
        0.5 by default.
    k_min, k_max : float, optional
        The ends of ``"flat"``. A table or a function drops to 0 beyond them. By default a
        function is called from 1 to 1e20.
    threshold : float
        The compaction above which a region collapses in pure radiation, from 0.3 to 0.62.
    qcd : bool
        Whether the QCD transition softens the equation of state, and so lowers the threshold.
    peaks : bool
        Whether to use peaks theory, in place of threshold statistics.
    table_column : str or int, optional
        For a table of several curves: the heading of one, or its number counted from 1.

    Raises
    ------
    InputError
        Here or in a method, for an argument outside its range, or a table that cannot be trusted.

    Examples
    --------
    >>> spectrum = pbhdask.Spectrum("lognormal", k_peak=1e6, width=0.5)
    >>> amplitude = spectrum.collapse(f_pbh=1e-3).amplitude
    """

    def __init__(
        self,
        shape: str | os.PathLike[str] | Callable[..., ArrayLike] = "lognormal",
        *,
        k_peak: float | None = None,
        width: float | None = None,
        k_min: float | None = None,
        k_max: float | None = None,
        threshold: float = USUAL_THRESHOLD,
        qcd: bool = True,
        peaks: bool = False,
        table_column: str | int | None = None,
    ) -> None:
        self._spectrum = spectrum_of(
            shape, k_peak, width, k_min, k_max, threshold, qcd, peaks, table_column
        )

    def __repr__(self) -> str:
        return f"Spectrum({self._spectrum.describe()})\n{self._spectrum.account}".rstrip()

    def collapse(
        self, *, f_pbh: float | None = None, amplitude: float | None = None
    ) -> "xr.Dataset":
        """The PBHs that form. With no argument, a table or a function is taken as it stands.

        Parameters
        ----------
        f_pbh : float, optional
            The fraction of dark matter in PBHs, up to 1, for which to find the amplitude.
        amplitude : float, optional
            The amplitude, for which to find f_pbh. It is refused if that is above 1.

        Returns
        -------
        xarray.Dataset
            `amplitude`, `f_pbh`, `k_peak`, `mean_mass` by number, `log_width`, the distortion
            `mu` of the CMB, and `df_dlnm` along `mass`, whose integral is `f_pbh`.

        Warns
        -----
        RangeWarning
            For masses at which the method is less sure.
        """
        import xarray as xr

        spectrum = self._spectrum
        found = spectrum.collapse(spectrum.chosen_amplitude(f_pbh, amplitude))
        meaning = spectrum.amplitude_meaning
        if f_pbh is None and found.overfills:
            raise InputError(
                f"an amplitude ({meaning}) of {found.amplitude:.4g} gives f_pbh = "
                f"{found.f_pbh:.3g}, which is more than all the dark matter: f_pbh is 1 at "
                f"{spectrum.amplitude(1.0):.4g}"
            )
        for caution in found.cautions:
            warnings.warn(caution, RangeWarning, stacklevel=2)
        scalars = {
            "amplitude": (found.amplitude, "1", f"{meaning} of the curvature spectrum"),
            "f_pbh": (min(found.f_pbh, 1.0), "1", "fraction of dark matter in PBHs"),
            "k_peak": (spectrum.k_peak, "1/Mpc", "wavenumber of the spectrum's peak"),
            "mean_mass": (found.mean_mass, "Msun", "mean PBH mass, by number"),
            "log_width": (found.function.log_width, "1", "standard deviation of ln m, by mass"),
            "mu": (spectrum.mu(found.amplitude), "1", "mu distortion of the CMB"),
        }
        variables = {name: ((), x, _labels(*labels)) for name, (x, *labels) in scalars.items()}
        return xr.Dataset(
            {**variables, "df_dlnm": ("mass", found.df_dlnm, _labels("1", "df/dlnM"))},
            {"mass": ("mass", found.masses, _labels("Msun", "PBH mass"))},
            self._attrs(),
        )

    def induced_waves(
        self, frequencies: ArrayLike, *, amplitude: float | None = None, f_pbh: float | None = None
    ) -> "xr.DataArray":
        """The gravitational waves that the perturbations induce at second order.

        Parameters
        ----------
        frequencies : array_like
            In Hz today: one, or a flat list of up to 10,000.
        amplitude, f_pbh : float, optional
            As for `collapse`.

        Returns
        -------
        xarray.DataArray
            h^2 Omega along `frequency`, with the attribute `amplitude`.
        """
        import xarray as xr

        hertz = np.atleast_1d(within(frequencies, "frequencies", *_FREQUENCIES))
        if hertz.ndim > 1 or not 0 < hertz.size <= _MOST_FREQUENCIES:
            raise InputError(f"frequencies takes a flat list of 1 to {_MOST_FREQUENCIES:,}")
        chosen = self._spectrum.chosen_amplitude(f_pbh, amplitude)
        labels = _labels("1", "h^2 Omega of induced gravitational waves")
        return xr.DataArray(
            self._spectrum.induced_waves(hertz, chosen),
            {"frequency": ("frequency", hertz, _labels("Hz", "frequency today"))},
            name="h2_omega",
            attrs={**labels, "amplitude": chosen, **self._attrs()},
        )

    def _attrs(self) -> dict[str, str]:
        table = {"spectrum_table": self._spectrum.account} if self._spectrum.account else {}
        return {"spectrum": self._spectrum.describe(), **table, "pbhdask_version": __version__}


def _labels(units: str, meaning: str) -> dict[str, str]:
    return {"units": units, "long_name": meaning}
