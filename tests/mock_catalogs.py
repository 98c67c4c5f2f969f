"""Mock catalogs from a known population, written without any of the fit's own formulas.

Found events are an exact Poisson process inside the window. Whether an event is found depends on
its true parameters, so that is part of its data. Weighted samples thus follow
likelihood x chance found x V(z), and must not be used without their weights.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri
from scipy.stats import norm

from pbhdask.inference.fit.catalog import WINDOW, Catalog, Points
from pbhdask.observe.searches import RUNS, chirp_mass
from pbhdask.physics.cosmology import PLANCK18

FARTHEST = 3.5
PBH_SPIN_WIDTH = 0.05
# The reach gains exp[(c0 + c1 M + c2 ln M) chi_eff], with M the total mass at the detector.
SPIN_GAIN = {
    "O3": (-0.085397, 8.3637e-4, 0.076745),
    "O4a": (-0.052348, 8.3084e-4, 0.062815),
    "O4b": (-0.12647, 6.7081e-4, 0.084124),
}
LOG_Q_ERROR, DISTANCE_ERROR, CHI_EFF_ERROR = 0.3, 0.25, 0.15

_LOG_Z = np.linspace(np.log(1e-5), np.log(30), 3000)
_LOG_DISTANCE = np.log(PLANCK18.luminosity_distance(np.exp(_LOG_Z)))
_LOG_VOLUME = np.log(PLANCK18.observed_volume(np.exp(_LOG_Z)))
_DISTANCE_SLOPE = np.gradient(_LOG_DISTANCE, _LOG_Z)
_LOG_CHIRP = np.linspace(0, 8, 8000)


def distance_at(z):
    """In Gpc."""
    return np.exp(np.interp(np.log(z), _LOG_Z, _LOG_DISTANCE))


def volume_at(z):
    return np.exp(np.interp(np.log(z), _LOG_Z, _LOG_VOLUME))


def distance_slope(z):
    """d ln d_L / dz."""
    return np.interp(np.log(z), _LOG_Z, _DISTANCE_SLOPE) / z


def _taper(mass, least, width):
    x = np.clip(mass - least, 1e-5, width - 1e-5)
    return expit(-width / x - width / (x - width))


@dataclass(frozen=True)
class Population:
    """Broken Power Law + 2 Peaks. The defaults are the truth, and are near the real catalog's."""

    alpha_1: float = 1.8
    alpha_2: float = 5.4
    break_mass: float = 36.0
    mu_1: float = 9.9
    sigma_1: float = 1.0
    mu_2: float = 33.0
    sigma_2: float = 4.0
    lambda_1: float = 0.5
    lambda_2: float = 0.05
    m_min_1: float = 5.0
    m_min_2: float = 3.6
    delta_1: float = 4.0
    delta_2: float = 4.5
    beta: float = 1.5
    kappa: float = 2.3
    chi_mean: float = 0.04
    chi_width: float = 0.1

    def density(self, m1, m2, z):
        """Per dm1 dm2, for a rate of 1 at z = 0."""
        grid = np.geomspace(self.m_min_1, 300, 4000)

        def power_law(m):
            return (m / self.break_mass) ** -np.where(
                m < self.break_mass, self.alpha_1, self.alpha_2
            )

        parts = [
            (1 - self.lambda_1 - self.lambda_2, power_law),
            (self.lambda_1, lambda m: norm.pdf(m, self.mu_1, self.sigma_1)),
            (self.lambda_2, lambda m: norm.pdf(m, self.mu_2, self.sigma_2)),
        ]
        first = sum(share * part(grid) / np.trapezoid(part(grid), grid) for share, part in parts)
        first *= _taper(grid, self.m_min_1, self.delta_1)
        first /= np.trapezoid(first, grid)

        def second(m):
            return m**self.beta * _taper(m, self.m_min_2, self.delta_2)

        edges = np.geomspace(self.m_min_2, 300, 4000)
        below = np.cumsum(second((edges[1:] + edges[:-1]) / 2) * np.diff(edges))
        first /= np.maximum(np.interp(grid, edges[1:], below), 1e-300)
        return np.interp(m1, grid, first, 0, 0) * second(m2) * (m2 <= m1) * (1 + z) ** self.kappa


