"""What the chains conclude, against quadrature of a posterior that has few parameters."""

from dataclasses import replace

import numpy as np
import pytest
from direct_fit import direct_fit, likelihood_of
from gwpopulation_fit import with_found_injections
from mock_catalogs import TRUTH, mock_catalog, mock_with_truth
from scipy.special import logsumexp

import pbhdask
from pbhdask.inference.fit.astrophysical import MODELS
from pbhdask.inference.fit.report import report

MODEL = pbhdask.RateModel("lognormal")
SHAPE = {"pbh_mass": 50, "width": 0.2}


def known(m1, m2, z):
    """It has no parameter but its count, and is quick."""
    return np.exp(-0.5 * (np.log(m1 / 15) / 0.7) ** 2) * m2 / m1**3 * (1 + z) ** 2


class Known:
    kappa, chi_mean, chi_width = 2, 0, 0.1
    density = staticmethod(known)


def on_a_grid(catalog, fractions, **shape):
    """ln L at each f_PBH, summed over a log-uniform astrophysical count."""
    likelihood, counts = (
        likelihood_of(catalog, MODEL, astrophysics=known, **shape),
        np.geomspace(1, 1000, 400),
    )
    astrophysical = likelihood.astrophysical_totals(np.array([[1.0, 1e-3]]))[0]
    primordial = likelihood.primordial_totals(np.column_stack([fractions**0, fractions]))
    both = counts[:, None, None] * astrophysical + primordial
    logs = np.log(both[..., :-1]).sum(-1) - both[..., -1]
    weights = np.exp(logs - logs.max())
    chances = np.einsum("cf,cfe->e", weights, (primordial / both)[..., :-1]) / weights.sum()
    return logsumexp(logs, axis=0), chances


def grid_bayes_factor(catalog, **shape):
    logs = on_a_grid(catalog, np.append(0, np.geomspace(1e-5, 1, 300)), **shape)[0]
    return logsumexp(logs[1:]) - np.log(300) - logs[0]


@pytest.fixture(scope="module")
def weak():
    return mock_catalog(30, (MODEL, SHAPE | {"f_pbh": 2e-4}), 3, samples=128, population=Known())


@pytest.fixture(scope="module")
def strong():
    return mock_with_truth(20, (MODEL, SHAPE | {"f_pbh": 9e-4}), 4, samples=128, population=Known())


def test_the_limit_the_bayes_factor_and_the_chances_are_those_of_quadrature(weak):
    fit = direct_fit(weak, MODEL, astrophysics=known, **SHAPE)
    fractions = np.linspace(0, 2e-3, 400)
    logs, chances = on_a_grid(weak, fractions, **SHAPE)
    below = np.cumsum(np.exp(logs - logs.max()))
    assert fit.f_pbh_limit == pytest.approx(np.interp(0.9, below / below[-1], fractions), rel=0.02)
    assert fit.f_pbh.quantile(0.9) == pytest.approx(fit.f_pbh_limit.item(), rel=0.03)  # 3 errors.
    assert fit.log_bayes_factor == pytest.approx(grid_bayes_factor(weak, **SHAPE), abs=0.1)
    assert fit.primordial_chance.values == pytest.approx(chances, abs=0.01)
    # Each event counts once, and the expected counts add up to about the number found.
    assert (fit.primordial_events + fit.astrophysical_events).mean() == pytest.approx(
        len(weak.names), abs=1.5
    )
    assert fit.trusted and not fit.cautions


def test_a_prior_moves_the_limit_as_the_marginal_likelihood_says(weak):
    def falling(f_pbh):
        return f_pbh**-0.5

    named, own = (
        direct_fit(weak, MODEL, 0.5, astrophysics=known, prior=prior, **SHAPE)
        for prior in ("inverse-sqrt", falling)
    )
    roots = np.linspace(0, 0.05, 400)
    below = np.cumsum(np.exp((logs := on_a_grid(weak, roots**2, **SHAPE)[0]) - logs.max()))
    expected = np.interp(0.9, below / below[-1], roots) ** 2
    assert named.f_pbh_limit == pytest.approx(expected, rel=0.03)
    assert own.f_pbh_limit == pytest.approx(expected, rel=0.04)
    assert "falling" in own.limit_prior and "falling" in own.bayes_prior


def test_strong_evidence_comes_from_two_evidences(strong):
    catalog, truth = strong
    fit, expected = (
        direct_fit(catalog, MODEL, astrophysics=known, **SHAPE),
        grid_bayes_factor(catalog, **SHAPE),
    )
    assert expected > 10
    assert fit.log_bayes_factor == pytest.approx(expected, abs=0.25)
    chance = fit.primordial_chance.values
    assert chance[truth.primordial].mean() > 2 * chance[~truth.primordial].mean()
    assert chance.sum() == pytest.approx(
        truth.primordial.sum(), abs=2 * fit.primordial_events.std().item()
    )


