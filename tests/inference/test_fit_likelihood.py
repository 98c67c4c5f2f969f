"""The fit's likelihood, against gwpopulation and against plain sums that share none of its code."""

from dataclasses import replace

import numpy as np
import pytest
from direct_fit import likelihood_of
from gwpopulation_fit import CASES, their_likelihood, their_parameters, with_found_injections
from mock_catalogs import TRUTH, chance_found, isotropic_chi_eff, mock_catalog, volume_at, years_of
from scipy.stats import norm

import pbhdask
from pbhdask.inference.fit import integrals
from pbhdask.inference.fit.astrophysical import MODELS
from pbhdask.inference.fit.catalog import in_window
from pbhdask.inference.fit.rebuilt import rebuilt_catalog
from pbhdask.physics.spins import isotropic_density

LOGNORMAL = pbhdask.RateModel("lognormal")


@pytest.fixture(scope="module")
def catalog():
    return rebuilt_catalog(None, None)


def shape_of(population):
    names = MODELS["two_peaks"].ranges
    return [getattr(population, name.replace("lam_", "lambda_")) for name in names]


def plain_count(density, runs, spin):
    """The midpoint rule in ln m1, and Gauss's in ln m2 and z."""
    span, (nodes, weights) = np.log(100 / 3), np.polynomial.legendre.leggauss(40)
    first, nodes = (np.arange(400)[:, None, None] + 0.5) / 400 * span, (nodes + 1) / 2
    m1, m2, z = 3 * np.exp(first), 3 * np.exp(first * nodes[:, None]), 3.5 * nodes**2
    each = m1 * m2 * first * span / 400 * np.outer(weights, weights) / 4 * 7 * nodes
    m1, m2, z = (x.ravel() for x in np.broadcast_arrays(m1, m2, z))
    found = (
        chance_found(m1, m2, z, runs)
        if spin is None
        else sum(
            share * chance_found(m1, m2, z, runs, spin[0] + spin[1] * 3**0.5 * side)
            for side, share in ((-1, 1 / 6), (0, 2 / 3), (1, 1 / 6))
        )
    )
    return years_of(runs) * each.ravel() @ (found * volume_at(z) * density(m1, m2, z))


def plain_totals(catalog, density, samples=None, spin=None):
    """Each event's mean of R V / prior, in the fit's own scale, and then the count."""
    means = []
    for points in catalog.samples:
        m1, m2, z, chi_eff, weight = points.only(slice(samples))
        if spin:
            weight = weight * norm.pdf(chi_eff, *spin) / isotropic_density(chi_eff, m2 / m1)
        means.append(np.mean(weight * density(m1, m2, z) * in_window(m1, m2)))
    count = plain_count(density, catalog.runs, spin)
    return np.append(means / integrals.event_scales(catalog), count)


@pytest.mark.parametrize("name", CASES)
def test_ln_l_is_gwpopulations(catalog, name):
    catalog, count = with_found_injections(catalog), len(catalog.names)
    ours, theirs = likelihood_of(catalog, None, astrophysics=name), their_likelihood(catalog, name)
    for shape in CASES[name]:
        parameters = their_parameters(dict(zip(MODELS[name].ranges, shape, strict=True)))
        with np.errstate(invalid="ignore"):
            expected = theirs.log_likelihood_ratio(parameters) + count * np.log(count) - count
        assert ours(np.array([[*shape, count]], float))[0] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("spins", [False, True])
@pytest.mark.parametrize("changes", [{}, {"beta": 6.5, "kappa": 9, "sigma_1": 0.4}, {"kappa": -5}])
def test_the_astrophysical_terms_are_plain_sums(catalog, changes, spins):
    population = replace(TRUTH, **changes)
    spin = (population.chi_mean, population.chi_width) if spins else None
    plain = plain_totals(catalog, population.density, 256, spin)
    values = np.array([[*shape_of(population), *(spin or ()), 200]])
    ours = likelihood_of(catalog, None, spins=spins).astrophysical_totals(values)[0]
    logs = np.log(ours / (200 * plain / plain[-1]))
    # Their median is the error of the count, which every event shares.
    assert abs(np.median(logs)) < 1.5e-3 and np.quantile(np.abs(logs), 0.98) < 0.02


@pytest.mark.parametrize(
    ("model", "values", "spins"),
    [
        (LOGNORMAL, {"pbh_mass": 30, "width": 0.6}, False),
        (LOGNORMAL, {"pbh_mass": 12, "width": 0.9}, True),
        (pbhdask.RateModel("power_law"), {"pbh_mass": 5.3, "slope": -1, "span": 30}, False),
    ],
)
@pytest.mark.parametrize("f_pbh", [7e-4, 0.02])
@pytest.mark.slow
def test_the_primordial_terms_are_sums_of_the_models_density(catalog, model, values, spins, f_pbh):
    def density(*points):
        return model.density(*points, f_pbh=f_pbh, **values)

    plain = plain_totals(catalog, density, spin=(0, 0.05) if spins else None)
    for free in ([], ["pbh_mass"]):
        likelihood = likelihood_of(
            catalog, model, astrophysics=None, spins=spins, free=free, **values
        )
        ours = likelihood.primordial_totals(np.array([[f_pbh, *(values[x] for x in free)]]))[0]
        assert ours[-1] == pytest.approx(plain[-1], rel=0.025 if free else 0.01)
        telling = plain > 1e-6 * np.median(plain)
        errors = np.abs(np.log(ours[telling] / plain[telling]))
        assert np.quantile(errors, 0.9) < (0.06 if free else 0.02)