TRUTH = Population()


def chance_found(m1, m2, z, runs, chi_eff=None):
    """Averaged over the runs' time. Without chi_eff, it is that of zero spin."""
    m1, m2 = (np.minimum(mass, 1.1 * WINDOW[1]) for mass in (m1, m2))
    total, distance, years = (m1 + m2) * (1 + z), distance_at(z), 0.0
    for run in (run for run in RUNS if run.name in runs):
        c0, c1, c2 = SPIN_GAIN[run.name]
        gain = 1 if chi_eff is None else np.exp((c0 + c1 * total + c2 * np.log(total)) * chi_eff)
        years += run.years * run.chance_found(m1, m2, z, distance / gain)
    return years / years_of(runs)


def years_of(runs):
    return sum(run.years for run in RUNS if run.name in runs)


def isotropic_chi_eff(rng, q):
    s1, s2 = rng.random((2, len(q))) * rng.uniform(-1, 1, (2, len(q)))
    return (s1 + q * s2) / (1 + q)


def _mergers(density, runs, cube):
    """Sources at points of a unit cube that covers the window, and their number per its volume."""
    span = np.log(WINDOW[1] / WINDOW[0])
    m1, m2 = WINDOW[0] * np.exp(span * cube[0]), WINDOW[0] * np.exp(span * cube[0] * cube[1])
    z = FARTHEST * cube[2] ** 2
    jacobian = m1 * m2 * span**2 * cube[0] * 2 * FARTHEST * cube[2]
    return (m1, m2, z), years_of(runs) * density(m1, m2, z) * volume_at(z) * jacobian


def expected_and_ceiling(density, runs, spin=None):
    """The count by quadrature, and a bound on it per volume of the cube. `spin`: mean, width."""
    axes = [(np.arange(n) + 0.5) / n for n in (96, 48, 24)]
    sources, number = _mergers(density, runs, np.reshape(np.meshgrid(*axes), (3, -1)))
    if spin is None:
        mean = most = chance_found(*sources, runs)
    else:
        nodes = spin[0] + spin[1] * np.sqrt(3) * np.array([-1, 0, 1])  # Gauss and Hermite's.
        mean = np.array([1, 4, 1]) / 6 @ [chance_found(*sources, runs, chi) for chi in nodes]
        most = chance_found(*sources, runs, 1.0)
    return np.mean(number * mean), 1.5 * np.max(number * most)


@cache
def _astrophysical_totals(population, runs, spin):
    return expected_and_ceiling(population.density, runs, spin)


def _found(rng, density, scale, ceiling, runs, spin):
    """m1, m2, z and chi_eff, by thinning a uniform Poisson process."""
    sources, number = _mergers(density, runs, rng.random((3, 1 + rng.poisson(scale * ceiling))))
    m1, m2, z = sources
    chi_eff = isotropic_chi_eff(rng, m2 / m1) if spin is None else rng.normal(*spin, len(z))
    number *= chance_found(m1, m2, z, runs, None if spin is None else chi_eff)
    assert number.max() < ceiling, "the population is too narrow for the grid"
    kept = ceiling * rng.random(len(z)) < number
    kept[0] = False  # It is there only so that no array is empty.
    return np.array([m1, m2, z, chi_eff])[:, kept]


def in_errors(log_chirp):
    """ln Mc at the detector in units of its error: 1% at 10 Msun, 8% at 30, and 12% at most."""
    return log_chirp / 0.12 - 100 / 3 * (np.exp(log_chirp) / 10) ** -3


def _per_error(log_chirp):
    return 1 / 0.12 + 100 * (np.exp(log_chirp) / 10) ** -3


_IN_ERRORS = in_errors(_LOG_CHIRP)


def _chi_eff_samples(rng, measured, q):
    """By rejection from the isotropic prior, with the q of each: the two are not independent."""
    chi_eff = isotropic_chi_eff(rng, q)
    kept = rng.random(len(q)) < np.exp(-0.5 * ((chi_eff - measured) / CHI_EFF_ERROR) ** 2)
    return q[kept], chi_eff[kept]


