"""The kicks model through `evolve`, `trace`, `run` and `plan`."""

import json

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import pbhdask
from pbhdask.cli.main import app
from pbhdask.kernels.kicks import pool
from pbhdask.model.ensemble import Ensemble
from pbhdask.rates import allocation, assembly

SMALL = {"halos.masses": [1e9], "halos.shells": 2, "population.target_error": 0.02}
TRACED = {"halo_mass": 1e6, "shell": 8, "study": "scattering"}


def kicked(count, a, j, *masses, **medium):
    return pbhdask.evolve(
        np.full(count, a), j, *masses, model="kicks", **{"duration": 13e3} | medium
    )


@pytest.mark.parametrize(
    ("count", "orbit", "medium", "merged", "ionized", "median_j"),
    [
        (3000, (5e-4, 0.027), (1, 2), 0.445, 0, 0.137),
        (2000, (1e-3, 0.018), (10, 10), 0.361, 0.195, 0.518),
        (6000, (0.014, 0.004), (0.003, 5), 0.521, 0.001, 0.0125),
    ],
)
def test_fates_are_those_of_a_separate_code(count, orbit, medium, merged, ionized, median_j):
    ends = kicked(count, *orbit, density=medium[0], dispersion=medium[1])
    for fate, share in (("merged", merged), ("ionized", ionized)):
        error = np.hypot(np.sqrt(share * (1 - share) / count), 0.004)
        assert (ends.fate == fate).mean() == pytest.approx(share, abs=3 * error)
    assert ends.j.median() == pytest.approx(median_j, rel=0.12)
    assert (ends.t_merge.notnull() == (ends.fate == "merged")).all()


def test_with_no_perturbers_it_only_radiates():
    given = {"a": 1e-3, "j": [0.01, 0.02, 0.5], "density": 0, "dispersion": 3, "duration": 13e3}
    ends, drifted = pbhdask.evolve(**given, model="kicks"), pbhdask.evolve(**given)
    assert ends.fate.values.tolist() == ["merged", "survived", "survived"]
    xr.testing.assert_allclose(ends[list(drifted)], drifted, rtol=1e-4)


def test_a_heavy_perturber_takes_the_place_of_the_lighter_member():
    ends = kicked(150, 3e-3, 0.5, 5, 30, 60, density=0.1, dispersion=0.5)
    swapped, kept = (
        ends.where(ends.exchanged == x).dropna("binary", subset=["m1"]) for x in (1, 0)
    )
    assert min(len(swapped.m1), len(kept.m1)) > 20
    assert (kept.m1 == 30).all() and (kept.m2 == 5).all()
    assert (swapped.m1 == 60).all() and (swapped.m2 == 5).mean() < 0.25


def test_the_seed_and_the_place_decide_a_history():
    medium = {"density": 0.003, "dispersion": 50}
    many, few, other = (
        kicked(n, 0.014, 0.01, **medium, seed=s) for n, s in ((40, 1), (9, 1), (9, 2))
    )
    xr.testing.assert_identical(many.isel(binary=slice(9)), few)
    assert not few.j.equals(other.j) and kicked(0, 0.01, 0.5, **medium).sizes == {"binary": 0}


def test_evolve_stops_in_a_medium_that_it_cannot_follow(monkeypatch):
    monkeypatch.setattr("pbhdask.api.kicked._MOST_WORK", 10_000)
    with pytest.raises(pbhdask.RunError, match=r"a = 0\.01 pc .* within 10,000 kicks"):
        kicked(100_000, 0.01, 0.5, density=1e4, dispersion=1e4)


def test_evolve_names_what_it_cannot_use():
    medium = {"density": 0, "dispersion": 1, "duration": 1}
    with pytest.raises(pbhdask.InputError, match="model is drift or kicks, not 'kick'"):
        pbhdask.evolve(1, 1, **medium, model="kick")
    with pytest.warns(UserWarning, match='growth = "taper" has no effect'):
        pbhdask.evolve(1, 1, **medium, model="kicks", growth="taper")


def test_a_trace_radiates_between_its_jumps():
    tracks = [pbhdask.trace(1e-3, 0.017, entry_redshift=4, seed=s, **TRACED) for s in range(12)]
    assert {track.fate.item() for track in tracks} == {"merged", "survived"}
    for track in tracks:
        time, left = track.time.values, pbhdask.merger_time(track.a, track.j)
        jumps = np.diff(time) < 1e-9
        assert (time[1:][jumps] > track.t_entry.item()).all()
        np.testing.assert_allclose(np.diff(time + left)[~jumps] / left[1:][~jumps], 0, atol=1e-5)
        assert track.fate != "merged" or track.t_merge == pytest.approx(time[-1] + left[-1])
    assert len({track.a.values[-1] for track in tracks}) > 6


def test_without_encounters_a_run_gives_the_isolated_rate(run):
    cube = run(SMALL | {"encounters.enabled": False}, study="scattering")
    early = cube.rate.sel(channel=["unperturbed", "binary_single"]).sum("channel")
    np.testing.assert_allclose(early, cube.rate_isolated, rtol=1e-6)
    assert not cube.rate_total_error.any() and not cube.ionized.any()


def test_a_run_of_many_masses_accounts_for_every_binary(run, monkeypatch):
    monkeypatch.setattr(assembly, "_LEAST_FOLLOWED", 0)  # Withhold no fate, however rough.
    cube = run(SMALL | {"pbh.mass_function": "lognormal"}, study="scattering").squeeze("pbh_mass")
    fates = cube.merged_inside + cube.merged_outside + cube.ionized + cube.survived
    np.testing.assert_allclose(fates, cube.within_horizon.item(), rtol=1e-6)
    assert cube.within_horizon + cube.merged_early == pytest.approx(1, abs=1e-3)
    assert (cube.ionized > 0).all() and (cube.binaries_sampled.diff("shell") > 0).all()
    counts = json.loads(cube.attrs["encounter_counts"])
    assert counts["unfinished_encounters"] < 0.01 * counts["integrated_encounters"]
    assert (cube.exchange_share.sel(redshift=slice(0, 12)) < 0.05).all()


