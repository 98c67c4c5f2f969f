"""gwpopulation's likelihood on the same samples and injections as a catalog of ours."""

from dataclasses import replace

import numpy as np
import pandas as pd
from mock_catalogs import chance_found, volume_at, years_of

from pbhdask.inference.fit.catalog import Points, in_window

# gwpopulation smooths both masses alike. The first of each is near the real catalog's best fit.
CASES = {
    "two_peaks": [
        [1.8, 5.4, 36, 0.55, 9.9, 0.7, 0.05, 32, 5, 3.6, 4, 3.6, 4, 1.4, 2.5],
        [1.0, 3.0, 25, 0.3, 10.5, 2.0, 0.1, 36, 3, 3.1, 2, 3.1, 2, 0.0, 4.0],
    ],
    "power_law_peak": [
        [3.3, 95, 3.8, 5, 0.04, 32, 5, 1.2, 2.8],
        [2.5, 99, 3.2, 3, 0.1, 35, 8, 3, 0],
    ],
}


def with_found_injections(catalog, count=20_000):
    """Drawn as m1^-2.35 with q uniform, and evenly in volume, much as real ones are."""
    rng = np.random.default_rng(1)
    m1, q, z = (
        3 * (100 / 3) ** rng.random(40 * count),
        rng.random(40 * count),
        2 * rng.random(40 * count) ** 2,
    )
    m1, m2, z = (x[m1 * q > 3] for x in (m1, m1 * q, z))
    found = volume_at(z) * chance_found(m1, m2, z, catalog.runs) * years_of(catalog.runs)
    each = found * m1**2 * np.log(100 / 3) * np.sqrt(8 * z) / len(q)
    chances = each * m1**-3.35 / (each * m1**-3.35).sum()
    rows = rng.choice(len(m1), count, p=chances)
    points = Points(m1, m2, z, 0 * z, each / (count * chances))
    return replace(catalog, injections=points.only(rows))


def _table(points):
    """With their own volume, as their Planck18 has no radiation and is up to 0.3% off ours."""
    from gwpopulation.models.redshift import PowerLawRedshift

    m1, m2, z, _, weight = (np.asarray(column, float) for column in points)
    volume = np.asarray(PowerLawRedshift(9, "Planck18").dvc_dz(z)) / (1 + z)
    prior = np.where(in_window(m1, m2), volume * m1 / weight, 1e200)
    return {"mass_1": m1, "mass_ratio": m2 / m1, "redshift": z, "prior": prior}


def _mass_model(name, cache):
    from gwpopulation.models import mass
    from gwpopulation.utils import truncnorm

    def two_peaks(m, alpha_1, alpha_2, mmin, mmax, at, lam_1, mu_1, sigma_1, lam_2, mu_2, sigma_2):
        power = mass.double_power_law_primary_mass(
            m, alpha_1, alpha_2, mmin, mmax, (at - mmin) / (mmax - mmin)
        )
        first = truncnorm(m, mu_1, sigma_1, high=mmax, low=mmin)
        second = truncnorm(m, mu_2, sigma_2, high=mmax, low=mmin)
        return (1 - lam_1 - lam_2) * power + lam_1 * first + lam_2 * second

    class TwoPeaks(mass.BaseSmoothedMassDistribution):
        primary_model = two_peaks

    if name == "two_peaks":
        return TwoPeaks(mmin=3, mmax=300, **cache)
    return mass.SinglePeakSmoothedMassDistribution(mmin=3, mmax=100, **cache)


def their_parameters(values):
    """From ours by name."""
    names = {"m_min": "mmin", "m_min_1": "mmin", "delta": "delta_m", "delta_1": "delta_m"}
    names |= {"m_max": "mmax", "mu": "mpp", "sigma": "sigpp", "kappa": "lamb", "break_mass": "at"}
    return {"mmax": 300.0} | {names.get(name, name): float(x) for name, x in values.items()}


def their_likelihood(catalog, name, **options):
    """It is summed over the rate: ours is this plus n ln n - n, where the expected count is n."""
    from bilby.hyper.model import Model
    from gwpopulation.hyperpe import HyperparameterLikelihood
    from gwpopulation.models.redshift import PowerLawRedshift
    from gwpopulation.vt import ResamplingVT

    def model():
        return Model([_mass_model(name, options), PowerLawRedshift(9, "Planck18")], cache=False)

    few = slice(catalog.astrophysical_samples)
    events = [pd.DataFrame(_table(points.only(few))) for points in catalog.samples]
    found = _table(catalog.injections) | {"total_generated": 1}
    selection = ResamplingVT(model(), found, len(events), enforce_convergence=False)
    return HyperparameterLikelihood(events, model(), selection_function=selection)