@pytest.mark.slow
def test_the_bayes_factor_covers_a_free_mass(strong):
    catalog = strong[0]
    fit = direct_fit(catalog, MODEL, astrophysics=known, free={"pbh_mass": (35, 70)}, width=0.2)
    masses = 35 * 2 ** ((np.arange(14) + 0.5) / 14)
    logs = np.array([grid_bayes_factor(catalog, pbh_mass=mass, width=0.2) for mass in masses])
    assert fit.log_bayes_factor == pytest.approx(logsumexp(logs) - np.log(14), abs=0.4)
    assert fit.pbh_mass.dims == ("draw",)
    mean = np.average(masses, weights=np.exp(logs - logs.max()))
    assert fit.pbh_mass.mean() == pytest.approx(mean, rel=0.02)
    assert "pbh_mass log-uniform from 35 to 70" in report(fit)


@pytest.mark.slow
def test_the_astrophysical_fit_recovers_a_mock_population():
    catalog, truth = mock_with_truth(250, None, 2, ("O3", "O4a", "O4b"), samples=512)
    fit = direct_fit(catalog, None)
    for name in ("kappa", "beta", "mu_1", "rate"):
        true = truth.rate if name == "rate" else getattr(TRUTH, name)
        assert abs(fit[name].median() - true) < 2.5 * fit[name].std() < 0.8 * true + 1, name
    assert "f_pbh" not in fit and "pbh_mass" not in fit.coords


def test_the_priors_are_even_on_their_triangles():
    model = MODELS["two_peaks"]
    values = model.from_cube(np.random.default_rng(0).random((100_000, len(model.ranges))))
    drawn = dict(zip(model.ranges, values.T, strict=True))
    assert (drawn["lam_1"].mean(), drawn["lam_2"].mean()) == pytest.approx((1 / 3, 1 / 3), 0.01)
    assert (drawn["m_min_1"].mean(), drawn["m_min_2"].mean()) == pytest.approx(
        (3 + 14 / 3, 3 + 7 / 3), 0.005
    )


@pytest.mark.parametrize(
    ("model", "options", "caution"),
    [
        (None, {"astrophysics": "two_peaks", "effort": 0.01}, "have not converged"),
        (MODEL, {"pbh_mass": 2000, "width": 0.2}, "set no limit"),
        (MODEL, {"pbh_mass": 40, "width": 1.5}, "with a neighbour_cut of 0.1"),
        (MODEL, {"pbh_mass": 60, "width": 0.1, "astrophysics": None}, "ruled out"),
        (
            None,
            {"astrophysics": lambda m1, m2, z: known(m1, m2, z) * (np.sin(3 * m1) > 0.97) + 1e-9},
            "Monte Carlo variance",
        ),
    ],
)
@pytest.mark.slow
def test_a_fit_says_why_it_cannot_be_trusted(weak, model, options, caution):
    fit = direct_fit(weak, model, **{"astrophysics": known, "effort": 0.1} | options)
    assert not fit.trusted and caution in fit.cautions and caution in report(fit)
    if caution in ("set no limit", "ruled out"):
        assert np.isnan(fit.f_pbh_limit)


def test_doubts_of_the_data_are_doubts_of_the_fit(weak):
    doubted = replace(weak, doubt="events are lost", doubt_of_spins="no chi_eff")
    fit = direct_fit(doubted, None, astrophysics=known)
    assert not fit.trusted and fit.cautions == "events are lost"
    assert doubted.doubts(spins=True) == ["events are lost", "no chi_eff"]


def test_too_few_injections_for_the_pbhs_are_said(weak):
    fit = direct_fit(
        with_found_injections(weak, 3000), MODEL, 0.3, astrophysics=known, pbh_mass=90, width=0.1
    )
    assert "the PBHs' count has an error" in fit.cautions


def test_a_prior_that_the_data_exclude_gives_no_limit(weak):
    with pytest.raises(pbhdask.InputError, match="exclude every f_pbh that this prior allows"):
        direct_fit(weak, MODEL, 0.1, astrophysics=known, prior=lambda f: f > 0.01, **SHAPE)


def test_no_bayes_factor_is_given_over_a_model_that_misses_events(strong):
    def ends_early(m1, m2, z):
        return known(m1, m2, z) * (m1 < 35)

    fit = direct_fit(strong[0], MODEL, 0.3, astrophysics=ends_early)
    assert np.isnan(fit.log_bayes_factor) and "without PBHs, the model gives no" in fit.cautions


def test_nor_over_one_that_misses_a_single_event(weak):
    outlier = weak.samples[0]._replace(m1=np.full(128, 97.0), m2=np.full(128, 96.0))
    catalog = replace(weak, samples=(outlier, *weak.samples[1:]))

    def ends_early(m1, m2, z):
        return known(m1, m2, z) * (m2 < 94)

    fit = direct_fit(catalog, MODEL, 0.5, astrophysics=ends_early, pbh_mass=60)
    assert np.isnan(fit.log_bayes_factor) and not fit.trusted


def test_a_free_range_that_is_too_coarse_for_the_data_is_said(strong):
    def own(mass, peak=50):
        return np.exp(-0.5 * (np.log(mass / peak) / 0.2) ** 2) / mass

    free = {"peak": (10, 100)}
    fit = direct_fit(strong[0], pbhdask.RateModel(own), 0.02, astrophysics=known, free=free)
    assert "the data fix peak within a cell" in fit.cautions
    assert fit.peak.median() == pytest.approx(50, abs=12)
