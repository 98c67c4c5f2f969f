"""The forecasts of `RateModel`, against runs, direct sums and Peters' equations."""

import warnings

import numpy as np
import pytest
from astropy import constants, units
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid

import pbhdask
from pbhdask import InputError, RangeWarning, RateModel
from pbhdask.observe import Detector
from pbhdask.observe.antenna import fraction_louder
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.plots import observables

ONE_MASS, LOGNORMAL = RateModel(), RateModel("lognormal")
STUDY = {
    "pbh": {
        "mass_function": "lognormal",
        "masses": [20.0],
        "width": 0.5,
        "f_pbh": 1e-3,
        "f_binaries": 0.7,
        "abundance": "formation",
        "suppression": "s1s2",
    },
    "population": {"sampling": "weighted", "target_error": 0.01},
    "halos": {"masses": [1e5, 1e9, 1e13], "shells": 2, "dispersion": "jeans"},
    "encounters": {"model": "kicks"},
    "rates": {"accounting": "conserved"},
}


def total(detections):
    return detections.total.sum("channel").values


def forecasts(source, **population):
    counts = [
        total(source.detections(detector, min_redshift=least, **population))
        for detector in ("ET", ["ET", "CE"])
        for least in (0, 30)
    ]
    omega = source.background([10, 25, 100], **population).sum("channel")
    return np.hstack([*counts, omega.values.ravel()])


@pytest.mark.parametrize(("mass", "f_pbh"), [(10, 1e-3), (10, 0.1)])
def test_one_mass_gives_the_forecasts_of_a_run(mass, f_pbh):
    cube = pbhdask.open_catalog("scattering").sel(pbh_mass=mass, f_pbh=f_pbh)
    model = RateModel(suppression="none", f_binaries=cube.f_binaries.item())
    ratios = forecasts(model, pbh_mass=mass, f_pbh=f_pbh) / forecasts(cube.pbh)
    assert_allclose(ratios, 1, rtol=1e-3)


def test_a_lognormal_gives_the_forecasts_of_a_run(run):
    cube = run(study=STUDY).squeeze("pbh_mass")
    model = RateModel("lognormal", f_binaries=0.7)
    ratios = forecasts(model, pbh_mass=20, width=0.5, f_pbh=1e-3) / forecasts(cube.pbh)
    assert_allclose(ratios, 1, rtol=0.03)


def test_the_reach_of_et_before_the_stars():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RangeWarning)
        reach = ONE_MASS.reach("ET", [0.1, 10, 1000], min_redshift=30)
    assert_allclose(reach.f_pbh, [np.nan, 1.3e-5, np.nan], rtol=0.05)


@pytest.mark.parametrize("model", [ONE_MASS, LOGNORMAL], ids=["one mass", "lognormal"])
@pytest.mark.parametrize(("detector", "least"), [("ET", 30), ("O4", 0)])
def test_the_reach_gives_one_detection_a_year(model, detector, least):
    f_pbh = model.reach(detector, 10, threshold=9, min_redshift=least).f_pbh.item()
    found = model.detections(detector, 9, pbh_mass=10, f_pbh=f_pbh, min_redshift=least)
    assert_allclose(total(found), 1, rtol=0.005)


def test_a_reach_in_space_tells_of_the_binaries_that_merge_later():
    with pytest.warns(RangeWarning, match="merge later"):
        reach = ONE_MASS.reach("LISA", 30)
    assert reach.f_pbh > 10 * reach.f_pbh_with_later
    found = ONE_MASS.detections("LISA", pbh_mass=30, f_pbh=reach.f_pbh_with_later.item())
    assert_allclose((found.total + found.merging_later).sum(), 1, rtol=0.005)


def test_a_reach_under_the_models_range_warns():
    with pytest.warns(RangeWarning, match="reach is under 1e-08"):
        assert RateModel(halos=False).reach("ET", 1e-5, threshold=1e-9).f_pbh == 1e-8


@pytest.mark.parametrize(("low", "high"), [(0, 3), (0.5, 3)])
def test_a_lognormals_count_is_the_sum_of_its_density(low, high):
    edges, steps = np.geomspace(1, 400, 51), np.linspace(low, high, 101)
    masses, redshifts = np.sqrt(edges[1:] * edges[:-1]), (steps[1:] + steps[:-1]) / 2
    first, second = np.tril_indices(len(masses))
    m1, m2 = masses[first, None], masses[second, None]
    areas = m1 * m2 * np.log(edges[1]) ** 2 * np.where(m1 == m2, 0.5, 1)
    cosmology = PLANCK18.astropy
    distance = cosmology.luminosity_distance(redshifts).to_value("Gpc")
    volume = 4 * np.pi * cosmology.differential_comoving_volume(redshifts).to_value("Gpc3 / sr")
    optimal = Detector.named("O4").snr(m1, m2, redshifts, distance)
    heard = fraction_louder(8 / np.maximum(optimal, 1e-9))
    rate = LOGNORMAL.density(m1, m2, redshifts, 20, 0.5, 5e-4) * areas
    expected = np.sum(rate * heard * volume / (1 + redshifts)) * (steps[1] - steps[0])
    found = LOGNORMAL.detections("O4", pbh_mass=20, width=0.5, f_pbh=5e-4, min_redshift=low)
    assert_allclose([total(found), found.by_masses.sum()], expected, rtol=0.01)


