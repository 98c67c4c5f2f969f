"""Expected events and the limit, against a separate calculation, Monte Carlo and mock data."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import poisson
from synthetic import synthetic_cube

from pbhdask import InputError, RangeWarning, RateModel
from pbhdask.inference import count_limit
from pbhdask.inference.abundance import largest_allowed
from pbhdask.inference.event_counts import EventCounts, shipped_counts
from pbhdask.inference.prediction import Prediction
from pbhdask.observe.searches import RUNS, chirp_mass
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.rates.density import RateDensity

MASSES = [1.5, 10, 30, 100]
ONE, LOGNORMAL = RateModel(halos=False), RateModel("lognormal", halos=False)


def test_volume_times_are_those_of_a_separate_calculation():
    cube = synthetic_cube(MASSES)
    constant = cube.assign(rate=0 * cube.rate + 1 / 3)
    found = constant.pbh.expected_events().events.sum("run")
    assert_allclose(found, [0.0293, 2.75, 29.0, 60.9], rtol=3e-3)


def test_counts_and_limits_are_those_of_a_separate_calculation(monkeypatch):
    # That one took the analytic rate, which is about a tenth above ours, and exact masses.
    assert_allclose(ONE.limit(MASSES).f_pbh, [1.9e-3, 1.5e-3, 7.9e-4, 1.5e-4], rtol=0.2)
    monkeypatch.setattr(count_limit, "mass_error", lambda logs: 1e-9)
    limits, if_none = ONE.limit(MASSES), ONE.limit(MASSES, primordial="none")
    assert_array_equal(limits.events, [1, 47, 91, 1])
    assert_allclose(limits.f_pbh, [1.9e-3, 1.5e-3, 7.9e-4, 1.5e-4], rtol=0.13)
    assert_allclose(if_none.f_pbh, [1.35e-3, 2.4e-4, 1.0e-4, 1.1e-4], rtol=0.13)
    assert_allclose(poisson.cdf(limits.events, limits.most_events), 0.1)
    assert limits.attrs["data"].startswith("255 events of O3, O4a, O4b")


@pytest.mark.parametrize(("mass", "rate"), [(0.1, 4.03e5), (0.2, 5.15e4), (0.5, 4370)])
def test_below_one_solar_mass_the_limit_is_the_searchs_rate(mass, rate):
    model = RateModel(suppression="s1", halos=False)
    limit = model.limit(mass).f_pbh.item()
    assert_allclose(model.rate(0, mass, f_pbh=limit), rate, rtol=5e-3)
    assert limit > 0.01


@pytest.mark.parametrize("width", [0, 1e-9, 1e-5, 1e-3])
def test_a_vanishing_width_gives_the_limit_for_one_mass_even_on_the_edges(width):
    masses = [0.1, 0.5, 0.99, 1, 1.5, 30, 100]
    narrow, single = LOGNORMAL.limit(masses, width), ONE.limit(masses)
    for name in ("f_pbh", "f_pbh_without_s2"):
        assert_allclose(narrow[name], single[name], rtol=0.02 if width > 1e-4 else 1e-3)


@pytest.mark.parametrize("model", [ONE, LOGNORMAL])
def test_outside_the_searched_masses_there_is_no_limit(model):
    with pytest.warns(RangeWarning, match="no limit outside 0.1 to 100 Msun"):
        limits = model.limit([1e-5, 0.09, 104, 1e4])
    assert limits.f_pbh.isnull().all() and limits.f_pbh_without_s2.isnull().all()


def test_without_s2_is_the_limit_of_a_model_without_it():
    both = LOGNORMAL.limit([0.3, 3], method="window")
    only_s1 = RateModel("lognormal", suppression="s1", halos=False).limit([0.3, 3], method="window")
    assert_allclose(both.f_pbh_without_s2, only_s1.f_pbh, rtol=1e-6)
    assert not (both.f_pbh < 2 * both.f_pbh_without_s2).any()


def test_a_limit_that_a_small_error_in_the_rate_moves_far_is_warned_of():
    with pytest.warns(RangeWarning, match="at 2 and 10 Msun") as caught:
        limits = RateModel("lognormal").limit([2, 10, 30], method="window")
    rise = (limits.f_pbh_at_lower_rate / limits.f_pbh).max().item()
    assert rise > 1.8 and f"up to {rise:.1f} times" in str(caught[0].message)
    fewer = RateModel("lognormal", halos=False, f_binaries=0.9).limit([2, 10])
    assert_allclose(LOGNORMAL.limit([2, 10]).f_pbh_at_lower_rate, fewer.f_pbh, rtol=1e-6)
    assert "at 2 and 10 Msun" in limits.attrs["description"]
    assert "Caution" not in LOGNORMAL.limit(30).attrs["description"]


def test_a_truncated_shape_that_is_moved_does_not_claim_its_old_ends():
    name = RateModel(np.ones_like, truncate=(5, 50)).limit(1).attrs["mass_function"]
    assert name.endswith("truncated to 5 to 50 Msun before it is moved")


def test_where_the_number_of_events_dips_the_last_crossing_is_the_limit():
    def expected(f_pbh):
        return np.interp(np.log10(f_pbh), [-5, -3, -2, 0], [0, 3, 1, 3])

    assert largest_allowed(lambda f_pbh: expected(f_pbh) / 2) == pytest.approx(0.1)
    assert np.isnan(largest_allowed(lambda f_pbh: expected(f_pbh) / 3.1))


def test_the_window_does_not_depend_on_the_events():
    real, none = (LOGNORMAL.limit(20, events=x, method="window") for x in (None, []))
    assert real.chirp_mass_low == none.chirp_mass_low
    assert real.chirp_mass_high == none.chirp_mass_high
    assert none.events == 0 and none.f_pbh < real.f_pbh / 3


def measured(chirp, rng):
    """With errors like those of real events: 4% at 8 Msun, 11% at 30 and 14% from 50."""
    error = np.clip(0.11 * (chirp / 30) ** 0.8, 0.01, 0.14)
    return chirp * np.exp(error * rng.normal(size=len(chirp)))


@cache
def detected(centre, width, f_pbh):
    """Pairs drawn at random, and the events that each stands for, trusted or not."""
    rng, count = np.random.default_rng(2), 250_000
    m2, m1 = np.sort(centre * np.exp(width * rng.normal(size=(2, count))), axis=0)
    nodes = np.geomspace(1e-4, 3, 300)
    redshift = np.exp(rng.uniform(*np.log(nodes[[0, -1]]), count))
    distance = np.exp(
        np.interp(*np.log([redshift]), *np.log([nodes, PLANCK18.luminosity_distance(nodes)]))
    )
    volume = np.exp(
        np.interp(*np.log([redshift]), *np.log([nodes, PLANCK18.observed_volume(nodes)]))
    )
    drawn = 2 / (redshift * np.log(3e4))
    for mass in (m1, m2):
        drawn *= np.exp(-0.5 * (np.log(mass / centre) / width) ** 2) / mass
    drawn /= 2 * np.pi * width**2
    held = np.minimum(m1, 110), np.minimum(m2, 110)
    years = sum(run.years * run.chance_found(*held, redshift, distance) for run in RUNS)
    density = LOGNORMAL.density(m1, m2, redshift, centre, width, f_pbh)
    return m1, m2, density * volume * years / (drawn * count)


@pytest.mark.parametrize(("centre", "width"), [(1.5, 0.6), (20, 0.1), (80, 0.8)])
def test_expected_events_and_the_untrusted_share_are_those_of_monte_carlo(centre, width):
    m1, m2, events = detected(centre, width, 1e-3)
    trusted = events[(m2 > 0.95) & (m1 < 105)].sum()
    found = LOGNORMAL.expected_events(centre, width, 1e-3)
    assert_allclose(found.events.sum(), trusted, rtol=0.02)
    assert_allclose(found.untrusted_share, 1 - trusted / events.sum(), atol=0.01)


@pytest.mark.parametrize(("centre", "width"), [(8, 0.6), (70, 1.0)])
@pytest.mark.parametrize("method", ["window", "intervals"])
def test_at_the_limit_monte_carlo_predicts_the_most_events_in_the_interval(centre, width, method):
    limit = LOGNORMAL.limit(centre, width, method=method).squeeze()
    assert limit.events == shipped_counts().between(
        limit.chirp_mass_low.item(), limit.chirp_mass_high.item()
    )
    m1, m2, events = detected(centre, width, limit.f_pbh.item())
    chirp = measured(chirp_mass(m1, m2), np.random.default_rng(4))
    counted = (chirp > limit.chirp_mass_low.item()) & (chirp < limit.chirp_mass_high.item())
    counted &= (m2 > 0.95) & (m1 < 105)
    assert_allclose(events[counted].sum(), limit.most_events, rtol=0.02)


def test_the_window_is_the_central_nine_tenths_of_monte_carlos_events_and_a_margin():
    m1, m2, events = detected(80, 0.8, 1e-3)
    limit, chirp = LOGNORMAL.limit(80, 0.8, method="window"), chirp_mass(m1, m2)
    ends = limit.chirp_mass_low.item() * np.exp(0.2), limit.chirp_mass_high.item() / np.exp(0.2)
    counted = events * ((m2 > 0.95) & (m1 < 105))
    below = [np.average(chirp < end, weights=counted) for end in ends]
    assert_allclose(below, [0.05, 0.95], atol=0.01)


def coverage(centre, width, f_pbh, others, limits, trials=2000):
    """Of mock catalogs with errors in chirp mass, and this many other black holes."""
    rng = np.random.default_rng(3)
    m1, m2, events = detected(centre, width, f_pbh)
    primordial = rng.choice(chirp_mass(m1, m2), 100_000, p=events / events.sum())
    window = LOGNORMAL.limit(centre, width, events=[], method="window")
    low, high = window.chirp_mass_low.item(), window.chirp_mass_high.item()
    covered, real = 0, shipped_counts().chirp_masses
    for _ in range(trials):
        own = rng.choice(primordial, rng.poisson(events.sum()))
        mock = np.append(own, rng.choice(real, rng.poisson(others)))
        mock = measured(mock, rng)
        # The limit depends on the events only through this count, so each is worked out once.
        count = np.sum((mock >= low) & (mock <= high))
        if count not in limits:
            limits[count] = LOGNORMAL.limit(
                centre, width, events=mock, method="window"
            ).f_pbh.item()
        covered += not limits[count] < f_pbh
    return covered / trials


@pytest.mark.parametrize(("width", "f_pbh"), [(0.02, 2e-4), (0.8, 3.5e-4)])
def test_the_window_covers_the_true_abundance(width, f_pbh):
    limits = {}
    assert 0.9 <= coverage(30, width, f_pbh, others=0, limits=limits) < 0.96
    assert coverage(30, width, f_pbh, others=5, limits=limits) > 0.96


@pytest.mark.parametrize(("centre", "width", "f_pbh"), [(30, 0.8, 3.5e-4), (8, 0.6, 2e-3)])
@pytest.mark.slow
def test_the_most_telling_interval_covers_the_true_abundance(centre, width, f_pbh, monkeypatch):
    rng = np.random.default_rng(3)
    m1, m2, events = detected(centre, width, f_pbh)
    events = events * ((m2 > 0.95) & (m1 < 105))
    primordial = rng.choice(chirp_mass(m1, m2), 100_000, p=events / events.sum())
    rate = RateDensity()
    prediction = Prediction.of(LOGNORMAL._family.at(pbh_mass=centre, width=width), RUNS, PLANCK18)
    # The prediction does not depend on the events, so each is worked out once.
    known, predict = {}, Prediction.events

    def remembered(self, rate, f_pbh, volumes):
        if (key := (rate, f_pbh, volumes.shape)) not in known:
            known[key] = predict(self, rate, f_pbh, volumes)
        return known[key]

    monkeypatch.setattr(Prediction, "events", remembered)

    def covers(others):
        own = measured(rng.choice(primordial, rng.poisson(events.sum())), rng)
        mock = np.append(own, rng.choice(shipped_counts().chirp_masses, rng.poisson(others)))
        found = count_limit.limit(prediction, rate, EventCounts(RUNS, mock, ""), "intervals")
        return not found["f_pbh"] < f_pbh

    alone, with_others = (sum(covers(others) for _ in range(1000)) for others in (0, 20))
    assert 900 <= alone < 985 and with_others > alone


def test_the_most_telling_interval_passes_over_the_peak_of_other_black_holes():
    masses = np.geomspace(4, 100, 25)
    assert (RateModel("lognormal").limit(masses).f_pbh < 3e-3).all()
    window = RateModel("lognormal").limit(4, method="window")
    assert_allclose(window.f_pbh, 0.099, rtol=0.05)


def test_the_search_for_an_interval_costs_little_where_events_are_few():
    model, masses = RateModel("lognormal", suppression="s1"), np.geomspace(0.1, 100, 10)
    ratios = model.limit(masses).f_pbh / model.limit(masses, method="window").f_pbh
    assert 1.1 < ratios.max() < 1.3


def test_one_mass_keeps_its_window_and_no_primordial_event_its_count():
    assert ONE.limit(MASSES).equals(ONE.limit(MASSES, method="window"))
    assert_allclose(LOGNORMAL.limit([4, 30], primordial="none").most_events, np.log(10))


def test_the_marginal_candidate_that_passes_the_cut_is_counted():
    limit = RateModel().limit(3.9)
    assert limit.events == 2
    assert_allclose(limit.f_pbh, 9.0e-4, rtol=0.01)


@pytest.mark.parametrize(("mass", "f_pbh"), [(30, 8e-4), (60, 3e-4)])
def test_it_covers_one_heavy_mass_whose_many_events_scatter_out_of_the_window(mass, f_pbh):
    own = np.full(1_000_000, chirp_mass(mass, mass))
    kept = np.mean(abs(np.log(measured(own, np.random.default_rng(5)) / own)) < 0.2)
    found = poisson(kept * ONE.expected_events(mass, f_pbh=f_pbh).events.sum().item())
    counts = np.arange(found.ppf(0.02), found.ppf(0.4), dtype=int)
    too_tight = [n for n in counts if ONE.limit(mass, events=own[:n]).f_pbh < f_pbh]
    assert 0.05 < found.cdf(max(too_tight)) <= 0.1


def test_expected_events_are_nan_where_no_pair_is_trusted():
    for source in (lambda: ONE.expected_events(0.5), synthetic_cube([300]).pbh.expected_events):
        with pytest.warns(RangeWarning, match="up to 100%"):
            assert source().events.isnull().all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"masses": []}, "one mass, or a flat list"),
        ({"masses": [-3]}, "masses must be from"),
        ({"width": [0.1, 0.2]}, "width must be one number"),
        ({"primordial": "all"}, "any, none"),
        ({"method": "best"}, "intervals, window"),
        ({"runs": ["O2"]}, "any of O3, O4a, O4b"),
        ({"events": 12}, "a flat list of chirp masses"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, words):
    with pytest.raises(InputError, match=words):
        LOGNORMAL.limit(**options)
