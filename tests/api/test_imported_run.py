import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
from formed_binaries import DARK_MATTER, LIGHT, TINY, G, age, assert_finite
from typer.testing import CliRunner

import pbhdask
from pbhdask import InputError, RangeWarning, RunError
from pbhdask.api.runner import checked_ensemble
from pbhdask.cli.main import app
from pbhdask.model.isolated import from_sample
from pbhdask.model.isolated_sums import sum_chunk
from pbhdask.model.populations import make_populations

HALOS = {"halos": TINY["halos"]}
HEADINGS = {"a": "a [pc]", "m1": "m1 [Msun]", "m2": "m2 [Msun]"}


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def circular(lifetime, m1=30.0, m2=30.0):
    """The radius of the circular orbit that lasts this many Myr."""
    return (256 / 5 * G**3 * m1 * m2 * (m1 + m2) / LIGHT**5 * lifetime) ** 0.25


@pytest.fixture
def imported(tmp_path):
    def imported(columns, **options):
        table = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, columns.values())))
        header = ",".join(HEADINGS.get(name, name) for name in columns)
        np.savetxt(tmp_path / "table.csv", table, "%.17g", ",", header=header)
        pbhdask.import_population(tmp_path / "table.csv", tmp_path / "own.zarr", **options)
        return {"population.source": tmp_path / "own.zarr"}

    return imported


@pytest.mark.parametrize(
    ("pbh", "sampling"),
    [
        ({}, "plain"),
        ({"mass_function": "lognormal"}, "weighted"),
        ({"abundance": "formation", "f_pbh": 0.01, "suppression": "s1"}, "plain"),
    ],
    ids=["paper", "weighted lognormal", "formation"],
)
def test_exported_and_imported_binaries_give_the_same_rates(run, tmp_path, pbh, sampling):
    population = {"size": 2**17 if sampling == "plain" else 2**18, "sampling": sampling}
    ours = run({"pbh": pbh, "population": population}, HALOS, tmp_path / "run")
    said = command("export", tmp_path / "run", "--format=population", "--out", tmp_path / "p.csv")
    flags = said.partition("import with")[2].split()
    command("import", tmp_path / "p.csv", "--out", tmp_path / "p.zarr", *flags)
    pbh = pbh | {"mass_function": "monochromatic"}
    again = run({"pbh": pbh, "population.source": tmp_path / "p.zarr"}, HALOS)

    assert_finite(again)
    assert again.mean_mass.item() == pytest.approx(ours.mean_mass.item())
    assert again.merged_alone.item() == pytest.approx(ours.merged_alone.item(), rel=0.01)
    for name in ("rate_isolated", "rate_total"):
        error = np.hypot(again[f"{name}_error"], ours[f"{name}_error"])
        assert (abs(again[name] - ours[name]) < 3.5 * error).all()
        assert (error / ours[name]).sel(redshift=0) < 0.06
    if "chirp_mass" in ours.coords:
        means = [
            np.log(x.chirp_mass).weighted(x.rate_by_chirp_mass.sel(redshift=0)).mean().item()
            for x in (ours, again)
        ]
        assert means[0] == pytest.approx(means[1], abs=0.03)


@pytest.mark.parametrize(("given", "warns"), [(None, True), (False, False), (True, False)])
def test_an_unknown_torque_of_fluctuations_is_warned_of(imported, given, warns):
    source = imported({"a": 1.0, "j": 1.0}, fluctuations=given)
    pbh = {"abundance": "formation", "f_pbh": 1e-3, "suppression": "s1"}
    notes = " ".join(checked_ensemble(source | {"pbh": pbh}, None, None).caveats())
    assert ("up to 2.76 times too low" in notes) == warns  # (1 + (5 / 0.85)^2)^(21/74)


