"""`RateModel`: the merger rate, forecasts and limits for any mass function, with no simulation."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pbhdask.api.spectrum import Spectrum
from pbhdask.arguments import by_population, check_dimensions, one_within, within
from pbhdask.errors import InputError, RangeWarning
from pbhdask.kinds import names_wrong_kinds
from pbhdask.masses.families import Family
from pbhdask.masses.function import MassFunction
from pbhdask.masses.sources import family_of
from pbhdask.physics.constants import USUAL_CUT, Array
from pbhdask.rates.density import HIGHEST_REDSHIFT, LEAST_FRACTION, RateDensity

if TYPE_CHECKING:
    import xarray as xr

    from pbhdask.api.forecasts import Forecasts
    from pbhdask.api.population_model import PopulationModel
    from pbhdask.observe import Detector

MassSource = str | os.PathLike[str] | Callable[..., ArrayLike] | Spectrum
# A pair of any mass function in range lies between these, in Msun.
_ANY_MASS = (1e-20, 1e20, "Msun")
_RANGES = {"mass_1": _ANY_MASS, "mass_2": _ANY_MASS, "redshift": (0.0, HIGHEST_REDSHIFT, "")}


class RateModel:
    """The merger rate of PBHs at any mass function and abundance, in about a millisecond.

    It is the total rate of a run with ``abundance = "formation"`` and the ``conserved``
    accounting, in the Planck 2018 cosmology. It starts no simulation and no cluster.

    Parameters
    ----------
    mass_function : str, path, callable or Spectrum
        ``"monochromatic"``, ``"lognormal"``, ``"power_law"`` or ``"critical_collapse"``; a table's
        file; or a function of an array of masses in Msun, which returns the mass fraction per unit
        mass at any normalisation. Its other arguments are its parameters. A `Spectrum`, or the
        name ``"lognormal_spectrum"``, collapses at the amplitude that gives each call's `f_pbh`.
    suppression : str
        ``"none"``, ``"s1"`` or ``"s1s2"``: the factors of Hutsi et al. (arXiv:2012.02786) for the
        disruption of early binaries.
    f_binaries : float
        A factor, up to 1, on the number of early binaries. Captures do not depend on it.
    halos : bool
        Whether to include encounters and captures in halos, from the catalog ``scattering``.
    formation : str
        The law of the early orbits. ``"neighbours"`` pairs each PBH with the nearest one.
    dress : bool
        Whether each PBH has a halo of particle dark matter, which the pair must throw off. It is
        the formation ``"dressed"``, and is for one mass only.
    neighbour_cut : float
        PBHs under this share of a pair's lighter mass count as smooth matter, and cannot spoil
        the pair. It matters only for wide mass functions, whose results are compared with those
        at 0.1, and warn if the two differ by over a quarter. With 0, every neighbour counts.
    slope, span : float, optional
        For ``"power_law"``: psi goes as m^slope (-1.5), up to span (10) times the PBH mass. They
        hold for every call that does not give them itself.
    truncate : pair of floats, optional
        The least and greatest mass to keep, in Msun.
    table_weighting, table_axis : str, optional
        What a table's columns are, as for the study keys of those names. By default its headings
        decide. The model's `repr` says how the table was understood.
    table_column : str or int, optional
        For a table of several curves: the heading of one, or its number counted from 1.

    Raises
    ------
    InputError
        Here or in a method, for an argument outside its range.

    Examples
    --------
    >>> model = pbhdask.RateModel("lognormal")
    >>> rate = model.rate([0, 1], pbh_mass=30, width=0.6, f_pbh=1e-3)
    """

    def __init__(
        self,
        mass_function: MassSource = "monochromatic",
        *,
        suppression: str = "s1s2",
        f_binaries: float = 1.0,
        halos: bool = True,
        formation: str = "neighbours",
        dress: bool = False,
        neighbour_cut: float = USUAL_CUT,
        slope: float | None = None,
        span: float | None = None,
        truncate: Sequence[float] = (),
        table_weighting: str | None = None,
        table_axis: str | None = None,
        table_column: str | int | None = None,
    ) -> None:
        family = family_of(mass_function, truncate, table_weighting, table_axis, table_column)
        self._family = family.with_defaults(slope=slope, span=span)
        self._rate = RateDensity.of(suppression, f_binaries, halos, formation, neighbour_cut, dress)

    @classmethod
    def _of(cls, family: Family, rate: RateDensity) -> "RateModel":
        """For the commands, whose messages name their own options."""
        model = cls.__new__(cls)
        model._family, model._rate = family, rate
        return model

    def __repr__(self) -> str:
        rate, family = self._rate, self._family
        settings = {name: default for name, (default, *_) in family.parameters.items()} | {
            "truncate": family.truncate or None,
            "suppression": rate.suppression,
            "f_binaries": f"{rate.f_binaries:g}",
            "halos": rate.halos is not None,
            "formation": rate.formation,
            "neighbour_cut": rate.cut,
        }
        listed = ", ".join(
            f"{name}={value}" for name, value in settings.items() if value is not None
        )
        return f"RateModel({family.name}, {listed})\n{family.account}".rstrip()

    def rate(
        self,
        redshift: ArrayLike = 0.0,
        pbh_mass: ArrayLike | None = None,
        width: ArrayLike | None = None,
        f_pbh: ArrayLike = 1e-3,
        **parameters: ArrayLike,
    ) -> Array:
        """The merger rate per comoving volume and time at the source. The arguments broadcast.

        Parameters
        ----------
        redshift : array_like
            From 0 to 1000.
        pbh_mass : array_like, optional
            In Msun, 30 by default: the scale of a built-in shape. A table or a function stays
            where it is by default, and is otherwise moved in ln m to have this mean mass. So
            does a spectrum, which is moved in k.
        width : array_like, optional
            For ``"lognormal"``: the standard deviation of ln m, from 0 to 1.5, and 0.6 by default.
            For a log-normal spectrum: that of ln k.
        f_pbh : array_like
            The fraction of dark matter in PBHs, from 1e-8 to 1.
        **parameters : array_like
            The other parameters of the mass function, such as `slope` and `span`.

        Returns
        -------
        numpy.ndarray
            In Gpc^-3 yr^-1.
        """

        def rate(values: dict[str, float], redshift: Array) -> Array:
            function, f_pbh = self._population(**values)
            rate = self._rate.rate(function, f_pbh, redshift)
            if other := self._rate.to_compare(function):
                ends = np.unique([redshift.argmin(), redshift.argmax()])
                cells = 192 if self._rate.is_wide(function) else 32
                compared = other.rate(function, f_pbh, redshift[ends], cells)
                self._rate.warn_of_cut("the rate", rate[ends], compared)
            return rate

        return self._broadcast(rate, parameters, pbh_mass, width, f_pbh, redshift=redshift)

    def density(
        self,
        mass_1: ArrayLike,
        mass_2: ArrayLike,
        redshift: ArrayLike = 0.0,
        pbh_mass: ArrayLike | None = None,
        width: ArrayLike | None = None,
        f_pbh: ArrayLike = 1e-3,
        **parameters: ArrayLike,
    ) -> Array:
        """The merger rate per unit of each mass. The arguments broadcast.

        Parameters
        ----------
        mass_1, mass_2 : array_like
            The heavier mass and the lighter one, at the source, in Msun.
        redshift, pbh_mass, width, f_pbh, **parameters : array_like
            As for `rate`.

        Returns
        -------
        numpy.ndarray
            In Gpc^-3 yr^-1 Msun^-2. It is 0 where `mass_2` is above `mass_1`, and its integral
            over both masses is `rate`.
        """

        def density(values: dict[str, float], *points: Array) -> Array:
            function, f_pbh = self._population(**values)
            if not function.extended:
                raise InputError("a single mass has no density: use `rate`, or give it a width")
            density = self._rate.density(function, f_pbh, *points)
            if other := self._rate.to_compare(function, points[1].max()):
                # Far tails always differ, so compare what a sample of the points adds up to.
                some = np.linspace(0, len(density) - 1, min(len(density), 2000)).astype(int)
                m1, m2, redshift = (values[some] for values in points)
                both = density[some], other.density(function, f_pbh, m1, m2, redshift)
                self._rate.warn_of_cut("the density", *(part @ (m1 * m2) for part in both))
            return density

        points = {"mass_1": mass_1, "mass_2": mass_2, "redshift": redshift}
        return self._broadcast(density, parameters, pbh_mass, width, f_pbh, **points)

    def expected_events(
        self,
        pbh_mass: float | None = None,
        width: float | None = None,
        f_pbh: float = 1e-3,
        **parameters: float,
    ) -> "xr.Dataset":
        """The events that O3, O4a and O4b find with a false-alarm rate under 1 a year.

        Parameters
        ----------
        pbh_mass, width, f_pbh, **parameters : float
            As for `rate`, but one number each.

        Returns
        -------
        xarray.Dataset
            `events` along `run`, of the pairs with both masses from 1 to 100 Msun, where the
            sensitivity is trusted, and NaN if there are none. `untrusted_share` estimates the
            share of all events that this leaves out. `events_at_other_cut` is for a
            `neighbour_cut` of 0.1, or of 0.01 if the model's is another.
        """
        from pbhdask.inference import expected
        from pbhdask.inference.prediction import Prediction
        from pbhdask.observe import searches

        function, f_pbh = self._one_population(pbh_mass, width, f_pbh, parameters)
        prediction = Prediction.of(function, searches.RUNS, self._rate.cosmology)
        return expected.of_prediction(prediction, self._rate, f_pbh)

    def limit(
        self,
        masses: ArrayLike | None = None,
        width: float | None = None,
        events: str | os.PathLike[str] | ArrayLike | None = None,
        primordial: str = "any",
        *,
        runs: Sequence[str] | None = None,
        method: str = "intervals",
        **parameters: float,
    ) -> "xr.Dataset":
        """The 90% upper limit on f_pbh from counts of real events.

        Parameters
        ----------
        masses : array_like, optional
            Values of `pbh_mass`, as for `rate`, in Msun. By default ten a decade from 0.1 to 100,
            and the mean mass of a table, a function or a spectrum.
        width, **parameters : float, optional
            As for `rate`.
        events : path or array_like, optional
            An event list from GWOSC, or the events' chirp masses at the source in Msun. By
            default, the counts that come with the package.
        primordial : str
            ``"any"`` lets every event in an interval of chirp mass be primordial.
            ``"none"`` assumes that no event is, which gives a tighter limit.
        runs : sequence of str, optional
            Any of ``"O3"``, ``"O4a"`` and ``"O4b"``. By default all that `events` covers.
        method : str
            ``"intervals"`` uses the most telling interval of chirp mass, and allows for having
            searched. ``"window"`` uses one that holds nine tenths of the predicted events. For
            one mass they are the same.

        Returns
        -------
        xarray.Dataset
            Along `pbh_mass`: `f_pbh`, above which every value is excluded, or NaN if there is no
            such value; `f_pbh_without_s2`; `f_pbh_at_lower_rate`, for a rate 10% lower;
            `f_pbh_at_other_cut`; the interval, from `chirp_mass_low` to `chirp_mass_high`; the
            `events` in it, and `most_events`, the upper limit on their mean. Each variable has a
            `long_name`, and the attributes name the model and the data. A spectrum also has the
            `amplitude` at the limit, and `k_peak`.

        Warns
        -----
        RangeWarning
            For a mass outside the searches, and for each caution that the result carries.
        """
        from pbhdask.inference.events import counts_of
        from pbhdask.inference.limit_cautions import CAUTIONS
        from pbhdask.inference.limit_curve import LimitCurve

        values, counts = self._besides_mass({"width": width, **parameters}), counts_of(events, runs)
        curve = LimitCurve.compute(
            self._family, self._rate, masses, values, counts, primordial, method
        )
        for name, caution in CAUTIONS.items():
            if name in curve.attrs:
                warnings.warn(f"{curve.attrs[name]}: see {caution.see}", RangeWarning, stacklevel=2)
        return curve.to_dataset()

    def bounds(
        self,
        files: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
        masses: ArrayLike | None = None,
        width: float | None = None,
        **parameters: float,
    ) -> "xr.Dataset":
        """Other published bounds on f_pbh, recast from one mass to this mass function.

        Parameters
        ----------
        files : path or sequence of paths
            Files of bradkav/PBHbounds, or folders of them.
        masses, width, **parameters
            As for `limit`.

        Returns
        -------
        xarray.Dataset
            `f_pbh` along `bound` and `pbh_mass`, which is NaN where a bound reaches no PBH, and
            excludes nothing from 1 up. `f_pbh_if_continued` is the same if a file that ends while
            still strong kept its last value. `source` is each file's heading, and the attribute
            `left_out` names the files that cannot be recast.

        Warns
        -----
        RangeWarning
            For each bound that cannot be recast, and is left out, or that ends too soon.
        """
        from pbhdask.inference.other_bounds import recast

        values = self._besides_mass({"width": width, **parameters})
        return recast(self._family, files, masses, values)

    def detections(
        self,
        detector: "Detector | str | Sequence[Detector | str]" = "O4",
        threshold: float = 8.0,
        *,
        pbh_mass: ArrayLike | None = None,
        f_pbh: float = 1e-3,
        min_redshift: float = 0.0,
        **parameters: float,
    ) -> "xr.Dataset":
        """Mergers a year that a detector or a network would find, if it were always on.

        Parameters
        ----------
        detector : str, Detector, or a list of them
            O4, A+, ET, CE, LISA or a `pbhdask.observe.Detector`. A list is a network.
        threshold : float
            The least signal-to-noise ratio of a detection.
        pbh_mass : array_like, optional
            As for `rate`: one mass, or a flat list.
        f_pbh, **parameters : float
            As for `rate`, but one number each. `width` is among the parameters.
        min_redshift : float
            Only mergers beyond this redshift count.

        Returns
        -------
        xarray.Dataset
            As from `cube.pbh.detections`, and `total_at_other_cut`. `by_masses` is there only
            for one extended mass function.
        """
        forecasts = self._forecasts(pbh_mass, parameters)
        return forecasts.detections(detector, threshold, f_pbh, min_redshift)

    def background(
        self,
        frequencies: ArrayLike | None = None,
        *,
        pbh_mass: ArrayLike | None = None,
        f_pbh: float = 1e-3,
        min_redshift: float = 0.0,
        **parameters: float,
    ) -> "xr.DataArray":
        """The stochastic background of all mergers.

        Parameters
        ----------
        frequencies : array_like, optional
            In Hz at the detector. By default, from 1 Hz to 3 kHz.
        pbh_mass, f_pbh, min_redshift, **parameters
            As for `detections`.

        Returns
        -------
        xarray.DataArray
            As from `cube.pbh.background`, with the coordinate `ratio_at_other_cut`.
        """
        return self._forecasts(pbh_mass, parameters).background(frequencies, f_pbh, min_redshift)

    def reach(
        self,
        detector: "Detector | str | Sequence[Detector | str]" = "O4",
        masses: ArrayLike | None = None,
        *,
        threshold: float = 8.0,
        min_redshift: float = 0.0,
        **parameters: float,
    ) -> "xr.Dataset":
        """The least f_pbh at which a detector or a network finds one merger a year.

        Parameters
        ----------
        detector, threshold, min_redshift, **parameters
            As for `detections`.
        masses : array_like, optional
            Values of `pbh_mass`, as for `rate`, in Msun.

        Returns
        -------
        xarray.Dataset
            Along `pbh_mass`: `f_pbh`, which is NaN where even 1 gives too few;
            `f_pbh_at_other_cut`; and `f_pbh_with_later`, which also counts the binaries that are
            heard during the mission but merge after it, as most are in LISA.
        """
        return self._forecasts(masses, parameters).reach(detector, threshold, min_redshift)

    @names_wrong_kinds
    def population_model(
        self, z_max: float = 2.3, *, free: Sequence[str] = ()
    ) -> "PopulationModel":
        """This rate as a gwpopulation model, with `pbh_mass`, `f_pbh` and any `width` free.

        Parameters
        ----------
        z_max : float
            The greatest redshift of the population.
        free : sequence of str
            More parameters of the mass function to fit. `width` is free unasked only for
            ``"lognormal"``.

        Returns
        -------
        PopulationModel
            The joint density of `mass_1`, `mass_ratio` or `mass_2`, and `redshift`.
        """
        from pbhdask.api.population_model import PopulationModel

        return PopulationModel(self, self._family, z_max, free)

    def _besides_mass(self, parameters: Mapping[str, object]) -> dict[str, float]:
        if "pbh_mass" in parameters:
            raise InputError("give the values of pbh_mass as masses")
        return self._family.one_of_each(parameters)

    def _forecasts(self, masses: object, parameters: Mapping[str, object]) -> "Forecasts":
        from pbhdask.api.forecasts import Forecasts

        return Forecasts(self._family, self._rate, masses, self._besides_mass(parameters))

    def _broadcast(
        self,
        function: Callable[..., Array],
        parameters: Mapping[str, object],
        pbh_mass: object,
        width: object,
        f_pbh: object,
        **points: object,
    ) -> Array:
        given = {"pbh_mass": pbh_mass, "width": width, **parameters}
        check_dimensions(**points, **given, f_pbh=f_pbh)
        arrays = {name: within(values, name, *_RANGES[name]) for name, values in points.items()}
        values = self._family.checked(given) | {"f_pbh": within(f_pbh, "f_pbh", LEAST_FRACTION, 1)}
        return by_population(function, values, arrays)

    def _population(self, f_pbh: float, **values: float) -> tuple[MassFunction, float]:
        function = self._family.at(f_pbh=f_pbh, **values)
        self._rate.warn_of_halos(function)
        return function, f_pbh

    def _one_population(
        self, pbh_mass: object, width: object, f_pbh: object, parameters: Mapping[str, object]
    ) -> tuple[MassFunction, float]:
        values = self._family.one_of_each({"pbh_mass": pbh_mass, "width": width, **parameters})
        return self._population(one_within(f_pbh, "f_pbh", LEAST_FRACTION, 1), **values)
