import numpy as np
import pytest

from pbhdask.inference.limit_curve import COLUMNS, LimitCurve
from pbhdask.inference.verdict import judge, with_bounds

ISLAND = {"f_pbh_without_island": 1e-3, "island_low": 0.01, "island_high": 0.1}
OTHERS = ("f_pbh_without_s2", "f_pbh_at_other_cut", "f_pbh_at_lower_rate")


def verdict(f_pbh, limit, **values):
    values = dict.fromkeys(("f_pbh", *OTHERS), limit) | values
    columns = {name: np.array([0.5, values.get(name, np.nan)]) for name in COLUMNS}
    return judge(LimitCurve(np.ones(2), columns, {"other_neighbour_cut": 0.1}), 1, f_pbh)


def test_each_range_about_an_island():
    found = [verdict(f_pbh, 0.1, **ISLAND) for f_pbh in (1e-4, 3e-3, 0.03, 0.3)]
    assert [x.word for x in found] == ["allowed", "excluded"] * 2
    assert not any(x.doubts for x in found)
    assert verdict(3e-3, np.nan, **ISLAND | {"island_high": 1}).word == "excluded"
    assert verdict(0.2, 0.5, **ISLAND).word == "untested"


@pytest.mark.parametrize(
    ("limit", "other", "word", "doubt"),
    [
        (0.1, {"f_pbh_without_s2": 1e-3}, "allowed", "without S2 it is excluded"),
        (np.nan, {"f_pbh_without_s2": 1e-3}, "untested", "without S2 it is excluded"),
        (np.nan, {"f_pbh_unsuppressed": 1e-3}, "untested", "no suppression it is excluded"),
        (1e-3, {"f_pbh_at_other_cut": np.nan}, "excluded", "cut of 0.1 it is not"),
        (9e-3, {"f_pbh_at_lower_rate": 0.02}, "excluded", "10% lower it is not"),
        (0.1, {"untrusted_share": 0.9}, "allowed", "90% of the predicted events"),
    ],
)
def test_a_choice_that_would_reverse_it_is_named(limit, other, word, doubt):
    found = verdict(0.01, limit, **other)
    assert found.word == word and len(found.doubts) == 1 and doubt in str(found)


def test_other_bounds_can_exclude_or_test_but_never_acquit():
    untested, excluded = verdict(0.01, np.nan), verdict(0.01, 1e-3)
    assert with_bounds(untested, {"A": np.nan}, 0.01) == untested
    assert with_bounds(excluded, {"A": 0.1}, 0.01) == excluded
    found = with_bounds(untested, {"A": 0.1, "B": 1e-3}, 0.01)
    assert found.word == "excluded" and "bound B (1.00e-03)" in found.reason
    found = with_bounds(untested, {"A": 0.1}, 0.01, {"A": 1e-3})
    assert found.word == "allowed" and "A would exclude it" in str(found)