@pytest.mark.parametrize(("redshift", "weighted"), [(3400, False), (12, True)])
def test_the_isolated_rate_is_unbiased_and_its_error_is_its_scatter(imported, redshift, weighted):
    """Merger times are even in log, and sorted, as a table from a simulation may be."""
    rows, born, last = 4000, age(redshift), 1e5
    study = pbhdask.load_study(imported({"a": np.ones(rows), "j": 1}, redshift=redshift))
    (population,) = make_populations(study, pbhdask.Physics())
    ages = population.halos.grid.ages
    random, rates, variances = np.random.default_rng(1), [], []
    for _ in range(150):
        place = np.sort(random.random(rows))
        place, weight = (place**2, 2 * place) if weighted else (place, np.ones(rows))
        lifetime = population.sample.born * ((last / population.sample.born) ** place - 1)
        columns = {"a": circular(lifetime), "j": np.ones(rows), "weight": weight}
        sums = {name: x / rows for name, x in sum_chunk(population.sample, 0, columns).items()}
        with warnings.catch_warnings(action="ignore"):
            result = from_sample(population, sums)
        rates.append(result.rate)
        variances.append(32 * result.scatter.var(0, ddof=1))
    exists = population.sample.born <= ages
    rates, variances = np.array(rates), np.array(variances)
    assert population.sample.born == pytest.approx(born, rel=1e-3)
    assert not rates[:, ~exists].any()
    expected = 1 / (ages * np.log(last / born))
    np.testing.assert_allclose(rates.mean(0)[exists], expected[exists], rtol=0.015)
    honesty = rates.std(0)[exists] / np.sqrt(variances.mean(0)[exists])
    assert ((honesty > 0.75) & (honesty < 1.15)).all()


def test_weights_masses_fraction_and_redshift(run, imported):
    """Two kinds of binary, each merging evenly in log time from z = 20 on."""
    born, last = age(20), 1e6
    lifetime = np.repeat(born * ((last / born) ** ((np.arange(5000) + 0.5) / 5000) - 1), 2)
    m1, m2, weight = (np.tile(x, 5000) for x in ([3.0, 30.0], [30.0, 300.0], [3.0, 1.0]))
    columns = {"a": circular(lifetime, m1, m2), "e": 0, "m1": m1, "m2": m2, "weight": weight}
    settings = imported(columns, redshift=20, fraction=0.1)
    cube = run(settings | {"encounters.enabled": False, "output.mergers": [1e4]}, HALOS).squeeze()

    assert_finite(cube)
    mean_mass = (3 * 16.5 + 165) / 4
    assert cube.mean_mass == pytest.approx(mean_mass)
    expected = 0.1 * 0.5 * DARK_MATTER / (2 * mean_mass) / (1e6 * cube.age * np.log(last / born))
    np.testing.assert_allclose(cube.rate_isolated, expected.where(cube.redshift <= 20, 0), 0.01)
    np.testing.assert_allclose(cube.rate_total_conserved, cube.rate_isolated, rtol=1e-3)
    share = (cube.rate_by_masses / cube.rate).sel(redshift=1, channel="binary_single")
    for heavier, lighter, part in ((30, 3, 0.75), (300, 30, 0.25)):
        found = share.sel(mass_1=heavier, mass_2=lighter, method="nearest")
        assert found == pytest.approx(part, abs=0.03)


def test_encounters_act_on_each_mass_apart_and_go_with_the_abundance(run, imported):
    """The light binaries are wide and are broken up. The heavy ones are too tight to notice."""
    lifetime = np.geomspace(1, 1e6, 20_000)
    radial = (circular(lifetime, 3, 3) / 3) ** (4 / 7) * (425 / 768) ** (1 / 7)
    columns = {
        "a": np.r_[np.full_like(lifetime, 3), circular(lifetime)],
        "j": np.r_[radial, np.ones_like(lifetime)],
        "m1": np.repeat([3, 30], len(lifetime)),
    }
    settings = {
        "pbh": {"abundance": "formation", "f_pbh": [0.03, 0.06, 1]},
        "halos": {"masses": [1e4], "shells": 1},
        "encounters.growth": "none",
        "rates.accounting": "conserved",
    }
    cube = run(imported(columns | {"m2": columns["m1"]}, fraction=0.1) | settings, {}).squeeze()
    assert cube.ionized[1] / cube.ionized[0] == pytest.approx(2, rel=0.2)
    today = cube.sel(f_pbh=1, redshift=0)
    by_mass = today.rate_by_masses.sum("mass_2").sel(mass_1=[3, 30], method="nearest")
    inside, outside = (by_mass.sel(channel=name) for name in ("binary_single", "unperturbed"))
    light, heavy = (inside / outside * today.fraction_outside / (1 - today.fraction_outside)).values
    assert heavy == pytest.approx(1, abs=0.01)
    assert light < 0.6


