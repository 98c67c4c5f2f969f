"""The rate and its density, against the analytic rate, finer sums and each other."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pbhdask import InputError, RangeWarning, RateModel
from pbhdask.channels.formation import Formation
from pbhdask.masses import families
from pbhdask.masses.function import MassFunction, Shape
from pbhdask.physics import suppression
from pbhdask.physics.constants import FORMATION_REDSHIFT, RATE_UNIT
from pbhdask.physics.cosmology import PLANCK18


def lognormal_psi(mass, centre=30.0, width=0.6):
    return np.exp(-0.5 * (np.log(mass / centre) / width) ** 2) / mass


def two_peaks(mass):
    return lognormal_psi(mass, 2, 0.2) + 3 * lognormal_psi(mass, 40, 0.3)


# The arguments of the model, those of its rate, and the same shape as a run takes it.
SHAPES = {
    "narrow": (["lognormal"], {}, {"width": 0.05}, families.lognormal(30, 0.05)),
    "lognormal": (["lognormal"], {}, {}, families.lognormal(30, 0.6)),
    "widest": (["lognormal"], {}, {"width": 1.5}, families.lognormal(30, 1.5)),
    "truncated": (["lognormal"], {"truncate": (5, 40)}, {}, Shape(lognormal_psi, 5, 40)),
    "power_law": (["power_law"], {"span": 300}, {}, families.power_law(30, -1.5, 300)),
    "collapse": (["critical_collapse"], {}, {}, families.critical_collapse(30)),
    "two_peaks": ([two_peaks], {}, {}, Shape(two_peaks, 0.1, 1000)),
}


def over_cells(shape, f_pbh, redshift):
    """The suppressed rate as a sum over every pair of a run's cells."""
    function = MassFunction.from_shape(shape)
    formation, masses = Formation(function, f_pbh, first_principles=True), function.masses
    age, born, today = PLANCK18.age([redshift, FORMATION_REDSHIFT, 0])
    chance = formation.kept * formation.pair_rates(np.array([age - born]))[..., 0]
    ratios = np.add.outer(masses, masses) / function.mean
    s1 = suppression.early_suppression(ratios, f_pbh, function.second_moment)
    s1 *= (1 + (0.005 / (0.85 * f_pbh)) ** 2) ** (21 / 74)
    pairs = f_pbh * RATE_UNIT * PLANCK18.dark_matter_density / (2 * function.mean)
    return pairs * np.sum(chance * s1) * suppression.late_suppression(f_pbh, age / today)


def test_the_isolated_rate_is_that_of_an_independent_calculation():
    rate = RateModel(suppression="none", halos=False).rate(0, 30, f_pbh=[1, 0.1, 0.01, 0.001])
    assert_allclose(rate, [1.479e5, 5682, 190.2, 2.645], rtol=5e-4)


def test_the_suppressed_rate_is_a_little_under_the_analytic_one():
    fractions = np.geomspace(3e-4, 1, 15)
    analytic = [
        suppression.unsuppressed_rate(30, 30, f, 1.0)
        * suppression.early_suppression(2.0, f)
        * suppression.late_suppression(f, 1.0)
        for f in fractions
    ]
    ratio = RateModel(halos=False).rate(0, 30, f_pbh=fractions) / analytic
    assert ratio.min() > 0.8 and ratio.max() < 1


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("f_pbh", "redshift"), [(1e-4, 0), (5e-3, 1), (1, 30)])
def test_a_few_nodes_give_the_sum_over_all_cells(name, f_pbh, redshift):
    source, options, parameters, shape = SHAPES[name]
    model = RateModel(*source, halos=False, neighbour_cut=0, **options)  # As a run has it.
    rate = model.rate(redshift, f_pbh=f_pbh, **parameters)
    assert_allclose(rate, over_cells(shape, f_pbh, redshift), rtol=5e-3)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("kind", "f_pbh", "redshift"), [("s1s2", 1e-3, 0.3), ("none", 1, 700)])
def test_the_density_integrates_to_the_rate(name, kind, f_pbh, redshift):
    source, options, parameters, shape = SHAPES[name]
    model = RateModel(*source, suppression=kind, **options)
    edges = np.geomspace(shape.low, shape.high, 401)
    masses = np.sqrt(edges[1:] * edges[:-1])
    widths = masses * np.log(edges[1] / edges[0])
    density = model.density(masses[:, None], masses, redshift, f_pbh=f_pbh, **parameters)
    assert not np.triu(density, 1).any()
    total = widths @ (density - np.diag(np.diag(density)) / 2) @ widths
    assert_allclose(total, model.rate(redshift, f_pbh=f_pbh, **parameters), rtol=3e-3)


