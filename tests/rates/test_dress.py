"""The formation `dressed`, against a Monte Carlo of Kavanagh et al.'s formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import qmc
from typer.testing import CliRunner

import pbhdask
from pbhdask import InputError, RateModel, merger_time
from pbhdask.channels.formation import Formation
from pbhdask.cli.main import app
from pbhdask.kernels import sampling
from pbhdask.masses.function import MassFunction
from pbhdask.model.digests import content_name
from pbhdask.model.isolated import _formed_orbit_shares
from pbhdask.physics import dress
from pbhdask.physics.cosmology import PLANCK18, Cosmology
from pbhdask.physics.formation import Reshaped, neighbour_scales, reshaped_axes
from pbhdask.physics.orbit_scale import ORBIT_BINS, orbit_bin
from pbhdask.registry import FORMATIONS

pytestmark = pytest.mark.physics

TIMES = np.array([10.0, 400.0, 13_800.0, 1e6, 1e12])
STUDY = {
    "pbh": {"formation": "dressed", "abundance": "formation", "f_pbh": 1e-3, "f_binaries": 1},
    "population": {"size": 1_000_000},
    "halos": {"masses": [1e6, 1e9], "shells": 1},
    "encounters": {"enabled": False},
    "rates": {"accounting": "conserved"},
}


def monte_carlo(mass, f_pbh):
    """The final a and j of each bound pair, and the share of all pairs that one stands for."""
    f, p, (u, v) = 0.85 * f_pbh, 1 - f_pbh, qmc.Sobol(2, seed=0).random_base2(18).T
    early = -np.expm1(-3 * f * (1 + p))
    x = -np.log1p(-early * u)
    s = np.ones_like(x)
    for _ in range(20):
        s = x / (3 * f * (1 + p * s**1.5)) * 0.6 + 0.4 * s
    q = 1 + p * s**1.5
    a = 0.1 * (3 * mass / (4 * np.pi * f * 1512)) ** (1 / 3) * x ** (4 / 3) / (f * q)
    j = 0.5 * x * np.hypot(1, 0.005 / f) * np.sqrt(1 / (1 - v) ** 2 - 1)
    final = 1 / (q**2 / a + (12 * p * s**0.5 + 3 * p**2 * s**2) / (6.3e-3 * mass ** (1 / 3)))
    final, bound = np.maximum(final, a * j**2), j <= 1
    return final[bound], np.sqrt(a * j**2 / final)[bound], early / len(x)


def formation_of(mass, f_pbh, law="dressed"):
    return Formation(MassFunction.single(mass), f_pbh, first_principles=True, law=law)


def source_of(formation):
    function = formation.mass_function
    return sampling.Distribution(
        np.uint64(7), formation.scales, np.log(function.edges), function.cumulative, formation.kept
    )


def test_the_papers_orbits():
    scales = dress.dressed_scales(30.0, 1e-6, PLANCK18)

    def axes(x):
        return reshaped_axes(scales, x, scales.axis * x ** (4 / 3))

    def x_of(a):
        return brentq(lambda x: axes(x)[0] - a, 1e-12, 1e-5, xtol=1e-20)

    s = x_of(1e-5) / (3 * 0.85e-6)  # Here q is 1 to 5e-5.
    assert 3376 / s - 1 == pytest.approx(2.657e6, rel=1e-3)
    assert s * dress.halo_radius(30.0, PLANCK18) == pytest.approx(2.4872e-5, rel=1e-3)
    assert axes(x_of(0.01))[1] == pytest.approx(2.398e-3, rel=5e-4)


def test_the_orbit_pays_the_binding_energy_of_both_halos():
    s, p, a = 0.4, 0.6, 0.7  # With G = m = r_eq = 1.
    binding = quad(lambda r: (1 + p * r**1.5) / r * 1.5 * p * r**0.5, 0, s)[0]
    energy = (1 + p * s**1.5) ** 2 / (2 * a) + 2 * binding
    assert dress.stripped_axis(a, s, p, 1.0) == pytest.approx(1 / (2 * energy))


def test_in_a_denser_universe_halos_and_orbits_shrink_alike():
    usual, dense = (dress.dressed_scales(30.0, 1e-3, x) for x in (PLANCK18, Cosmology(h=0.8)))
    assert dense.axis < 0.7 * usual.axis
    assert_allclose(dense.shrinking, usual.shrinking)


def test_the_factor_on_todays_rate():
    at = {"pbh_mass": [[1], [30]], "f_pbh": [1e-2, 1e-3, 1e-4, 1]}
    factor = RateModel(dress=True).rate(**at) / RateModel().rate(**at)
    assert_allclose(factor[:, :3], [[1.198, 1.287, 1.290], [1.307, 1.445, 1.449]], atol=0.02)
    assert_allclose(factor[:, 3], 1, atol=1e-4)  # No particles are left to make a dress.


@pytest.mark.parametrize(("mass", "f_pbh"), [(30.0, 1e-3), (1e3, 0.3)])
def test_quadrature_and_both_draws_match_the_monte_carlo(mass, f_pbh):
    formation, (a, j, share) = formation_of(mass, f_pbh), monte_carlo(mass, f_pbh)
    assert formation.kept == pytest.approx(len(a) * share, rel=1e-3)
    merged = (merger_time(a, j, mass, mass)[:, None] < TIMES).mean(0)
    assert_allclose(formation.merged_fraction(TIMES), merged, rtol=0.01)
    rise = formation.merged_fraction(TIMES * 1.01) - formation.merged_fraction(TIMES / 1.01)
    assert_allclose(formation.pair_rates(TIMES)[0, 0] * TIMES * 0.0199, rise, rtol=2e-3)

    for draw, count in ((sampling.draw_plain, 1_000_000), (sampling.draw_weighted, 100_000)):
        draw(source_of(formation), 0, out := np.empty((5, count)))
        assert out[1].max() <= 1
        assert_allclose(out[:2] @ out[4] / count, [a.mean(), j.mean()], rtol=5e-3)
        alone = merger_time(np.maximum(out[0], 1e-18), np.maximum(out[1], 1e-12), mass, mass)
        assert_allclose(out[4] @ (alone[:, None] < TIMES) / count, merged, rtol=0.02)


def test_the_weighted_draw_aims_as_well_at_dressed_binaries_that_merge_now():
    aimed = []
    for law in ("dressed", "neighbours"):
        sampling.draw_weighted(
            source_of(formation_of(30.0, 1e-3, law)), 0, out := np.empty((5, 8192))
        )
        alone = merger_time(np.maximum(out[0], 1e-18), np.maximum(out[1], 1e-12))
        aimed.append(np.mean((alone > 1.2e4) & (alone < 1.6e4)))
    assert aimed[0] == pytest.approx(aimed[1], rel=0.05)


def test_the_orbits_that_merge_today_match_the_monte_carlo():
    formation, (a, j, _), today = formation_of(30.0, 1e-3), monte_carlo(30.0, 1e-3), TIMES[2:3]
    late = merger_time(a, j) / today
    now, j = np.abs(np.log(late)) < 0.5, j / late ** (1 / 7)  # Moved to merge exactly today.
    shares = _formed_orbit_shares(formation, formation.pair_rates(today), today, 30.0)[:, 0]
    counts = np.bincount(orbit_bin(a[now], j[now], 60, 30).astype(int), minlength=ORBIT_BINS)
    assert_allclose(shares.cumsum(), counts.cumsum() / now.sum(), atol=0.02)
    contour = formation.contour(30.0, 30.0, today)
    assert_allclose(merger_time(contour.a, contour.j), today[0], rtol=1e-5)
    assert np.average(contour.a, weights=contour.rate) == pytest.approx(a[now].mean(), rel=0.02)


@pytest.mark.parametrize("sampling", [{}, {"sampling": "weighted", "size": 100_000}])
def test_a_run_has_the_models_rate_and_the_monte_carlos(run, sampling):
    cube = run({f"population.{key}": x for key, x in sampling.items()}, STUDY).squeeze()
    model = RateModel(dress=True, suppression="none", halos=False)
    assert_allclose(cube.rate_isolated, model.rate(cube.redshift.values), rtol=1e-3)
    assert_allclose(cube.rate_total, cube.rate_isolated, rtol=0.02)
    a, j, share = monte_carlo(30.0, 1e-3)
    today = PLANCK18.age(0.0)
    per_year = share * np.sum(np.abs(np.log(merger_time(a, j) / today)) < 0.5) / (1e6 * today)
    pairs = 1e-3 * PLANCK18.dark_matter_density * 1e27 / 60
    assert model.rate() == pytest.approx(pairs * per_year, rel=0.01)


def test_the_dress_reaches_events_limits_and_the_command():
    dressed, bare = RateModel(dress=True), RateModel()
    events = [model.expected_events().events.sum().item() for model in (dressed, bare)]
    assert events[0] / events[1] == pytest.approx(1.43, abs=0.02)
    assert 0.78 < (dressed.limit(30).f_pbh / bare.limit(30).f_pbh).item() < 0.85
    command = ["observe", "background", "--mass-function", "monochromatic"]
    flag, named, neither = (
        CliRunner().invoke(app, command + more, catch_exceptions=False).output
        for more in (["--dress"], ["--formation", "dressed"], [])
    )
    assert "Formation: dressed" in flag
    assert flag == named
    assert flag.splitlines()[-2] != neither.splitlines()[-2]


def test_a_constant_factor_at_birth_is_a_change_of_scale(monkeypatch):
    def scaled(mass, f_pbh, cosmology):
        scales = neighbour_scales(mass, f_pbh, cosmology)
        return scales._replace(axis=3 * scales.axis)

    def reshaped(mass, f_pbh, cosmology):
        return Reshaped.of(neighbour_scales(mass, f_pbh, cosmology), np.array([1e-4, 1]), 3, 1)

    results = []
    for law in (scaled, reshaped):
        monkeypatch.setitem(FORMATIONS, "wide", law)
        formation = formation_of(30.0, 0.01, "wide")
        results.append([formation.merged_fraction(TIMES), formation.pair_rates(TIMES)[0, 0]])
    assert_allclose(*results, rtol=1e-4)


def test_stored_names_tell_the_laws_apart():
    bare, dressed = (formation_of(30.0, 1e-3, law).scales for law in ("neighbours", "dressed"))
    assert content_name(bare) == content_name(tuple(neighbour_scales(30.0, 1e-3, PLANCK18)))
    assert content_name(bare._replace(decoupling_limit=dressed.decoupling_limit)) != content_name(
        dressed
    )


@pytest.mark.parametrize(
    "use",
    [
        lambda model: model.rate(),
        lambda model: model.rate(width=1.5),
        lambda model: model.density(30, 20),
        lambda model: model.limit(30),
        lambda model: model.background([25.0]),
        lambda model: pbhdask.fit(model, pbh_mass=30, width=0.6),
    ],
)
def test_an_extended_mass_function_is_refused(use):
    with pytest.raises(InputError, match="one mass"):
        use(RateModel("lognormal", dress=True))


@pytest.mark.filterwarnings("ignore:population.size")
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"pbh.mass_function": "lognormal"}, "one mass"),
        ({"pbh.abundance": "rescaled"}, 'needs pbh.abundance = "formation"'),
        ({"population.source": "."}, "brings its own orbits"),
    ],
)
def test_a_study_in_which_it_means_nothing_is_refused(run, keys, cause):
    with pytest.raises(InputError, match=cause):
        run(keys, STUDY)


def test_the_flag_must_not_contradict_the_law(monkeypatch):
    monkeypatch.setitem(FORMATIONS, "other", neighbour_scales)
    with pytest.raises(InputError, match='cannot go with "other"'):
        RateModel(dress=True, formation="other")
    with pytest.raises(InputError, match="dress must be True or False"):
        RateModel(dress="no")


@pytest.mark.slow
def test_the_limit_of_a_dressed_cube_is_for_dressed_binaries(run):
    study = {
        "pbh": {"formation": "dressed", "abundance": "formation", "f_pbh": [1e-3, 1e-2]},
        "population": {"size": 8192, "sampling": "weighted"},
        "halos": {"masses": [1e6, 1e9], "shells": 1},
        "encounters": {"enabled": False},
        "rates": {"accounting": "conserved"},
    }
    cube = run(study=study)
    limit = cube.pbh.limit(rate=5).limit.sel(model="formation").min().item()
    model = pbhdask.RateModel(dress=True, suppression="none", halos=False, f_binaries=0.5)
    assert model.rate(0, f_pbh=limit) == pytest.approx(5, rel=0.02)