def bump(mass, centre):
    return np.exp(-0.5 * (np.log(mass / centre) / 0.3) ** 2) / mass


def test_a_trace_of_light_pbhs_changes_nothing():
    def heard(model):
        reach = model.reach("ET", min_redshift=30).f_pbh.item()
        return total(model.detections("O4")), model.background(25).sum(), reach

    with_trace = heard(RateModel(lambda mass: bump(mass, 10) + 1e-4 * bump(mass, 1e-3)))
    assert_allclose(with_trace, heard(RateModel(lambda mass: bump(mass, 10))), rtol=0.02)


def test_a_wide_function_warns_of_the_cut():
    population = {"pbh_mass": 10, "width": 1.5}
    with pytest.warns(RangeWarning, match="the count depends on which light neighbours"):
        found = LOGNORMAL.detections(**population)
    other = RateModel("lognormal", neighbour_cut=0.1).detections(**population)
    assert_allclose(found.total_at_other_cut, other.total, rtol=1e-6)
    with pytest.warns(RangeWarning, match="the background depends"):
        LOGNORMAL.background(25, **population)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RangeWarning)
        LOGNORMAL.detections(pbh_mass=10, width=0.3)


def test_a_list_of_masses_gives_what_each_gives():
    together = LOGNORMAL.detections(pbh_mass=[30, 10])
    assert_allclose(total(together), [total(LOGNORMAL.detections(pbh_mass=m)) for m in (30, 10)])
    for masses in ([], [[1, 2]], np.ones(1001)):
        with pytest.raises(InputError, match="flat list"):
            LOGNORMAL.detections(pbh_mass=masses)


def test_a_figure_names_the_mass_function():
    axes = observables.plot_background(LOGNORMAL.background([10, 25], width=0.2))
    assert "lognormal of width 0.2" in axes.get_title()
    pyplot.close("all")


def median_circular_frequency(mass, f_pbh):
    """Orbits of Ali-Haimoud et al. (arXiv:1709.06576), taken to e = 0.1 by Peters (1964)."""
    gm = (constants.G * mass * units.Msun).to_value("pc3 / s2")
    light, age = constants.c.to_value("pc / s"), PLANCK18.astropy.age(0).to_value("s")
    f, x = 0.85 * f_pbh, np.geomspace(1e-8, 3 * 0.85 * f_pbh, 4000)
    a = 0.1 * np.cbrt(3 * mass / (4 * np.pi * f * 1512)) / f * x ** (4 / 3)
    j = (age * 170 / 3 * gm**3 / light**5 / a**4) ** (1 / 7)
    gamma = j / (0.5 * np.hypot(1, 0.005 / f) * x)
    merging = cumulative_trapezoid(np.exp(-x) * gamma**2 / (1 + gamma**2) ** 1.5, x, initial=0)
    rectum = np.interp(0.5, merging / merging[-1], a * j**2)

    def shape(e):
        return e ** (12 / 19) * (1 + 121 / 304 * e**2) ** (870 / 2299)

    axis = rectum * shape(0.1) / shape(1) / (1 - 0.1**2)
    return np.sqrt(2 * gm / axis**3) / np.pi


def test_the_background_warns_where_orbits_are_eccentric():
    expected = median_circular_frequency(10, 1e-3)
    with pytest.warns(RangeWarning, match=f"holds only above {expected:.2g} Hz"):
        omega = ONE_MASS.background([1e-8, 1e-4], pbh_mass=10, f_pbh=1e-3)
    assert_allclose(omega.circular_above, expected, rtol=0.01)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RangeWarning)
        ONE_MASS.background(1.1 * expected, pbh_mass=10, f_pbh=1e-3)


def test_a_loud_mass_does_not_hide_that_a_faint_one_depends_on_the_cut():
    model = RateModel("lognormal", halos=False)
    with pytest.warns(RangeWarning, match="the background depends on which light neighbours"):
        omega = model.background([25.0], pbh_mass=[1e-6, 300], width=1.4).sum("channel")
    other = RateModel("lognormal", halos=False, neighbour_cut=0.1)
    expected = other.background([25.0], pbh_mass=[1e-6, 300], width=1.4).sum("channel")
    assert_allclose(omega * omega.ratio_at_other_cut, expected, rtol=1e-6)
