"""`pbhdask validate`: its verdicts, its figures, and what it declines to compare."""

import json
import math

import numpy as np
import pytest
from typer.testing import CliRunner

import pbhdask
from pbhdask.cli.main import app
from pbhdask.validation import published, report
from pbhdask.validation.claims import Claim, Comparison


def rows_of(cube):
    return {row.claim.label: row for section in report.compare(cube) for row in section.rows}


def printed(source):
    result = CliRunner().invoke(app, ["validate", str(source)], catch_exceptions=False)
    assert result.exit_code == 0
    return " ".join(result.stdout.split())


def with_study(cube, overrides):
    return cube.assign_attrs(study=json.dumps(pbhdask.load_study("paper", overrides).model_dump()))


@pytest.fixture(scope="module")
def catalog():
    return pbhdask.open_catalog("paper")


@pytest.fixture(scope="module")
def small(small_run):
    return pbhdask.open_rates(small_run)


@pytest.mark.parametrize(
    ("claim", "ours", "error", "verdict"),
    [
        (Claim("", 1000, ".0f", error=4), 1014, 3, "agrees"),
        (Claim("", 1000, ".0f", error=4), 1016, 3, "close"),
        (Claim("", 1000, ".0f", error=4), 949, 3, "differs"),
        (Claim("", 1000, ".0f", error=4), 1001, 20, "too noisy"),
        (Claim("", 1000, ".0f", error=4), 1100, 20, "differs"),
        (Claim("", -0.8, ".1f", rounding=0.05), -0.84, 0, "agrees"),
        (Claim("", -0.8, ".1f", rounding=0.05), -0.86, 0, "differs"),
        (Claim("", 0.5, ".0%", bound=">"), 0.49, 0, "differs"),
        (Claim("", 0.01, ".0%", bound="<"), 1e-6, 0, "agrees"),
    ],
)
def test_verdicts_follow_the_stated_rule(claim, ours, error, verdict):
    assert Comparison(claim, ours, error).verdict == verdict


def test_counts_are_those_of_the_runs_own_mergers(small, small_run):
    rows, mergers = rows_of(small), pbhdask.open_mergers(small_run)
    scale = 5e6 / 300_000
    in_halo = mergers.halo_mass == 1e6
    inside = int((in_halo & (mergers.shell == 3) & mergers.inside).sum())
    assert rows["1e6 halo, shell 3: inside"].ours == pytest.approx(scale * inside)
    assert rows["1e6 halo, shell 3: inside"].error == pytest.approx(scale * inside**0.5, rel=0.02)
    alone = int((mergers.halo_mass == 0).sum())
    assert rows["merge alone after z = 12"].ours == pytest.approx(scale * alone)

    masses = small.shell_mass.sel(halo_mass=1e6, redshift=0).values[:5]
    weighted = np.bincount(mergers.shell[in_halo])[1:] @ masses / 1e6
    assert rows["1e6 halo, all shells"].ours == pytest.approx(scale * weighted)
    assert rows["1e6 halo, all shells: gain"].ours == pytest.approx(weighted / alone - 1)


def test_a_cube_with_the_published_rate_agrees_and_ours_does_not(catalog):
    logs = np.log1p(published.REDSHIFTS), np.log(published.RATES)
    theirs = np.exp(np.interp(np.log1p(catalog.redshift), *logs)) + 0 * catalog.rate_total
    matching = rows_of(catalog.assign(rate_total=theirs, rate_total_error=0.005 * theirs))
    ours = rows_of(catalog)
    assert {matching[f"z = {z:.2f}"].verdict for z in published.REDSHIFTS} == {"agrees"}
    assert ours["z = 10.06"].verdict == ours["total above isolated, z = 0"].verdict == "differs"


