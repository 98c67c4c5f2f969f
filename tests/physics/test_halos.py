import numpy as np
import pytest
import reference
from astropy.cosmology import Planck18
from scipy.integrate import quad
from scipy.special import erfc

from pbhdask.model.halos import track_shares
from pbhdask.model.smoothing import smoother
from pbhdask.physics import halo_abundance, shells
from pbhdask.physics.captures import capture_rate
from pbhdask.physics.constants import KM_PER_S
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.physics.halo_history import ACCRETION_HISTORIES, CONCENTRATIONS, nfw_mass
from pbhdask.physics.shells import jeans_variance

MODEL = shells.HaloModel(CONCENTRATIONS["ludlow"], ACCRETION_HISTORIES["correa"])
REDSHIFTS = np.linspace(0, 12, 49)


def test_ages_are_astropys():
    redshifts = np.array([0, 0.5, 12, 3400])
    ages = PLANCK18.age(redshifts)
    np.testing.assert_allclose(ages, Planck18.age(redshifts).to_value("Myr"), rtol=1e-5)
    np.testing.assert_allclose(PLANCK18.redshift_at(ages), redshifts, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("redshift", [0, 2, 12])
def test_press_schechter_integrates_to_its_closed_form(redshift):
    masses = np.geomspace(1e4, 1e15, 500)
    share = halo_abundance.HALO_MASS_FUNCTIONS["press_schechter"].function(
        masses, redshift, PLANCK18
    )
    above = erfc(1.686 / (np.sqrt(2) * halo_abundance.sigma(masses[[0, -1]], redshift, PLANCK18)))
    assert np.trapezoid(share, np.log(masses)) == pytest.approx(above[0] - above[1], abs=2e-3)


def test_masses_carry_no_little_h():
    sphere = 4 / 3 * np.pi * (8e6 / Planck18.h) ** 3 * PLANCK18.matter_density
    assert halo_abundance.sigma(sphere, 0.0, PLANCK18) == pytest.approx(0.8102, rel=2e-3)


@pytest.mark.parametrize("concentration", CONCENTRATIONS)
@pytest.mark.parametrize("accretion", ACCRETION_HISTORIES)
@pytest.mark.parametrize("mass", [1e4, 1e9, 1e15])
def test_every_halo_model_grows_to_its_mass_in_shells_that_add_up(concentration, accretion, mass):
    model = shells.HaloModel(CONCENTRATIONS[concentration], ACCRETION_HISTORIES[accretion])
    track, table = model.mass(mass, REDSHIFTS), model.shells(mass, 7, REDSHIFTS)
    assert track[0] == pytest.approx(mass)
    assert track[-1] < 0.5 * mass
    np.testing.assert_allclose(table.mass.sum(0), track)
    assert (np.diff(table.density, axis=0) < 0).all()
    entered = shells.entered_fraction(table.mass[:, ::-1])
    assert (np.diff(entered) >= 0).all()
    np.testing.assert_array_equal(entered[:, -1], 1)


def test_thin_shells_hold_their_density_times_their_volume():
    table = MODEL.shells(1e9, 200, np.array([1.0]))
    mass = table.mass.sum()
    radius = (3 * mass / (800 * np.pi * Planck18.critical_density(1).to_value("Msun/pc3"))) ** (
        1 / 3
    )
    volumes = np.diff(4 / 3 * np.pi * ((1 + radius) ** np.linspace(0, 1, 201) - 1) ** 3)
    np.testing.assert_allclose(table.density[20:, 0] * volumes[20:], table.mass[20:, 0], rtol=2e-3)
    assert table.speed[-1, 0] ** 2 == pytest.approx(2 * reference.G * mass / radius, rel=0.02)


def test_captures_match_quadrature_over_radius_and_speed():
    mass, c, m, g = 1e8, 12.0, 30.0, lambda x: np.log1p(x) - x / (1 + x)
    radius = shells.virial_radius(mass, 1.0, PLANCK18)
    escape = np.sqrt(2 * reference.G * mass / radius)
    width2 = escape**2 / 2 * c / 2.1626 * g(2.1626) / g(c)

    def speeds(v):
        return v**2 * (np.exp(-(v**2) / width2) - np.exp(-(escape**2) / width2))

    section = (
        4 * np.pi * (85 * np.pi / 3) ** (2 / 7) * (reference.G * m) ** 2 / reference.C ** (10 / 7)
    )
    mean = quad(lambda v: section * v ** (-11 / 7) * speeds(v), 0, escape, epsabs=0)[0]
    mean /= quad(speeds, 0, escape)[0]
    scale = radius / c
    number = mass / (4 * np.pi * scale**3 * g(c) * m)
    pairs = quad(lambda x: 2 * np.pi * scale**3 * (number / (1 + x) ** 2) ** 2, 0, c, epsabs=0)[0]
    assert capture_rate(mass, c, 1.0, PLANCK18) / (pairs * mean) == pytest.approx(1, rel=1e-5)


def test_crossed_tracks_count_each_mass_once():
    tracks, masses = np.array([1e3, 1e6, 1e9, 1e8]), np.geomspace(1e4, 1e15, 45)
    parts = track_shares(tracks, masses)
    np.testing.assert_allclose(parts.sum(0), 1)
    np.testing.assert_allclose(np.log(tracks) @ parts, np.log(np.minimum(masses, 1e9)))


def test_smoothing_recovers_a_rate_up_to_both_ends():
    times, fine = np.geomspace(370, 13_800, 513), np.geomspace(370, 13_800, 100_001)

    def entered(t):
        return t**2 / (t**2 + 4000**2)

    def rate(t):
        return t**-0.7 * (2 + np.sin(1.5 * np.log(t)))

    place = np.linspace(0, 48, len(fine))
    hats = np.maximum(1 - abs(place - np.arange(49)[:, None]), 0)
    tally = np.trapezoid(hats * entered(fine) * rate(fine), fine)
    wanted = np.geomspace(370, 13_800, 30)
    np.testing.assert_allclose(smoother(times, entered(times), wanted) @ tally, rate(wanted), 0.015)


def test_jeans_dispersions_match_quadrature_and_a_separate_implementation():
    model = shells.HaloModel(CONCENTRATIONS["ludlow"], ACCRETION_HISTORIES["correa"], "jeans")
    found = model.shells(1e6, 10, np.zeros(1)).dispersion[[2, 5, 8], 0] / KM_PER_S
    np.testing.assert_allclose(found, [0.941, 1.350, 1.025], atol=1e-3)
    for x in (1e-4, 1.0, 300.0):
        beyond = quad(
            lambda y: nfw_mass(np.exp(y)) / (np.exp(y) * (1 + np.exp(y))) ** 2,
            np.log(x),
            40,
            epsabs=0,
        )[0]
        assert jeans_variance(x) == pytest.approx(x * (1 + x) ** 2 * beyond, rel=1e-5)