@pytest.mark.parametrize(
    ("key", "value"),
    [("encounters.growth", "taper"), ("encounters.ionize", False), ("population.horizon", 5)],
)
def test_keys_of_the_drift_model_are_warned_of(key, value):
    with pytest.warns(UserWarning, match=f'{key} = .* no effect with encounters.model = "k'):
        pbhdask.load_study("scattering", {key: value})


def test_a_table_of_growth_is_refused(tmp_path):
    physics = pbhdask.Physics(growth_table=[(0.5, 0.1, 0.1, -1.0, 0.0)])
    with pytest.raises(pbhdask.InputError, match="growth_table belongs to"):
        pbhdask.run("scattering", tmp_path / "run", physics=physics)


def test_plan_warns_of_a_study_that_would_take_days():
    settings = ["--set", "encounters.model=kicks", "--set", "population.size=1e8"]
    costly, usual = (
        CliRunner().invoke(app, ["plan", *x]).output for x in (settings, ["scattering"])
    )
    assert 'core-hours: to shorten it, set population.sampling = "weighted"' in costly
    assert "core-hours" in usual and "to shorten it" not in usual


def test_one_noisy_shell_gets_more_rows_without_dragging_the_others_along():
    study = pbhdask.load_study("scattering", SMALL | {"halos.shells": 8})
    (population,) = Ensemble(study, pbhdask.Physics()).populations
    sizes, parts = allocation.first_sizes(population, study.population), np.full((8, 3), 0.05)
    parts[0, 1] = 3.0
    assert allocation._more_by_mass(population, sizes, parts) == [16 * sizes[0], *sizes[1:]]
    assert allocation._more_by_mass(population, sizes, np.full((8, 3), 0.2))[-1] > sizes[-1]


def test_a_resumed_run_gives_the_same_cube(run, tmp_path):
    first = run(SMALL, study="scattering", out=tmp_path)
    for piece in sorted(tmp_path.glob("tallies/*/halo-*/*.npz"))[::2]:
        piece.unlink()
    xr.testing.assert_equal(run(SMALL, study="scattering", out=tmp_path), first)


def test_imported_binaries_merge_beyond_any_horizon(run, tmp_path):
    """Alone, these would take a thousand ages of the universe."""
    table = tmp_path / "binaries.csv"
    table.write_text("a [pc],j,m1 [Msun],m2 [Msun]\n" + "0.014,0.012,40,20\n" * 2000)
    pbhdask.import_population(table, tmp_path / "binaries.zarr")
    keys = {"encounters.model": "kicks", "population.source": str(tmp_path / "binaries.zarr")}
    keys |= {"halos.masses": [1e12], "halos.shells": 1, "output.mergers": [1e12]}
    cube = run(keys, study="paper", out=tmp_path / "run")
    mergers = pbhdask.open_mergers(tmp_path / "run")
    assert cube.merged_alone == 0 and cube.merged_inside > 1e-3
    assert mergers.weight.sum() == pytest.approx(cube.merged_inside.item(), rel=1e-4)
    assert mergers.m1.long_name.startswith("initial")


def test_the_unit_of_imported_weights_does_not_matter(run, tmp_path):
    def cube(weight):
        table, source = tmp_path / f"{weight}.csv", tmp_path / f"{weight}.zarr"
        table.write_text("a [pc],j,weight\n" + f"0.014,0.012,{weight}\n" * 1000)
        pbhdask.import_population(table, source)
        keys = {"encounters.model": "kicks", "population.source": str(source)}
        keys |= {"halos.masses": [1e12], "halos.shells": 1, "output.mergers": []}
        return run(keys, study="paper")[["merged_inside", "rate_total"]]

    xr.testing.assert_allclose(cube(2.0**-20), cube(1))


def test_fates_that_rest_on_a_few_histories_are_withheld(run):
    """The centre's share of ionized binaries would be anything from 0 to 1, by the seed."""
    study = {"population": {"sampling": "weighted", "size": 4096}, "encounters": {"model": "kicks"}}
    cube = run({"halos.masses": [1e9], "halos.shells": 4}, study=study).squeeze()
    centre, edge = cube.sel(shell=1), cube.sel(shell=4)
    assert centre.ionized.isnull() and centre.survived.isnull() and centre.merged_inside > 0
    assert edge.ionized < 0.01 < edge.survived
    for name in ("merged_inside", "ionized", "survived", "exchange_share"):
        assert "no error" in cube[name].comment


def test_a_trace_tells_of_an_exchange():
    tracks = [
        pbhdask.trace(3e-3, 0.5, 5, 30, 60, seed=s, **TRACED | {"shell": 5}) for s in range(8)
    ]
    assert {track.exchanged.item() for track in tracks} == {True, False}
    for track in tracks:
        heavier = np.nan if track.fate == "ionized" else 60 if track.exchanged else 30
        np.testing.assert_equal([track.m1.item(), track.final_m1.item()], [30, heavier])


def test_evolve_warns_when_many_encounters_are_unfinished(monkeypatch):
    monkeypatch.setattr(pool, "_MOST_STEPS", 100)
    with pytest.warns(RuntimeWarning, match="encounters of these 40 binaries did not finish"):
        kicked(40, 1e-3, 0.5, density=1, dispersion=1)