def test_equal_masses_label_the_cube_wherever_they_come_from(run, imported, tmp_path):
    orbits = {"a": circular(np.geomspace(1, 1e9, 3000), 10, 10), "j": 1}
    given = run(imported(orbits | {"m1": 10, "m2": 10 + 2e-15}), HALOS)
    shutil.rmtree(tmp_path / "own.zarr")
    from_study = run(imported(orbits) | {"pbh.masses": 10}, HALOS)
    assert given.pbh_mass.values.tolist() == [10]
    xr.testing.assert_allclose(given, from_study, rtol=1e-6)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_no_merger_at_all_is_zero_within_one_merger(run, imported):
    settings = imported({"a": [0.1, 0.2], "j": 0.9}, fraction=0.5) | {"output.mergers": [1e4]}
    with pytest.warns(RangeWarning, match="few or none of the imported binaries merge"):
        cube = run(settings, HALOS).squeeze()
    assert_finite(cube)
    assert not cube.rate_isolated.any()
    one = 0.25 * 0.5 * DARK_MATTER / 60 / (np.sqrt(2 * np.pi) * 0.25 * 1e6 * cube.age)
    np.testing.assert_allclose(cube.rate_isolated_error, one, rtol=0.02)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("redshift", [12, 1e9])
def test_the_ends_of_every_range_give_a_finite_cube(run, imported, redshift):
    ends = np.meshgrid([1e-40, 1e-6, 1e6], [1e-40, 1e-6, 1], [1e-6, 1e6], [0, 1e-20, 1e20])
    columns = dict(zip(("a", "j", "m1", "weight"), map(np.ravel, ends), strict=True)) | {"m2": 1}
    settings = {"population.horizon": np.inf, "halos.masses": [1e9], "output.mergers": [1e9]}
    with pytest.warns(RangeWarning, match="merge alone by today, and the `paper` accounting"):
        assert_finite(run(imported(columns, redshift=redshift) | settings, HALOS))


def test_a_population_that_is_not_whole_or_not_the_same(run, imported, tmp_path):
    with pytest.raises(InputError, match="not a whole population"):
        run({"population.source": tmp_path}, HALOS)
    orbit = {"a": 1e-3, "j": 0.01, "m1": 1, "m2": 2}
    settings = imported(orbit)
    with pytest.raises(InputError, match=r"gives the masses, so pbh\.masses takes one"):
        run(settings | {"pbh.masses": [1, 2]}, HALOS)
    run(settings, HALOS, tmp_path / "run")
    (tmp_path / "own.zarr/j/c/0").unlink()
    with pytest.raises(RunError, match="import the population again"):
        run(settings, HALOS, tmp_path / "run")
    shutil.rmtree(tmp_path / "own.zarr")
    with pytest.raises(InputError, match=r"holds another study: population\.source"):
        run(imported(orbit, mean_mass=3), HALOS, tmp_path / "run")


def test_a_population_that_was_replaced_is_not_given_for_the_runs(imported, run, tmp_path):
    source = imported({"a": circular(np.linspace(1e3, 2e4, 500)), "j": 1.0})
    run(source, HALOS, tmp_path / "run")
    assert pbhdask.open_population(tmp_path / "run").sizes["binary"] == 500
    shutil.rmtree(source["population.source"])
    imported({"a": circular(np.linspace(1e3, 3e4, 500)), "j": 1.0})
    with pytest.raises(InputError, match="has been replaced"):
        pbhdask.open_population(tmp_path / "run")
