"""PBHs far lighter than a pair are smooth matter to it."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from pbhdask import InputError, Physics, RangeWarning, RateModel
from pbhdask.api.runner import checked_ensemble
from pbhdask.channels.formation import Formation
from pbhdask.masses.function import MassFunction
from pbhdask.physics.merger_chance import looked_up


def flat(mass):
    return 1 / mass


def peaks(mass, light=1e-3, share=1e-4, heavy=30.0):
    """Two log-normals of width 0.2. The light one has this share of the mass."""
    low, high = (np.exp(-0.5 * (np.log(mass / at) / 0.2) ** 2) / mass for at in (light, heavy))
    return share * low + (1 - share) * high


FLAT = RateModel(flat, truncate=(1e-4, 100), halos=False)


def test_the_density_is_that_of_an_independent_calculation():
    assert_allclose(FLAT.density([30, 3], [20, 1], f_pbh=1e-4), [6.42e-7, 1.149e-3], rtol=3e-3)


@pytest.mark.parametrize("cut", [0.01, 0.1])
@pytest.mark.parametrize(("m1", "m2", "f_pbh"), [(30, 20, 1e-3), (3, 1, 0.03), (0.5, 0.2, 1)])
def test_a_pair_has_its_rate_in_the_mass_function_that_is_cut_below_it(m1, m2, f_pbh, cut):
    share = np.log(100 / (cut * m2)) / np.log(1e6)
    whole = RateModel(flat, truncate=(1e-4, 100), neighbour_cut=cut)
    part = RateModel(flat, truncate=(cut * m2, 100), neighbour_cut=0)
    expected = part.density(m1, m2, [0, 2, 20], f_pbh=share * f_pbh)
    assert_allclose(whole.density(m1, m2, [0, 2, 20], f_pbh=f_pbh), expected, rtol=2e-3)


def test_nothing_changes_within_a_factor_of_100():
    with_cut, without = (RateModel("power_law", span=99, neighbour_cut=cut) for cut in (0.01, 0))
    assert with_cut.rate(1, 2) == without.rate(1, 2)
    assert with_cut.density(190, 180, 1, 2) == without.density(190, 180, 1, 2)


def test_a_light_trace_leaves_the_heavy_mergers():
    alone = RateModel(peaks).expected_events(share=0).events.sum()
    traced = RateModel(peaks).expected_events(share=1e-3)
    assert_allclose(traced.events.sum(), alone * 0.999**2, rtol=3e-3)
    assert RateModel(peaks, neighbour_cut=0).expected_events(share=1e-3).events.sum() < alone / 100


@pytest.mark.parametrize(
    ("psi", "values", "spans", "suppression", "f_pbh"),
    [
        (peaks, {"light": 1e-5, "share": 0.5}, [(3e-6, 3e-5), (10, 90)], "none", 1e-5),
        (peaks, {"light": 0.3, "share": 0.1}, [(0.1, 0.9), (10, 90)], "s1s2", 1e-2),
        (flat, {}, [(1e-4, 100)], "s1s2", 1e-3),
    ],
)
def test_the_density_integrates_to_the_rate(psi, values, spans, suppression, f_pbh):
    model = RateModel(psi, suppression=suppression, truncate=(spans[0][0], spans[-1][1]))
    edges = [np.geomspace(*span, 500 // len(spans) + 1) for span in spans]
    masses = np.concatenate([np.sqrt(own[1:] * own[:-1]) for own in edges])
    widths = np.concatenate([np.diff(own) for own in edges])
    density = model.density(masses[:, None], masses, f_pbh=f_pbh, **values)
    total = widths @ (density - np.diag(np.diag(density)) / 2) @ widths
    assert_allclose(total, model.rate(f_pbh=f_pbh, **values), rtol=4e-3)


def test_a_pair_beyond_the_table_of_chances_gets_its_own_quadrature():
    formation = Formation(MassFunction.single(1e-4), 1.0, first_principles=True)
    m1, m2, elapsed = np.array([1e-4, 30, 3]), np.array([1e-4, 1e-4, 1e-5]), np.array([1e4, 1, 1e4])
    expected = formation.contour(m1, m2, elapsed, nodes=300).rate.sum(-1)
    assert expected.all()
    assert_allclose(looked_up(formation.scales, m1, m2, elapsed), expected, rtol=2e-3)


def test_the_moments_above_a_mass_are_those_of_quadrature():
    function = RateModel("lognormal")._family.at(pbh_mass=30, width=1.0)

    def moment(power, least):
        return quad(lambda x: np.exp(-(x**2) / 2 + (power - 1) * x), np.log(least / 30), 6)[0]

    number, mass, square = (moment(power, 10) for power in range(3))
    expected = mass / moment(1, 0.03), 30 * mass / number, square * number / mass**2
    assert_allclose(function.above(10.0), expected, rtol=1e-4)


@pytest.mark.parametrize(
    "result",
    [
        lambda model: model.rate(),
        lambda model: model.density(30, 29),
        lambda model: model.expected_events().events.sum().item(),
    ],
)
def test_a_result_that_depends_on_the_cut_says_by_how_much(result):
    def psi(mass):
        return peaks(mass, light=1.0, share=0.06)

    factor = result(RateModel(psi, neighbour_cut=0.1)) / result(RateModel(psi))
    assert factor > 1.25
    with pytest.warns(RangeWarning, match=f"neighbour_cut of 0.1 .* {factor:.2g} times as large"):
        result(RateModel(psi))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result(RateModel("lognormal"))


def test_many_redshifts_give_the_rates_of_each():
    redshifts = np.linspace(0, 15, 1500)
    for model in (FLAT, RateModel("lognormal")):
        rates = model.rate(redshifts, f_pbh=0.1)
        assert_allclose(rates[::149], model.rate(redshifts[::149], f_pbh=0.1), rtol=1e-3)


@pytest.mark.parametrize(
    ("psi", "keys", "warned"),
    [
        (peaks, {"suppression": "s1s2", "abundance": "formation", "f_pbh": 1e-3}, True),
        (lambda mass: peaks(mass, share=1e-3), {}, True),
        (flat, {"truncate": [1e-4, 100], "suppression": "s1", "f_pbh": 1e-4}, True),
        (flat, {"truncate": [1, 100], "suppression": "s1"}, False),
        (None, {"mass_function": "lognormal", "suppression": "s1s2"}, False),
    ],
)
def test_a_run_warns_where_the_rule_would_change_its_rate(psi, keys, warned):
    study = {"pbh": keys, "population": {"sampling": "weighted"}}
    notes = checked_ensemble(study, None, Physics(mass_function=psi)).caveats()
    assert any("too wide for a run" in note for note in notes) == warned


def test_a_cut_must_be_a_small_share():
    with pytest.raises(InputError, match=r"neighbour_cut must be from 0 to 0\.5"):
        RateModel(neighbour_cut=10)