@pytest.mark.parametrize("spins", [False, True])
def test_a_users_function_gives_the_built_in_likelihood(catalog, spins):
    def own(m1, m2, z, kappa=(-6, 10), unused=3):
        return replace(TRUTH, kappa=kappa).density(m1, m2, z)

    rest = [0.05, 0.1] * spins + [240]
    ours = likelihood_of(catalog, None, astrophysics=own, spins=spins)
    assert list(ours.hypothesis.ranges)[:1] == ["kappa"] and "unused" not in ours.hypothesis.ranges
    built_in = likelihood_of(catalog, None, spins=spins)(np.array([[*shape_of(TRUTH), *rest]]))
    assert ours(np.array([[TRUTH.kappa, *rest]])) == pytest.approx(built_in, abs=0.15)


def test_no_narrow_peak_hides_between_the_nodes_of_the_count(catalog):
    """The count must rise smoothly as a peak moves, or a sampler would find the dips."""
    centres = np.linspace(17, 20, 40)
    peak = replace(TRUTH, lambda_1=0.999, lambda_2=0, sigma_1=0.4)
    rows = np.array([[*shape_of(replace(peak, mu_1=mu)), 1] for mu in centres])
    logs = np.log(likelihood_of(catalog, None).unscaled(rows)[:, -1])
    assert np.abs(logs - np.polyval(np.polyfit(centres, logs, 2), centres)).max() < 3e-3


def test_the_isotropic_spin_density_is_that_of_drawn_spins():
    for q in (0.2, 1.0):
        drawn = isotropic_chi_eff(np.random.default_rng(0), np.full(2_000_000, q))
        counts, edges = np.histogram(drawn, np.linspace(0.05, 0.65, 25))
        density = isotropic_density((edges[1:] + edges[:-1]) / 2, np.array(q))
        assert counts / (len(drawn) * 0.025) == pytest.approx(density, rel=0.08)


def test_the_stated_variance_is_the_scatter_of_ln_l():
    whole = mock_catalog(60, samples=64 * 24)
    values, logs, stated = np.array([[*shape_of(TRUTH), 60]]), [], []
    for k in range(24):
        rows = slice(64 * k, 64 * (k + 1))
        likelihood = likelihood_of(
            replace(whole, samples=[x.only(rows) for x in whole.samples]), None
        )
        logs.append(likelihood(values))
        stated.append(likelihood.variance(values))
    assert np.mean(stated) / np.var(logs, ddof=1) == pytest.approx(1, abs=0.5)


def test_the_variance_counts_the_injections(catalog):
    catalog = with_found_injections(catalog, 5000)
    m1, m2, z, _, weight = catalog.injections
    terms = weight * TRUTH.density(m1, m2, z)
    expected = 248**2 * (terms**2).sum() / terms.sum() ** 2 - 248**2 / len(terms)
    variance = likelihood_of(catalog, None).variance(np.array([[*shape_of(TRUTH), 248]]))
    assert variance == pytest.approx(expected, rel=0.4)


def test_bilbys_likelihood_of_a_free_shape_is_the_plain_sum():
    catalog, shape = rebuilt_catalog(None, "O3"), {"pbh_mass": 22, "width": 0.4, "f_pbh": 1.5e-3}
    astrophysical = plain_totals(catalog, TRUTH.density, 256)
    both = 30 * astrophysical / astrophysical[-1]
    both += plain_totals(catalog, lambda *points: LOGNORMAL.density(*points, **shape))
    expected = np.log(both[:-1] * integrals.event_scales(catalog)).sum() - both[-1]
    likelihood = pbhdask.fit_likelihood(LOGNORMAL, free=["pbh_mass", "width"], runs=["O3"])
    values = dict(zip(MODELS["two_peaks"].ranges, shape_of(TRUTH), strict=True)) | shape
    values["astrophysical_events"] = 30
    assert likelihood.log_likelihood(values) == pytest.approx(expected, abs=0.2)
    for name, value in {"width": 0.001, "pbh_mass": -1, "f_pbh": 5, "m_min_2": 2}.items():
        with pytest.raises(pbhdask.InputError, match=f"{name} must be from"):
            likelihood.log_likelihood(values | {name: value})


@pytest.mark.slow
def test_bilby_samples_the_likelihood(tmp_path, monkeypatch):
    import pickle

    import bilby

    monkeypatch.setattr("signal.signal", lambda *_: None)  # bilby would keep the tests' signals.
    bilby.core.utils.random.seed(1)

    likelihood = pbhdask.fit_likelihood(LOGNORMAL, 30, runs=["O3"])
    priors = likelihood.priors
    drawn = priors.sample(300)
    assert (drawn["lam_1"] + drawn["lam_2"] <= 1).all()
    assert (drawn["m_min_2"] <= drawn["m_min_1"]).all()
    fixed = dict(zip(MODELS["two_peaks"].ranges, shape_of(TRUTH), strict=True)) | {"f_pbh": 1e-5}
    free = bilby.core.prior.PriorDict(
        fixed | {"astrophysical_events": priors["astrophysical_events"]}
    )
    result = bilby.run_sampler(
        pickle.loads(pickle.dumps(likelihood)),
        free,
        sampler="emcee",
        nwalkers=8,
        nsteps=400,
        nburn=100,
        outdir=str(tmp_path),
        save=False,
        verbose=False,
    )
    # With the shape held, the count of 59 events has a gamma distribution.
    count = result.posterior.astrophysical_events
    assert (count.mean(), count.std()) == pytest.approx((59, 59**0.5), abs=3)
