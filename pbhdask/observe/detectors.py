"""Detectors, and the signal-to-noise ratio (SNR) of a binary in them."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pbhdask import arguments
from pbhdask.errors import InputError
from pbhdask.kinds import names_wrong_kinds
from pbhdask.observe import antenna, forecasts
from pbhdask.observe.loudness import MassGrid, checked_years
from pbhdask.observe.noise import HeardNoise, check_curve, checked_band
from pbhdask.observe.noise_files import read_noise
from pbhdask.paths import readable, user_path
from pbhdask.physics.constants import Array
from pbhdask.physics.cosmology import PLANCK18

MISSION_YEARS = 4.0
_RANGE_SNR = 8.0
# False dips that would add less than this to an SNR are dropped without a warning.
_NOTABLE_GAIN = 1.005


@dataclass(frozen=True, eq=False)
class Detector:
    """A noise curve, with the detector's shape and the time for which it observes.

    Parameters
    ----------
    name : str
        What tables and figures call it.
    frequency : numpy.ndarray
        Increasing frequencies in Hz. The detector is deaf outside them.
    psd : numpy.ndarray
        The one-sided power spectral density of the noise in 1/Hz, by default of one L-shaped
        interferometer. The detector is deaf next to a value of 0 or infinity, and in notches.
    triangle : bool
        Whether there are three such interferometers with arms at 60 degrees, as in the Einstein
        Telescope.
    sky_averaged : bool
        Whether `psd` is a sensitivity: the noise over the response of the whole detector,
        averaged over the sky and polarisations. Curves of space detectors usually are.
    band : tuple of float, optional
        The lowest and highest frequency to use, in Hz. By default the band is found from the
        curve, without the false dips that filters leave at its ends.
    years : float
        The length of the mission. A signal counts only while it lasts.
    forecast : bool
        Whether the curve is a design and not a measurement, which results then say.
    """

    name: str
    frequency: Array = field(repr=False)
    psd: Array = field(repr=False)
    triangle: bool = False
    _: KW_ONLY
    sky_averaged: bool = False
    band: tuple[float, float] | None = None
    years: float = MISSION_YEARS
    forecast: bool = False

    def __post_init__(self) -> None:
        if np.ndim(self.triangle) or np.ndim(self.sky_averaged):
            raise InputError("triangle and sky_averaged must each be True or False")
        if self.triangle and self.sky_averaged:
            raise InputError(
                f"{self.name}: a curve that is averaged over the sky already counts every arm, "
                "so it cannot also be made a triangle"
            )
        object.__setattr__(self, "name", readable(str(self.name)))
        object.__setattr__(self, "frequency", arguments.in_unit(self.frequency, "frequency", "Hz"))
        object.__setattr__(self, "psd", arguments.in_unit(self.psd, "psd", "1 / Hz"))
        object.__setattr__(self, "band", checked_band(self.band))
        object.__setattr__(self, "years", checked_years(self.years))
        check_curve(self.name, self.frequency, self.psd)
        if (gain := self._noise.false_gain) > _NOTABLE_GAIN:
            low, high = self.band_used
            warnings.warn(
                f"{self.name}: the noise dips as filtered or padded data do, making an inspiral "
                f"{gain:.3g} times as loud; it is taken as deaf outside {low:.4g} to {high:.4g} Hz "
                "and in notches. To choose the band yourself, give --band, or band= in Python",
                stacklevel=3,
            )

    @classmethod
    def named(
        cls, name: str, *, band: tuple[float, float] | None = None, years: float = MISSION_YEARS
    ) -> Self:
        """The forecast for a known detector.

        Parameters
        ----------
        name : str
            O4, A+, ET or CE, whose curves come with bilby, or LISA.
        band : tuple of float, optional
            The lowest and highest frequency to use, in Hz.
        years : float
            The length of the mission.

        Returns
        -------
        Detector
        """
        name = forecasts.known_name(str(name))
        return cls(
            name,
            *forecasts.curve_of(name, checked_years(years)),
            triangle=name == "ET",
            sky_averaged=name == "LISA",
            band=band,
            years=years,
            forecast=True,
        )

    @classmethod
    @names_wrong_kinds
    def from_file(
        cls,
        path: str | Path,
        kind: str,
        *,
        triangle: bool = False,
        sky_averaged: bool | None = None,
        band: tuple[float, float] | None = None,
        years: float = MISSION_YEARS,
        column: str | int | None = None,
    ) -> Self:
        """A detector from a table of frequency, in Hz unless it states a unit, and noise.

        Parameters
        ----------
        path : str or pathlib.Path
            The table.
        kind : {"asd", "psd"}
            Whether the noise is in Hz^-1/2 or in 1/Hz.
        triangle, band, years
            As for `Detector`.
        sky_averaged : bool, optional
            As for `Detector`. If it is not given, the curve is taken as not averaged, with a
            warning if it lies in the band of a space detector or speaks of such an average.
        column : str or int, optional
            Of a table with several curves, the one to use: its heading, or its number from 1.

        Returns
        -------
        Detector
        """
        path, band = user_path(path, "the noise curve"), checked_band(band)
        frequency, psd, may_be_averaged = read_noise(path, str(kind).lower(), band, column)
        averaged = bool(sky_averaged)
        detector = cls(
            path.name, frequency, psd, triangle, sky_averaged=averaged, band=band, years=years
        )
        if may_be_averaged and sky_averaged is None and not triangle:
            warnings.warn(
                f"{path.name} is taken as the noise of one L-shaped interferometer, but such "
                "curves are often averaged over the sky, which gives about 10 times the nearby "
                "detections: give --sky-averaged or --no-sky-averaged, or sky_averaged= in Python",
                stacklevel=3,
            )
        return detector

    @cached_property
    def _noise(self) -> HeardNoise:
        return HeardNoise.of(self.name, self.frequency, self.psd, self.band)

    @cached_property
    def _bins(self) -> tuple[Array, Array]:
        edges, weights = self._noise.bins()
        # Averaged over the sky, the two polarisations of a face-on binary count in full.
        return edges, weights * (2 if self.sky_averaged else 1)

    @property
    def response(self) -> antenna.Response:
        """How the SNR varies with direction: "L", "triangle" or "sky-averaged"."""
        return "sky-averaged" if self.sky_averaged else "triangle" if self.triangle else "L"

    @property
    def band_used(self) -> tuple[float, float]:
        """The lowest and highest frequency at which the detector hears, in Hz."""
        return self._noise.band

    def snr(
        self,
        m1: ArrayLike,
        m2: ArrayLike,
        redshift: ArrayLike,
        distance: ArrayLike | None = None,
        *,
        years_to_merger: float | None = None,
    ) -> Array:
        """The SNR of a binary that is face-on, and overhead in one L-shaped interferometer.

        For a curve that is averaged over the sky, the binary is face-on and the SNR is the root
        mean square over the sky.

        Parameters
        ----------
        m1, m2 : array_like
            The masses in Msun, in the frame of the source. Arrays broadcast.
        redshift : array_like
            The redshift of the source.
        distance : array_like, optional
            The luminosity distance in Gpc; by default that of the redshift under Planck 2018.
        years_to_merger : float, optional
            The observer's years from the start of the mission to the merger. By default the
            binary merges as the mission ends.

        Returns
        -------
        numpy.ndarray
            The SNR gathered during the mission.
        """
        given = {"m1": m1, "m2": m2, "redshift": redshift, "distance": distance}
        arguments.check_dimensions(**given)
        units = {"m1": "Msun", "m2": "Msun", "distance": "Gpc"}
        arrays = {
            name: arguments.in_unit(values, name, units.get(name, ""))
            for name, values in given.items()
            if values is not None or name != "distance"
        }
        if 0 in (shape := arguments.common_shape(arrays)):
            return np.empty(shape)
        m1, m2, redshift, distance = *list(arrays.values())[:3], arrays.get("distance")
        if not np.isfinite(m1 + m2 + redshift).all() or min(m1.min(), m2.min()) <= 0:
            raise InputError("masses must be finite and above 0, and redshifts finite")
        for name in ("m1", "m2"):
            arguments.within(arrays[name], name, 1e-30, 1e30, "Msun")
        if redshift.min() < 0:
            raise InputError(f"redshift must be 0 or more, not {redshift.min():g}")
        wait = self.years if years_to_merger is None else years_to_merger
        waits = np.array([arguments.positive_number(wait, "years_to_merger", "yr")])
        m1, m2 = np.broadcast_arrays(m1 * (1 + redshift), m2 * (1 + redshift))
        grid = MassGrid(m1.ravel(), m2.ravel())
        table = grid.snr_at_1_gpc(self._bins, self.years, waits)
        loudness = grid.interpolate([table], np.arange(m1.size), 0).reshape(m1.shape)
        if distance is None:
            distance = PLANCK18.luminosity_distance(redshift)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(loudness > 0, np.divide(loudness, distance), 0.0)[()]

    def range_mpc(self, mass: float = 1.4) -> float:
        """The radius of a sphere that holds as many binaries as are heard above an SNR of 8.

        As is the custom, space is flat, there is no redshift, and the binaries merge as the
        mission ends.

        Parameters
        ----------
        mass : float
            Each of the two masses in Msun. The default gives the usual neutron-star range.

        Returns
        -------
        float
            The range in Mpc.
        """
        return joint_range_mpc([self], arguments.positive_number(mass, "mass", "Msun"))


def joint_range_mpc(detectors: Sequence[Detector], mass: float) -> float:
    """`Detector.range_mpc`, for detectors that observe together."""
    at_1_gpc = np.array([one.snr(mass, mass, 0, distance=1) for one in detectors])
    return antenna.range_of(1e3 * at_1_gpc / _RANGE_SNR, tuple(one.response for one in detectors))


def attributes_of(*detectors: Detector) -> dict[str, str | float]:
    """The attributes that say how a detector, or a network of them, was understood."""
    # Neutron stars are the yardstick on the ground; in space they are heard only next door.
    mass = 30.0 if all(one._noise.in_space for one in detectors) else 1.4
    curves = {"forecast" if one.forecast else "given" for one in detectors}
    about: dict[str, str | float] = {
        "detector": " + ".join(one.name for one in detectors),
        "curve": curves.pop() if len(curves) == 1 else "mixed",
        "response": " + ".join(one.response for one in detectors),
        "lowest_frequency": min(one.band_used[0] for one in detectors),
        "highest_frequency": max(one.band_used[1] for one in detectors),
        "mission_years": detectors[0].years,
        "range_mpc": joint_range_mpc(detectors, mass),
        "range_mass": mass,
    }
    if len(detectors) > 1:
        about["members"] = json.dumps([attributes_of(one) for one in detectors])
    return about
