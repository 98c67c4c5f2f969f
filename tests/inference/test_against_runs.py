"""The rate model beside full runs, and a fit to a run's mock catalog through gwpopulation."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bilby.hyper.model import Model
from doc_examples import python_blocks
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import lognorm

from pbhdask import InputError, RateModel
from pbhdask.observe import Detector
from pbhdask.observe.antenna import fraction_louder
from pbhdask.physics.cosmology import PLANCK18

MANUAL = Path(__file__).parents[2] / "docs" / "rate_model.md"
TRUTH = {"pbh_mass": 20.0, "width": 0.5, "f_pbh": 1e-3}
STUDY = {
    "pbh": {
        "mass_function": "lognormal",
        "masses": [TRUTH["pbh_mass"]],
        "width": TRUTH["width"],
        "f_pbh": [TRUTH["f_pbh"], 0.05],
        "f_binaries": 0.7,
        "abundance": "formation",
        "suppression": "s1s2",
    },
    "population": {"sampling": "weighted", "target_error": 0.005},
    "halos": {"masses": [1e5, 1e9, 1e13], "shells": 3, "dispersion": "jeans"},
    "encounters": {"model": "kicks"},
    "rates": {"accounting": "conserved"},
}
MODEL = RateModel("lognormal", f_binaries=0.7)


@pytest.fixture(scope="module")
def cube(run):
    return run(study=STUDY).squeeze("pbh_mass")


def test_the_rate_is_a_runs(cube):
    arguments = cube.redshift.values, 20, 0.5, cube.f_pbh.values[:, None]
    assert_allclose(MODEL.rate(*arguments), cube.rate_total, rtol=0.02)
    isolated = RateModel("lognormal", f_binaries=0.7, halos=False).rate(*arguments)
    assert_allclose(isolated, cube.rate_isolated, rtol=1e-3)


def test_the_density_is_a_runs_rate_in_each_bin_of_masses(cube):
    binned = cube.rate_by_masses.sum("channel").sel(redshift=1, f_pbh=1e-3)
    parts = 10 ** (0.1 * (np.arange(8) - 3.5) / 8)
    for m1, m2 in [(30, 15), (60, 10), (19, 7.5)]:
        found = binned.sel(mass_1=m1, mass_2=m2, method="nearest")
        m1, m2 = found.mass_1.item() * parts[:, None], found.mass_2.item() * parts
        summed = np.mean(MODEL.density(m1, m2, 1, **TRUTH) * m1 * m2) * np.log(10**0.1) ** 2
        assert_allclose(summed, found, rtol=0.01)


def test_a_model_and_a_cube_expect_the_same_events(cube):
    from_cube = cube.pbh.expected_events()
    for f_pbh in cube.f_pbh.values:
        from_model = MODEL.expected_events(20, 0.5, f_pbh)
        assert_allclose(from_cube.events.sel(f_pbh=f_pbh), from_model.events, rtol=0.02)


def found_injections(detector, z_max, count=200_000):
    rng = np.random.default_rng(5)
    drawn = lognorm(0.6, scale=30)
    m1, ratio = drawn.rvs(size=count, random_state=rng), rng.uniform(0.02, 1, count)
    redshift = z_max * rng.random(count)
    nodes = np.linspace(0, z_max, 500)
    distance = np.interp(redshift, nodes, PLANCK18.luminosity_distance(nodes))
    chance = fraction_louder(8 / detector.snr(m1, m1 * ratio, redshift, distance))
    prior = drawn.pdf(m1) / (0.98 * z_max)
    columns = {"mass_1": m1, "mass_ratio": ratio, "redshift": redshift, "prior": prior}
    found = rng.random(count) < chance
    return {name: x[found] for name, x in columns.items()} | {"total_generated": count}


def test_a_fit_to_a_mock_catalog_recovers_mass_width_and_abundance(cube):
    years, z_max, detector = 40, 1.5, Detector.named("O4")
    mock = cube.sel(f_pbh=1e-3).pbh.mock_catalog(years, seed=1, max_redshift=z_max)
    found = mock.to_dataframe().query("snr > 8")
    found = found.assign(mass_ratio=found.mass_2 / found.mass_1, prior=1.0)
    columns = ["mass_1", "mass_ratio", "redshift", "prior"]
    posteriors = [pd.DataFrame([row], columns=columns) for row in found[columns].values]
    # The manual's own recipe, exactly as it is printed.
    (recipe,) = (x for x in python_blocks(MANUAL) if "RateLikelihood" in x.co_names)
    script = {"model": MODEL}
    exec(recipe, script)
    population = script["population"]
    likelihood = script["likelihood"](posteriors, found_injections(detector, z_max), years)

    def misfit(logs):
        parameters = dict(zip(population.variable_names, np.exp(logs), strict=True))
        return -likelihood.log_likelihood_ratio(parameters)

    start = np.log([30, 0.7, 5e-4])
    simplex = start + np.vstack([np.zeros(3), 0.3 * np.eye(3)])
    options = {"xatol": 5e-3, "fatol": 0.05, "initial_simplex": simplex}
    best = minimize(misfit, start, method="Nelder-Mead", options=options)
    assert len(found) > 500 and abs(likelihood.log_likelihood_ratio(dict(TRUTH))) < 1e5
    assert_allclose(np.exp(best.x), list(TRUTH.values()), rtol=0.06)


def test_the_population_model_is_a_density_in_either_second_mass():
    population = MODEL.population_model(z_max=1)
    m1, ratio, redshift = np.meshgrid(
        np.geomspace(1, 400, 80), (np.arange(50) + 0.5) / 50, (np.arange(24) + 0.5) / 20
    )
    samples = {"mass_1": m1, "redshift": redshift}
    by_ratio = population(samples | {"mass_ratio": ratio}, **TRUTH)
    assert_allclose(np.sum(by_ratio * m1) * np.log(400) / 79 / 50 / 20, 1, rtol=3e-3)
    assert_allclose(population(samples | {"mass_2": m1 * ratio}, **TRUTH) * m1, by_ratio)
    with pytest.raises(InputError, match="mass_ratio or mass_2"):
        population(samples, **TRUTH)
    with pytest.raises(InputError, match="no density to fit"):
        RateModel().population_model()


def test_a_fit_frees_more_parameters_only_on_request():
    samples = {
        "mass_1": np.array([35.0]),
        "mass_ratio": np.array([0.9]),
        "redshift": np.array([0.3]),
    }
    usual = {"pbh_mass": 30, "f_pbh": 1e-3}
    fixed = Model([RateModel("power_law", slope=-1).population_model()]).prob(samples, **usual)
    freed = Model([RateModel("power_law").population_model(free=["slope"])])
    assert freed.prob(samples, slope=-1, **usual) == fixed != freed.prob(samples, slope=2, **usual)


def test_the_parts_of_a_likelihood_can_be_sent_to_a_samplers_pool():
    convert = MODEL.population_model().with_rate(2)
    assert pickle.loads(pickle.dumps(convert))(TRUTH) == convert(TRUTH)
