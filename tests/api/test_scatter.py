import numpy as np
import pytest
import xarray as xr
from astropy import constants, units

import pbhdask
from pbhdask.kernels.kicks import three_body

HARD = {"a": 1e-3, "j": 0.5, "speed": 5.0, "impact": 5e-3}


def test_fast_perturbers_ionize_as_the_impulse_approximation_says():
    """The cross-section tends to (40/9) pi a^2/v^2 (Hut & Bahcall 1983), from below."""
    a, v, reach, count = 2e-3, 12, 1.3, 200_000
    critical = np.sqrt(1.5 * constants.G * 30 * units.Msun / (a * units.pc))
    j, impact = np.sqrt(np.random.default_rng(1).random((2, count)))
    result = pbhdask.scatter(a, j, speed=v * critical, impact=reach * a * impact)
    ionized = result.outcome == "ionized"
    assert 0.88 < reach**2 * ionized.mean() * v * v / (40 / 9) < 1
    for name in ("a", "j", "m1", "m2"):
        assert (result[name].isnull() == ionized).all()
    assert result.a.median() == pytest.approx(a, rel=0.02)


def test_arguments_broadcast_and_are_kept():
    result = pbhdask.scatter([[1e-3], [2e-3]], 0.5, 10, 20, [5, 6, 7], speed=300, impact=0.1)
    assert result.outcome.shape == (2, 3) and result.attrs["unfinished"] == 0
    assert (result.outcome == "flyby").all() and (result.m1 == 10).all() and (result.m2 == 20).all()
    np.testing.assert_allclose(result.a, [[1e-3] * 3, [2e-3] * 3], rtol=1e-4)
    np.testing.assert_array_equal(result.initial_m3, [[5, 6, 7]] * 2)
    assert pbhdask.scatter(**HARD).outcome.shape == ()
    assert pbhdask.scatter(**HARD | {"j": []}).sizes == {"encounter": 0}


def test_the_seed_alone_decides_and_more_encounters_leave_the_first_ones_alone(tmp_path):
    few, more, other = (
        pbhdask.scatter(**HARD | {"j": np.full(count, 0.5)}, seed=seed)
        for count, seed in ((5, 0), (20, 0), (5, 1))
    )
    xr.testing.assert_identical(few, more.isel(encounter=slice(5)))
    assert not np.any(few.j.values == other.j.values)
    few.to_netcdf(tmp_path / "few.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "few.nc"), few)


def test_unfinished_encounters_are_counted_and_warned_of(monkeypatch):
    monkeypatch.setattr(three_body, "MOST_STEPS", 100)
    with pytest.warns(RuntimeWarning, match="of 50 encounters had not ended") as caught:
        result = pbhdask.scatter(**HARD | {"j": np.full(50, 0.5)})
    unfinished = result.outcome == "unfinished"
    assert 0 < unfinished.sum() == result.attrs["unfinished"] < 50
    assert str(caught[0].message).startswith(f"{result.attrs['unfinished']} of")
    assert (result.a.isnull() == unfinished).all() and (result.m1.isnull() == unfinished).all()


def test_a_large_energy_error_is_warned_of(monkeypatch):
    monkeypatch.setattr(three_body, "TOLERANCE", 1e-2)
    with pytest.warns(RuntimeWarning, match="energy_error above"):
        pbhdask.scatter(**HARD | {"j": np.full(50, 0.5)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"j": 0}, "j must be from"),
        ({"speed": 0}, "speed must be from"),
        ({"speed": np.nan}, "speed must be from"),
        ({"speed": 1e-4}, "times the binary's orbital speed"),
        ({"speed": 3 * units.kg}, "speed must be .* numbers in km / s, not in kg"),
        ({"impact": -1}, "impact must be from"),
        ({"impact": 5}, "within 300 a"),
        ({"m3": 1e-6}, "masses may differ"),
        ({"seed": 0.5}, "seed must be"),
        ({"a": [1e-3] * 2, "j": [0.5] * 3}, "shapes do not broadcast together"),
        ({"a": np.full((2000, 1), 1e-3), "j": np.ones(2000)}, "at most 2,000,000"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, message):
    with pytest.raises(pbhdask.InputError, match=message):
        pbhdask.scatter(**HARD | change)
