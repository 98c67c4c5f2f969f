import json
import math
import threading
import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr
from astropy import units
from astropy.cosmology import Planck18
from formed_binaries import TINY, assert_finite, lognormal

import pbhdask
from pbhdask import InputError, Physics
from pbhdask.model.populations import make_populations
from pbhdask.physics.encounters import SESANA_TABLE


def own_physics(pace=0.8):
    lock = threading.Lock()  # It cannot be pickled, so no worker can receive these functions.

    def concentration(mass, z):
        with lock:
            return 12 / (1 + z) ** 0.5

    def accretion(mass_today, z):
        z *= -pace  # Our own grid must survive this.
        return mass_today * np.exp(z)

    return Physics(
        mass_function=partial(lognormal, width=0.3),
        concentration=concentration,
        accretion=accretion,
        growth_table=[[0.5, 0.1, 0.1, -1, 0], [0.95, 0.05, 0.1, -1, 0]],
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("own")


@pytest.fixture(scope="module")
def cube(run, folder):
    return run(study=TINY, out=folder, physics=own_physics())


def test_the_functions_shape_the_cube(cube):
    assert_finite(cube)
    assert cube.mean_mass.item() == pytest.approx(30 * np.exp(-(0.3**2) / 2), rel=1e-4)
    z, shells = 2.0, cube.shell_mass.sel(halo_mass=1e9, redshift=2)
    mass, c = 1e9 * np.exp(-0.8 * z), 12 / (1 + z) ** 0.5
    assert shells.sum() == pytest.approx(mass)
    radius = (3 * mass / (800 * np.pi * Planck18.critical_density(z).to_value("Msun/pc3"))) ** (
        1 / 3
    )
    x = c * np.array([np.sqrt(1 + radius) - 1, radius]) / radius
    inner, whole = np.log1p(x) - x / (1 + x)
    assert shells[0] == pytest.approx(mass * inner / whole)
    assert "above e = 0.95" in cube.attrs["caveats"]


@pytest.mark.system
def test_workers_in_other_processes_give_the_same_cube(cube, tmp_path):
    remote = pbhdask.run(
        TINY, tmp_path, physics=own_physics(), workers=1, dashboard="127.0.0.1:0", quiet=True
    )
    xr.testing.assert_equal(remote, cube)


def test_the_provenance_has_the_code_and_its_numbers(cube, folder):
    record = json.loads(pbhdask.open_rates(folder).attrs["physics"])
    assert "return 12 / (1 + z) ** 0.5" in record["concentration"]["source"]
    assert record["accretion"]["numbers"] == {"pace": 0.8}
    assert "def lognormal" in record["mass_function"]["source"]
    assert record["mass_function"]["numbers"] == {"centre": 30, "width": 0.3}
    assert record["growth_table"][1] == [0.95, 0.05, 0.1, -1, 0]


def test_a_folder_is_not_shared_with_other_physics(run, cube, folder):
    for physics in (own_physics(pace=0.9), None):
        with pytest.raises(InputError, match=r"holds another study: physics\.accretion"):
            run(study=TINY, out=folder, physics=physics)


def test_our_own_models_given_back_change_nothing(run):
    cut = {"pbh.truncate": [5, 150]}
    built_in = run(cut | {"pbh.mass_function": "lognormal"}, TINY)
    physics = Physics(mass_function=lognormal, growth_table=SESANA_TABLE)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*truncate")
        xr.testing.assert_allclose(run(cut, TINY, physics=physics), built_in)


def test_a_table_of_zeros_is_no_growth(run):
    zeros = run(study=TINY, physics=Physics(growth_table=[0.9, 0, 1, 0, 0]))
    none = run({"encounters.growth": "none"}, TINY)
    xr.testing.assert_allclose(zeros.rate, none.rate, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("mass_function", lambda m: 1 / 0, "raised ZeroDivisionError"),
        ("mass_function", lambda m: None, "real numbers, not NoneType"),
        ("mass_function", lambda m: np.log(m), r"gives -13.8.* at 1.*e-06 Msun.*pbh\.truncate"),
        ("mass_function", lambda m: m + 1j, "real numbers, not complex"),
        ("mass_function", lambda m: [1, 2], r"returns the shape \(2,\)"),
        ("mass_function", lambda m: 0, "is zero from"),
        ("concentration", lambda m, z: math.log(m), "called with arrays, and raised TypeError"),
        ("concentration", lambda m: 10, "raised TypeError"),
        ("concentration", lambda m, z: np.sqrt(100 - 10 * z), "gives nan at .* Msun and z = 12"),
        ("concentration", lambda m, z: "ten", "real numbers, not str"),
        ("accretion", lambda m, z: m * units.Msun, "not a quantity"),
        ("accretion", lambda m, z: np.exp(-z), "present-day mass at z = 0, but gives 1 for"),
        ("accretion", lambda m, z: m * (1 - z), "gives -"),
        ("accretion", 3, "must be a function"),
        ("growth_table", [[0.5, 1]], "rows of e, A, x0"),
        ("growth_table", SESANA_TABLE[::-1], "e rising"),
        ("growth_table", [0.5, 0.1, 0, -1, 0], "x0"),
        ("growth_table", [0.5, 1e6, 1, -1, 0], "A and C"),
    ],
)
def test_nonsense_is_refused_before_anything_is_written(run, tmp_path, name, function, message):
    with pytest.raises(InputError, match=f"{name.replace('_', '.')} .*{message}") as refusal:
        run(study=TINY, out=tmp_path / "run", physics=Physics(**{name: function}))
    assert "\n" not in str(refusal.value)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("overrides", "physics", "message"),
    [
        ({}, Physics(mass_function=lambda m: m**-1.5), "has not died away at 1e-06 Msun"),
        ({"pbh.truncate": [5, 150]}, Physics(), "truncate has no effect"),
    ],
)
def test_the_ends_of_a_mass_function_are_not_silent(overrides, physics, message):
    with pytest.warns(UserWarning, match=message):
        make_populations(pbhdask.load_study(TINY, overrides), physics)