def _samples(rng, measured, power, size, runs, spins):
    """Independent draws from likelihood x prior. The prior goes as q d_L^power per logarithm."""
    chirp, log_q, log_distance, measured_chi = measured
    log_q, kept = log_q + LOG_Q_ERROR**2, np.empty((2, 0))
    while kept.shape[1] < size:
        below = ndtri(rng.random(max(4 * size, 2000)) * ndtr(-log_q / LOG_Q_ERROR))
        q = np.exp(log_q + LOG_Q_ERROR * below)
        kept = np.hstack([kept, _chi_eff_samples(rng, measured_chi, q)])
    q, chi_eff = kept[:, :size]
    log_chirp = np.interp(rng.normal(chirp, 1, size), _IN_ERRORS, _LOG_CHIRP)
    log_distance = rng.normal(log_distance + power * DISTANCE_ERROR**2, DISTANCE_ERROR, size)
    z = np.exp(np.interp(log_distance, _LOG_DISTANCE, _LOG_Z))
    m1 = np.exp(log_chirp) / chirp_mass(1, q) / (1 + z)
    prior = np.exp(power * log_distance) * _per_error(log_chirp) * distance_slope(z) / m1**2
    found = chance_found(m1, q * m1, z, runs, chi_eff if spins else None)
    return Points(m1, q * m1, z, chi_eff, volume_at(z) * found / prior)


def _posterior(rng, source, size, runs, spins):
    """Measure one source. A pilot, which is thrown away, tilts the prior to even the weights."""
    m1, m2, z, chi_eff = source
    exact = in_errors(np.log(chirp_mass(m1, m2) * (1 + z))), *np.log([m2 / m1, distance_at(z)])
    measured = rng.normal([*exact, chi_eff], [1, LOG_Q_ERROR, DISTANCE_ERROR, CHI_EFF_ERROR])
    pilot = _samples(rng, measured, 0, 500, runs, spins)
    # Rates per dm1 dm2 fall about as m1^-3.
    mean = np.average(np.log(distance_at(pilot.redshift)), weights=pilot.weight / pilot.m1**3)
    return _samples(rng, measured, (mean - measured[2]) / DISTANCE_ERROR**2, size, runs, spins)


class Truth(NamedTuple):
    primordial: np.ndarray
    """Of each event."""
    sources: Points
    rate: float
    """The astrophysical one at z = 0.2, in Gpc^-3 yr^-1."""
    expected_primordial: float


def mock_with_truth(
    astrophysical_events, pbh=None, seed=0, runs=("O3",), samples=512, spins=False, population=TRUTH
):
    """A `Catalog` and its `Truth`. `pbh` is a RateModel and the keywords of its `density`.

    Without `spins` they are isotropic, and do not change what is found, as a fit without spins
    assumes. With them chi_eff is normal in each population, and changes the reach.
    """
    rng, runs = np.random.default_rng(seed), tuple(runs)
    spin = (population.chi_mean, population.chi_width) if spins else None
    per_rate, ceiling = _astrophysical_totals(population, runs, spin)
    rate = astrophysical_events / per_rate
    sources = _found(rng, population.density, rate, ceiling, runs, spin)
    ordinary, expected = sources.shape[1], 0.0
    if pbh is not None:

        def density(*points):
            return pbh[0].density(*points, **pbh[1])

        spin = (0.0, PBH_SPIN_WIDTH) if spins else None
        expected, ceiling = expected_and_ceiling(density, runs, spin)
        sources = np.hstack([sources, _found(rng, density, 1, ceiling, runs, spin)])
    order = rng.permutation(sources.shape[1])
    sources = sources[:, order]
    catalog = Catalog(
        names=tuple(f"MS{k:06d}" for k in range(len(order))),
        samples=tuple(_posterior(rng, source, samples, runs, spins) for source in sources.T),
        astrophysical_samples=samples,
        runs=runs,
        source=f"a mock of seed {seed}",
    )
    true = Points(*sources, np.ones(len(order)))
    return catalog, Truth(order >= ordinary, true, rate * 1.2**population.kappa, expected)


def mock_catalog(*arguments, **options):
    """The `Catalog` of `mock_with_truth` alone."""
    return mock_with_truth(*arguments, **options)[0]
