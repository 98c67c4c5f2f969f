from pathlib import Path

import numpy as np
import pytest
import reference
from astropy import units
from hypothesis import given, settings
from hypothesis import strategies as st

import pbhdask
from pbhdask.physics import constants, peters


def test_constants_are_astropys():
    ours = [constants.G, constants.C_LIGHT, constants.KM_PER_S]
    np.testing.assert_allclose(ours, [reference.G, reference.C, reference.KM_S], rtol=1e-9)


def test_merger_time_matches_quadrature_from_radial_to_circular():
    momenta = [*np.geomspace(1e-8, 1, 60), 0.99, 0.9999]
    expected = [reference.merger_time(1e-3, j, 36, 29) for j in momenta]
    np.testing.assert_allclose(pbhdask.merger_time(1e-3, momenta, 36, 29), expected, rtol=1e-8)


def test_merger_time_matches_the_stored_table():
    table = Path(__file__).parents[1] / "data" / "merger_times.csv"
    *orbit, expected = np.loadtxt(table, delimiter=",", skiprows=2, unpack=True)
    np.testing.assert_allclose(pbhdask.merger_time(*orbit), expected, rtol=1e-6)


def test_merger_time_converts_quantities():
    a, mass = (1e-3 * units.pc).to("AU"), (10 * units.Msun).to("kg")
    assert pbhdask.merger_time(a, 0.1, mass) == pytest.approx(pbhdask.merger_time(1e-3, 0.1, 10))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1, 0.1), "a must be from"),
        ((1, 1.5), "j must be from"),
        ((1, np.nan), "not nan"),
        ((1 * units.s, 0.1), "a must be .* numbers in pc, not in s"),
        (("wide", 0.1), "a must be a number"),
        (([1, 2], [0.1, 0.2, 0.3]), "do not broadcast together"),
    ],
)
def test_merger_time_names_bad_input(arguments, message):
    with pytest.raises(pbhdask.InputError, match=message):
        pbhdask.merger_time(*arguments)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(log_j=st.floats(-8, -1e-3), log_share=st.floats(-8, 0))
def test_inspiral_keeps_the_invariant_and_leaves_the_time_asked_for(log_j, log_share):
    j, share = 10**log_j, 10**log_share
    after = peters.inspiral(1.0, j, share)
    left = peters.merger_time(*after, 1.0) / peters.merger_time(1.0, j, 1.0)
    assert left == pytest.approx(share, rel=1e-9)
    assert peters.invariant(*after) == pytest.approx(peters.invariant(1.0, j), rel=1e-5)