def test_the_slope_comes_from_the_run_if_it_has_the_masses(catalog):
    tilted = catalog.assign(rate_total=catalog.rate_total.sel(pbh_mass=30) * catalog.pbh_mass**-0.8)
    section = report.compare(tilted)[-1]
    assert section.rows[0].ours == pytest.approx(-0.8)
    assert section.rows[0].verdict == "agrees" and not section.note

    borrowed = report.compare(tilted.sel(pbh_mass=[20, 30]))[-1]
    assert "shipped `paper` catalog" in borrowed.note
    # The isolated rate goes as m^(-32/37) for nearly radial orbits (arXiv:1709.06576).
    assert borrowed.rows[0].ours == pytest.approx(-32 / 37, abs=0.02)


def test_abundance_and_accounting_are_converted_and_said_to_be(catalog):
    cube = catalog.sel(pbh_mass=[30])
    other = cube.pbh.with_accounting("conserved").pbh.rescale(f_pbh=[0.01, 0.1], f_binaries=0.2)
    expected, found = rows_of(cube), rows_of(other)
    for label in ("z = 2.02", "total above isolated, z = 0", "unperturbed share, z = 1"):
        assert found[label].ours == pytest.approx(expected[label].ours, rel=2e-3)
    note = report.compare(other)[2].note
    assert all(word in note for word in ("f_pbh from 0.1", "f_binaries from 0.2", "conserved"))


@pytest.mark.parametrize(
    ("key", "value", "still_compared"),
    [
        ("pbh.mass_function", "lognormal", 0),
        ("population.horizon", math.inf, 1),
        ("encounters.growth", "taper", 2),
        ("rates.lightest_halo", 1e5, 3),
        ("seed", 2, 4),
    ],
)
def test_a_setting_bars_only_the_numbers_that_it_changes(catalog, key, value, still_compared):
    rows = rows_of(with_study(catalog, {key: value}))
    labels = ["merged before z = 12", "within the horizon", "1e6 halo, all shells", "z = 2.02"]
    assert not any(rows[label].obstacle for label in labels[:still_compared])
    for label in labels[still_compared:]:
        assert rows[label].verdict == "not compared" and key in rows[label].obstacle


def test_weighted_sampling_gives_rates_but_no_counts_in_halos(catalog):
    rows = rows_of(with_study(catalog, {"population.sampling": "weighted"}))
    count = rows["1e6 halo, all shells"]
    assert "weighted sampling" in count.obstacle and math.isnan(count.ours)
    assert not rows["z = 2.02"].obstacle


def test_custom_physics_is_not_the_papers_setting(catalog):
    rows = rows_of(catalog.assign_attrs(physics='{"accretion": "def grow(): ..."}'))
    assert "physics.accretion" in rows["z = 2.02"].obstacle
    assert not rows["within the horizon"].obstacle


def test_a_missing_mass_or_halo_is_named_and_gives_no_figure(catalog, run):
    row = rows_of(catalog.sel(pbh_mass=[10]))["merge alone after z = 12"]
    assert row.obstacle == "the run has no PBHs of 30 Msun" and math.isnan(row.ours)

    tiny = {"population": {"size": 1000}, "halos": {"masses": [1e6], "shells": 1}}
    rows = rows_of(run(study=tiny))
    assert rows["1e9 halo, all shells"].obstacle == "the run has no halo of 1e9 Msun today"
    assert math.isnan(rows["1e6 halo, shell 3: inside"].ours)
    assert rows["merge alone after z = 12"].verdict == "too noisy"


def test_the_command_names_its_sources_criteria_and_gaps(small_run):
    text = printed(small_run)
    for words in ("unverified third-party copy", "3 sigma", "90,830", "do not span 1e4 to 1e15"):
        assert words in text
    assert "nan" not in text


@pytest.mark.parametrize(
    ("name", "reason"),
    [("converged", "population.horizon = inf"), ("lognormal", "pbh.mass_function = lognormal")],
)
def test_other_catalogs_are_told_apart_from_the_paper(name, reason):
    assert reason in printed(name)


def test_a_folder_without_a_run_is_refused(tmp_path):
    with pytest.raises(pbhdask.PbhdaskError, match=tmp_path.name):
        printed(tmp_path)
