"""A rate model as a gwpopulation model, with its masses and abundance free."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pbhdask.arguments import in_unit, one_within
from pbhdask.errors import InputError
from pbhdask.masses.families import Family
from pbhdask.observe.extras import locate
from pbhdask.physics.constants import Array
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.rates.density import HIGHEST_REDSHIFT

if TYPE_CHECKING:
    from pbhdask.api.rate_model import RateModel

locate("gwpopulation", "a population model")

from gwpopulation.models.redshift import _Redshift  # noqa: E402

Samples = Mapping[str, ArrayLike]
Parameters = dict[str, float]


class PopulationModel(_Redshift):
    """The joint density of the masses and the redshift of PBH mergers.

    It replaces both the mass model and the redshift model of a fit, on the NumPy back end.
    gwpopulation's selection functions find the redshift model by this base class.
    `variable_names` lists its parameters, which are those of `RateModel.rate`.
    """

    def __init__(
        self, model: "RateModel", family: Family, z_max: float, free: Sequence[str]
    ) -> None:
        if family.name == "monochromatic":
            raise InputError("a single mass has no density to fit: use a narrow lognormal")
        z_max = one_within(z_max, "z_max", 1e-3, HIGHEST_REDSHIFT)
        super().__init__(z_max=z_max, cosmo_model="Planck18")
        self._model = model
        free = [free] if isinstance(free, str) else list(free)
        if unknown := [name for name in free if name not in family.parameters]:
            raise InputError(f"free names {unknown[0]!r}, which is no parameter of {family.name}")
        others = dict.fromkeys(["width"] * (family.name == "lognormal") + free)
        self.base_variable_names = ["pbh_mass", *others, "f_pbh"]
        self._redshifts = np.expm1(np.linspace(0, np.log1p(z_max), 2000)).clip(max=z_max)
        self._volumes = PLANCK18.observed_volume(self._redshifts)

    def _own(self, parameters: Mapping[str, float]) -> Parameters:
        if missing := [name for name in self.base_variable_names if name not in parameters]:
            raise InputError(f"the population model needs the parameter {missing[0]}")
        return {name: parameters[name] for name in self.base_variable_names}

    def _mergers_a_year(self, parameters: Mapping[str, float]) -> float:
        rate = self._model.rate(self._redshifts, **self._own(parameters))
        return float(np.trapezoid(rate * self._volumes, self._redshifts))

    def psi_of_z(self, redshift: ArrayLike, **parameters: float) -> Array:
        """The rate at each redshift over that today."""
        own = self._own(parameters)
        return self._model.rate(redshift, **own) / self._model.rate(0.0, **own)

    def probability(self, dataset: Samples, **parameters: float) -> Array:
        """The density of mergers in `mass_1`, `mass_ratio` and `redshift`, which sums to 1.

        Masses are at the source, in Msun. Where the samples have `mass_2` and no `mass_ratio`,
        the density is per unit `mass_2`.
        """
        given = set(dataset.keys())
        if {"mass_1", "redshift"} - given or not {"mass_ratio", "mass_2"} & given:
            raise InputError("the samples need mass_1, redshift, and mass_ratio or mass_2")

        def column(name: str) -> Array:
            return in_unit(dataset[name], name, "Msun" * (name in ("mass_1", "mass_2")))

        m1, redshift = column("mass_1"), column("redshift")
        by_ratio = "mass_ratio" in given
        m2 = m1 * column("mass_ratio") if by_ratio else column("mass_2")
        density = self._model.density(m1, m2, redshift, **self._own(parameters))
        density *= np.interp(redshift, self._redshifts, self._volumes, right=0.0)
        return (density * m1 if by_ratio else density) / self._mergers_a_year(parameters)

    def ln_prob(self, dataset: Samples, **parameters: float) -> Array:
        """The logarithm of `probability`."""
        with np.errstate(divide="ignore"):
            return np.log(self.probability(dataset, **parameters))

    def with_rate(self, years: float) -> Callable[[Parameters], tuple[Parameters, list[str]]]:
        """The `conversion_function` through which a `RateLikelihood` measures f_pbh.

        Parameters
        ----------
        years : float
            The observing time that the injections stand for.

        Returns
        -------
        callable
            It adds the parameter `rate`: the mergers out to `z_max` in that time, found or not.
        """
        # Not a closure, which a sampler's pool of processes could not pickle.
        return partial(self._add_rate, one_within(years, "years", 1e-6, 1e6, "yr"))

    def _add_rate(self, years: float, parameters: Parameters) -> tuple[Parameters, list[str]]:
        return {**parameters, "rate": years * self._mergers_a_year(parameters)}, ["rate"]