@pytest.mark.parametrize(("centre", "f_pbh"), [(1e-5, 1), (30, 1e-7), (30, 0.02), (1e5, 1e-3)])
def test_the_density_of_each_pair_is_the_quadratures(centre, f_pbh):
    rng, width = np.random.default_rng(1), 1.0
    m2, m1 = np.sort(centre * np.exp(width * rng.normal(size=(2, 300))), axis=0)
    redshift, mean = np.expm1(rng.uniform(0, 6.9, 300)), centre * np.exp(-(width**2) / 2)
    formation = Formation(MassFunction.single(mean), f_pbh, first_principles=True)
    elapsed = PLANCK18.age(redshift) - PLANCK18.age(FORMATION_REDSHIFT)
    numbers = [lognormal_psi(m, centre, width) * mean / m / np.sqrt(2 * np.pi) for m in (m1, m2)]
    expected = f_pbh * RATE_UNIT * PLANCK18.dark_matter_density / mean * numbers[0] * numbers[1]
    expected *= formation.contour(m1, m2, elapsed, nodes=200).rate.sum(-1)
    model = RateModel("lognormal", suppression="none", halos=False, neighbour_cut=0)
    assert_allclose(model.density(m1, m2, redshift, centre, width, f_pbh), expected, rtol=4e-3)


def test_arguments_broadcast_and_may_carry_units():
    model = RateModel("lognormal")
    redshifts, masses, fractions = np.linspace(0, 20, 41), [3.0, 50.0], [1e-3, 0.5, 1e-3]
    rates = model.rate(
        redshifts[:, None, None], np.c_[masses] * u.Msun.to("kg") * u.kg, 0.4, fractions
    )
    assert type(rates) is np.ndarray and rates.shape == (41, 2, 3)
    for i, j, k in [(0, 0, 0), (7, 1, 1), (40, 1, 2), (24, 0, 1)]:
        assert_allclose(
            rates[i, j, k], model.rate(redshifts[i], masses[j], 0.4, fractions[k]), 1e-5
        )
    densities = model.density(40, 30, 0, masses)
    assert_allclose(densities, [model.density(40, 30, 0, mass) for mass in masses])
    assert model.rate([]).shape == (0,)


@pytest.mark.parametrize("width", [0, 1e-12, 1e-6, 1e-3])
def test_a_vanishing_width_gives_the_rate_of_one_mass(width):
    assert_allclose(RateModel("lognormal").rate(1, 7, width), RateModel().rate(1, 7), rtol=1e-5)


def test_a_table_and_a_function_stay_in_place_or_move_to_a_mean_mass(tmp_path):
    masses = np.geomspace(0.5, 2000, 200)
    per_log = np.c_[np.log10(masses), masses * lognormal_psi(masses)]
    np.savetxt(tmp_path / "mine.txt", per_log)
    table = RateModel(tmp_path / "mine.txt", table_weighting="mass_per_log", table_axis="log10")
    assert "mean mass is 25.06" in repr(table)
    built_in = RateModel("lognormal")
    for own in (table, RateModel(lognormal_psi)):
        assert_allclose(own.rate(), built_in.rate(), rtol=1e-3)
        assert_allclose(own.rate(0, 3 * np.exp(-0.18)), built_in.rate(0, 3), rtol=1e-3)
        assert_allclose(own.density(4, 2, 0, 3 * np.exp(-0.18)), built_in.density(4, 2, 0, 3), 1e-3)


def test_a_width_that_does_nothing_is_warned_of():
    with pytest.warns(RangeWarning, match="width has no effect on power_law"):
        RateModel("power_law").rate(width=0.3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: RateModel("lognormel"), "'lognormel' is none of them"),
        (lambda: RateModel(3), "a table's file or a function"),
        (lambda: RateModel(suppression="s2"), "none, s1, s1s2"),
        (lambda: RateModel(f_binaries=2), "f_binaries must be from"),
        (lambda: RateModel(halos="no"), "True or False"),
        (lambda: RateModel("lognormal", slope=1), "are for the mass function power_law"),
        (lambda: RateModel("lognormal", table_axis="ln"), "are for a table"),
        (lambda: RateModel("lognormal", truncate=(9, 3)), "least mass and the greatest"),
        (lambda: RateModel("power_law", truncate=(1, 3)).rate(), "truncate leaves nothing"),
        (lambda: RateModel(lambda mass: -mass), "the mass function gives -"),
        (lambda: RateModel().rate(-1), "redshift must be from 0 to 1000, not -1"),
        (lambda: RateModel().rate([0, np.nan]), "not nan"),
        (lambda: RateModel().rate("today"), "must be a number"),
        (lambda: RateModel().rate(0, 3 * u.m), "in Msun"),
        (lambda: RateModel().rate(0, 1e7), "pbh_mass must be from"),
        (lambda: RateModel().rate(f_pbh=0), "f_pbh must be from 1e-08 to 1"),
        (lambda: RateModel("lognormal").rate(width=2), "width must be from 0 to 1.5"),
        (lambda: RateModel().rate([0, 1], [1, 2, 3]), "do not broadcast"),
        (lambda: RateModel().density(30, 30), "a single mass has no density"),
        (lambda: RateModel("lognormal").density(30, -1), "mass_2 must be from"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, words):
    with pytest.raises(InputError, match=words):
        call()
