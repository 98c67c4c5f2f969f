"""Limits for wide mass functions, and what a limit says where it is less sure than it looks."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pbhdask import RangeWarning, RateModel
from pbhdask.inference.limit_curve import LimitCurve
from pbhdask.inference.limit_report import table


def peaks(mass, light=1e-3, share=0.0, breadth=0.4):
    low, high = (np.exp(-0.5 * (np.log(mass / at) / breadth) ** 2) / mass for at in (light, 30))
    return share * low + (1 - share) * high


def as_given(model, **options):
    mean = model.limit(1e-6, **options).attrs["own_mean_mass"]
    return model.limit(mean, **options)


def printed(limit):
    return table(LimitCurve.of(limit))


def test_a_light_trace_leaves_the_limit_as_it_is():
    alone, traced = (as_given(RateModel(peaks), share=share) for share in (0, 1e-4))
    assert traced.f_pbh < 1.5e-3
    assert_allclose(traced.f_pbh, alone.f_pbh, rtol=2e-3)
    assert "Caution" not in traced.attrs["description"]


def test_a_light_tail_gives_a_limit_and_its_dependence_on_the_cut():
    def psi(mass):
        return (0.004 + np.exp(-0.5 * (np.log(mass / 2) / 0.6) ** 2)) / mass

    with pytest.warns(RangeWarning, match="depends on which light neighbours count"):
        limit = as_given(RateModel(psi, truncate=(1e-6, 30)))
    other = as_given(RateModel(psi, truncate=(1e-6, 30), neighbour_cut=0.1))
    assert limit.f_pbh > 2 * limit.f_pbh_at_other_cut
    # The intervals are drawn at the model's own cut, so the two differ a little.
    assert_allclose(limit.f_pbh_at_other_cut, other.f_pbh, rtol=0.1)
    assert f"{limit.f_pbh_at_other_cut.item():.2e}" in printed(limit)


def test_an_island_is_where_too_few_events_are_expected():
    model, given = RateModel(peaks), {"light": 0.5, "share": 0.1, "breadth": 0.1}
    with pytest.warns(RangeWarning, match="an island from there to .* is allowed"):
        limit = as_given(model, primordial="none", **given).squeeze()
    ends = [limit[name].item() for name in ("f_pbh_without_island", "island_low", "island_high")]
    assert ends == sorted(ends) and ends[-1] == limit.f_pbh

    def events(f_pbh):
        found = model.expected_events(f_pbh=f_pbh, **given)
        return found.events.sum().item()

    # At the highest of them, the sub-solar search has begun to count the light pairs.
    expected = np.log(10) * np.array([1, 1, 1 - limit.subsolar_share.item()])
    assert_allclose([events(f_pbh) for f_pbh in ends], expected, rtol=0.01)
    assert events(np.sqrt(ends[0] * ends[1])) > 3 and events(np.sqrt(ends[1] * ends[2])) < 1


def test_the_data_are_blamed_only_when_they_are_the_cause():
    spoilt = as_given(RateModel(peaks), light=0.5, share=0.1, breadth=0.1)
    for limit, cause in [
        (spoilt, "light neighbours spoil too many pairs"),
        (RateModel().limit(0.1), "S2 removes too many binaries"),
        (RateModel("power_law", truncate=(50, 90)).limit(1), "truncating leaves no PBHs"),
    ]:
        assert limit.f_pbh.isnull().all()
        assert cause in printed(limit) and "data give no limit" not in printed(limit)
    assert "the data give no limit" in printed(RateModel().limit(300))
    assert "no limit" not in printed(RateModel().limit(30))


def test_heavy_mergers_set_a_limit_though_most_of_the_mass_is_too_light_to_be_seen():
    alone, diluted = (as_given(RateModel(peaks), share=share) for share in (0, 0.9))
    # The intervals are drawn at one f_pbh of the whole, so they differ a little.
    assert_allclose(0.1 * diluted.f_pbh, alone.f_pbh, rtol=0.1)


def test_a_limit_that_only_the_suppression_removes_says_so():
    def flat(**options):
        return as_given(RateModel(np.reciprocal, truncate=(1e-4, 100), **options))

    with pytest.warns(RangeWarning, match="no limit only because neighbours spoil most pairs"):
        limit = flat()
    assert limit.f_pbh.isnull() and "data give no limit" not in printed(limit)
    assert limit.f_pbh_unsuppressed < 0.1 and flat(suppression="none").f_pbh < 0.1


@pytest.mark.parametrize(("name", "mass"), [("lognormal", 1e-4), ("power_law", 1e3)])
def test_a_mass_function_that_no_search_sees_has_no_events(name, mass):
    with pytest.warns(RangeWarning, match="up to 100%"):
        assert RateModel(name, halos=False).expected_events(mass).events.isnull().all()


def test_the_step_at_one_solar_mass_and_the_extrapolation_above_it_are_marked():
    with pytest.warns(RangeWarning) as caught:
        limits = RateModel().limit([0.5, 0.999, 1, 3])
    said = " ".join(str(warning.message) for warning in caught)
    assert "at 0.999 Msun the limit rests on the sub-solar search" in said
    assert "at 1 Msun most of the counted events" in said
    assert limits.extrapolated_share.values.tolist() == [0, 0, 1, 0]
    rows = {words[0]: words for words in map(str.split, printed(limits).splitlines()) if words}
    assert "s" in rows["0.999"][2] and rows["1"][2] == "x" and rows["3"][2][0].isdigit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        RateModel().limit([3, 30])


def test_a_limit_of_an_earlier_release_can_still_be_drawn():
    limits = RateModel().limit([3, 30])
    earlier = LimitCurve.of(limits.drop_vars(["f_pbh_at_other_cut", "island_low"]))
    assert_allclose(earlier.columns["f_pbh"], limits.f_pbh)
