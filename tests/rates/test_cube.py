import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import pbhdask
from pbhdask.cube.variables import VARIABLES
from pbhdask.model import halos, populations, smoothing

WEIGHTED = {"population.sampling": "weighted", "population.horizon": np.inf, "output.mergers": []}


@pytest.fixture(scope="module")
def cube(small_run):
    return pbhdask.open_rates(small_run)


def test_plain_xarray_opens_it_without_warnings(small_run):
    script = (
        "import sys, warnings, xarray, zarr, dask.array; warnings.simplefilter('error');"
        "cube = xarray.open_zarr(sys.argv[1]).load(); assert 'pbhdask' not in sys.modules;"
        "print(cube.rate_by_halo.sel(channel='capture', redshift=0.5, halo_mass=1e6).item())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, small_run / "rates.zarr"])
    assert float(printed) > 0
    assert (small_run / "overview.png").read_bytes().startswith(b"\x89PNG")


def test_variables_follow_the_registry(cube):
    for name, variable in cube.variables.items():
        assert {"units", "long_name"} <= set(variable.attrs), name
    assert all(variable.dims == VARIABLES[name].dims for name, variable in cube.items())
    assert {0, 0.2, 0.5, *range(13), 1000} <= set(cube.redshift.values)
    assert cube.merged_inside.count("shell").values.tolist() == [[2, 5, 10, 10]]


def test_the_stored_study_remakes_the_cube(cube, run):
    assert (cube.attrs["format_version"], cube.attrs["seed"]) == (2, 1)
    assert json.loads(cube.attrs["versions"])["numpy"] == np.__version__
    xr.testing.assert_identical(run(study=json.loads(cube.attrs["study"])), cube)


def test_parts_add_up(cube):
    xr.testing.assert_allclose(cube.rate.sum("channel"), cube.rate_total)
    in_halos = cube.drop_sel(channel="unperturbed")
    xr.testing.assert_allclose(in_halos.rate_by_halo.sum("halo_mass"), in_halos.rate)
    fates = cube.merged_inside + cube.merged_outside + cube.ionized + cube.survived
    assert abs(fates / cube.within_horizon - 1).max() < 1e-12
    assert cube.ionized.max() > 0


@pytest.mark.parametrize("overrides", [{}, WEIGHTED | {"population.size": 5000}])
def test_without_encounters_the_conserved_total_is_the_isolated_rate(run, overrides):
    cube = run(overrides | {"encounters.enabled": False, "rates.accounting": "conserved"})
    early = cube.rate.drop_sel(channel="capture").sum("channel")
    np.testing.assert_allclose(early, cube.rate_isolated, rtol=1e-12)
    assert cube.ionized.max() == cube.rate_total_error.max() == 0


def test_a_halos_rate_integrates_to_the_mergers_counted_in_it(run):
    overrides = {"halos.masses": [1e4, 1e6], "population.size": 2e6, "population.sampling": "plain"}
    cube = run(WEIGHTED | overrides).sel(pbh_mass=30, redshift=slice(0, 12))
    rate = cube.accounted_per_halo.sel(accounting="conserved")
    mergers = -1e6 * np.trapezoid(rate * cube.age, np.log(cube.age))
    dark_share = 0.26069 / 0.30966
    binaries = dark_share * 0.5 * cube.shell_mass.sel(redshift=0) / 60
    np.testing.assert_allclose(mergers, (binaries * cube.merged_inside).sum("shell"), rtol=0.015)
    # An independent run found about three times the isolated rate late in the lightest halo.
    assert 2 < cube.enhancement.sel(halo_mass=1e4, redshift=0) < 4


@pytest.mark.parametrize(
    "overrides", [{"population.size": 100_000}, WEIGHTED | {"population.size": 16_384}]
)
def test_the_quoted_error_is_the_scatter_between_seeds(run, overrides, monkeypatch):
    monkeypatch.setattr("pbhdask.api.runner._save_overview", lambda *_: None)
    small = {"halos.masses": [1e4, 1e7], "halos.shells": 2, "output.mergers": []}
    cubes = xr.concat(
        [
            run(overrides | small | {"seed": seed})[["rate_total", "rate_total_error"]]
            for seed in range(12)
        ],
        "seed",
    )
    cubes = cubes.sel(redshift=[0, 0.5, 1, 2, 3, 5, 7, 10])
    ratio2 = cubes.rate_total.var("seed", ddof=1) / (cubes.rate_total_error**2).mean("seed")
    assert 0.75 < np.sqrt(ratio2.mean()) < 1.3


@pytest.mark.parametrize("sampling", ["plain", "weighted"])
def test_sampling_goes_on_until_the_target_error(run, sampling):
    overrides = {
        "population.sampling": sampling,
        "population.size": 5_000_000,
        "output.mergers": [],
    }
    cube = run(overrides | {"population.target_error": 1e-3})
    assert 2e-4 < (cube.rate_total_error / cube.rate_total).max() <= 1e-3
    spread = cube.binaries_sampled.max() / cube.binaries_sampled.min()
    assert spread >= 4 if sampling == "weighted" else spread == 1


def test_blocks_change_only_the_rounding(cube, run, monkeypatch):
    monkeypatch.setattr(populations, "_MOST_BLOCK_CHUNKS", 1)
    xr.testing.assert_allclose(run(), cube, rtol=1e-9)


def test_halving_the_steps_of_the_environment_changes_nothing(cube, run, monkeypatch):
    times = halos.table_times
    monkeypatch.setattr(halos, "table_times", lambda start, end: times(start, end, 1024))
    np.testing.assert_allclose(run().rate_total, cube.rate_total, rtol=2e-4)


def test_a_finer_spline_stays_within_the_error(run, monkeypatch, tmp_path):
    overrides = WEIGHTED | {"population.size": 300_000}
    coarse = run(overrides, out=tmp_path)
    monkeypatch.setattr(smoothing, "SPLINE_INTERVALS", 2 * smoothing.SPLINE_INTERVALS)
    fine = run(overrides, out=tmp_path)
    difference = abs(fine.rate_total - coarse.rate_total).sel(redshift=slice(0, 10))
    assert difference.max() > 0
    assert (difference <= 4 * fine.rate_total_error).all()


def test_a_binary_that_cannot_be_followed_stops_the_run_by_name(run, monkeypatch):
    monkeypatch.setattr(
        "pbhdask.physics.encounters.rate_scale", lambda density, _: density * np.nan
    )
    one_binary = {"population.size": 1000, "halos.masses": [1e4], "halos.shells": 1}
    monkeypatch.setattr("pbhdask.kernels.drift.evolver.Drift.seconds", lambda *_: 1e-7)
    with pytest.raises(pbhdask.RunError, match=r"binary \d+ \(a = .* could not be followed"):
        run(one_binary)
