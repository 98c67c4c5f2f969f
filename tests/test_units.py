"""A unit that an argument states is used, or the argument is refused by name."""

import astropy.units as u
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Column, MaskedColumn, QTable
from numpy.testing import assert_allclose
from synthetic import synthetic_cube

from pbhdask import InputError, RateModel, load_study, merger_time
from pbhdask.observe import Detector

FLAT = Detector("flat", np.array([10.0, 1000.0]), np.array([1e-46, 1e-46]))
CARRIERS = {
    "quantity": lambda x: x,
    "column": lambda x: Column(x.value, unit=x.unit),
    "masked column": lambda x: MaskedColumn(x.value, unit=x.unit),
    "table": lambda x: QTable({"x": x})["x"],
    "data array": lambda x: xr.DataArray(x, dims="row"),
    "list": list,
    "series": lambda x: pd.Series(list(x), dtype=object),
}
# What takes the values, the values in our unit, and another unit.
USES = {
    "a": (lambda x: merger_time(x, 0.02), [1e-3, 2e-3] * u.pc, "AU"),
    "pbh_mass": (lambda x: RateModel().rate(0, x), [10, 30] * u.Msun, "kg"),
    "truncate": (lambda x: RateModel("lognormal", truncate=x).rate(), [5, 40] * u.Msun, "g"),
    "events": (lambda x: RateModel().limit(30, events=x).f_pbh, [25, 27] * u.Msun, "Mjup"),
    "frequency": (lambda x: RateModel().background(x), [25, 50] * u.Hz, "kHz"),
    "m1": (lambda x: FLAT.snr(x, 30, 0.1), [10, 30] * u.Msun, "Mearth"),
    "distance": (lambda x: FLAT.snr(30, 30, 0.1, x), [1, 2] * u.Gpc, "Mpc"),
    "psd": (lambda x: Detector("x", [10, 1e3], x).range_mpc(), [1e-46, 1e-46] / u.Hz, "1/kHz"),
    "band": (lambda x: Detector("x", [10, 1e3], [1, 1], band=x).band, [20, 99] * u.Hz, "kHz"),
    "f_pbh": (lambda x: RateModel().rate(f_pbh=x), [1e-3, 0.1] * u.one, "%"),
}


@pytest.mark.parametrize("name", USES)
def test_every_way_of_carrying_a_unit_is_honoured(name):
    use, values, other = USES[name]
    expected = use(values.value)
    for carrier, carry in CARRIERS.items():
        assert_allclose(use(carry(values.to(other))), expected, rtol=1e-5, err_msg=carrier)
        with pytest.raises(InputError, match=f"{name}.* not in K"):
            use(carry(values.value * u.K))


def test_a_column_of_200_au_merges_in_21_gyr():
    assert_allclose(merger_time(Column([200.0], unit="AU"), 0.02), 2.1e4, rtol=0.03)


def test_a_label_of_another_unit_is_refused_since_arithmetic_keeps_it():
    labelled = xr.DataArray([200.0], attrs={"units": "AU"})
    with pytest.raises(InputError, match="a must be in pc, but its attribute `units` says AU"):
        merger_time(labelled, 0.02)
    masses = synthetic_cube().pbh_mass
    assert_allclose(RateModel().rate(0, masses), RateModel().rate(0, masses.values))
    assert RateModel().rate(0, masses.assign_attrs(units="solMass")).shape == (2,)


def test_a_masked_value_is_refused():
    with pytest.raises(InputError, match="a has masked values"):
        merger_time(MaskedColumn([1.0, 2.0], mask=[False, True], unit="pc"), 0.02)


def test_a_study_refuses_a_unit_in_a_data_array():
    with pytest.raises(InputError, match="plain numbers"):
        load_study({"pbh": {"masses": xr.DataArray([30.0] * u.kg)}})


def test_a_population_model_takes_masses_in_their_unit():
    population = RateModel("lognormal").population_model()
    samples, truth = (
        {"mass_ratio": 0.8, "redshift": 0.3},
        {"pbh_mass": 30, "width": 0.6, "f_pbh": 1e-3},
    )
    in_kg = population(samples | {"mass_1": (35 * u.Msun).to("kg")}, **truth)
    assert_allclose(in_kg, population(samples | {"mass_1": 35}, **truth), rtol=1e-5)


@pytest.mark.parametrize(
    "call",
    [
        lambda x, y: RateModel().rate(x, y),
        lambda x, y: RateModel("power_law").rate(slope=x, span=y),
        lambda x, y: merger_time(1e-3, 0.02, x, y),
        lambda x, y: FLAT.snr(x, y, 0.1),
    ],
)
def test_data_arrays_are_never_paired_across_dimensions(call):
    x, y = (xr.DataArray([1.0, 2, 3], coords={dim: [0, 1, 2]}) for dim in "xy")
    for other in (y, x[::-1]):
        with pytest.raises(InputError, match="different dimensions or coordinates"):
            call(x, other)
    assert_allclose(call(*xr.broadcast(x, y)), call(x.values[:, None], y.values))
    assert_allclose(call(x, 2 * x), call(x.values, 2 * x.values))


@pytest.mark.parametrize("key", ["units", "unit", "Units"])
@pytest.mark.parametrize("kind", [xr.DataArray, pd.Series])
def test_a_label_counts_on_anything_and_under_any_spelling(kind, key):
    labelled = kind([200.0])
    labelled.attrs[key] = "AU"
    with pytest.raises(InputError, match=f"its attribute `{key}` says AU"):
        merger_time(labelled, 0.02)


def test_a_label_of_our_unit_may_be_in_words():
    masses = xr.DataArray([30.0], attrs={"units": "solar masses"})
    f_pbh = xr.DataArray([0.01], attrs={"units": "dimensionless"})
    assert RateModel().rate(0, masses, f_pbh) == RateModel().rate(0, 30, 0.01)
    assert load_study("quick", {"pbh.f_pbh": xr.DataArray(0.1, attrs={"units": ""})})


def test_what_is_computed_from_a_cubes_masses_works_but_warns_of_its_label():
    a = xr.DataArray([1e-3], attrs={"units": "Msun"})
    with pytest.warns(UserWarning, match="a is taken in pc.* says Msun"):
        assert merger_time(a, 0.02) == merger_time(1e-3, 0.02)


def test_an_axis_of_one_value_pairs_with_any_other():
    cube = synthetic_cube()
    redshift, mass = cube.redshift[:2], cube.pbh_mass[:1]
    assert_allclose(RateModel().rate(redshift, mass), RateModel().rate(redshift.data, mass.data))


def test_a_dataset_of_hdf5_and_a_column_of_a_labelled_frame_are_arguments(tmp_path):
    expected = merger_time([1e-3], 0.02)
    with h5py.File(tmp_path / "orbits.h5", "w") as file:
        file["a"] = [1e-3]
        file["a"].attrs["units"] = np.bytes_("pc")
        assert merger_time(file["a"], 0.02) == expected
    frame = pd.DataFrame({"a": [1e-3], "b": [200.0]})
    frame.attrs["units"] = {"a": "pc", "b": "AU"}
    assert merger_time(frame.a, 0.02) == expected
    with pytest.raises(InputError, match="says AU"):
        merger_time(frame.b, 0.02)
