"""The options of the budget, against colossus and closed forms, and the tools of docs/paper.md."""

import importlib
import json
import re
from pathlib import Path

import numpy as np
import pytest
from colossus.cosmology import cosmology as colossus
from colossus.halo import concentration
from colossus.lss import mass_function, peaks

import pbhdask
from pbhdask.model.ensemble import Ensemble
from pbhdask.physics import halo_history
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.physics.halo_abundance import HALO_MASS_FUNCTIONS
from pbhdask.study.load import load_study, preset_names
from pbhdask.validation.settings import changed_keys

ROOT = Path(__file__).parents[2]
BASELINE = "systematics/baseline"
OPTIONS = [name for name in preset_names() if name.startswith("systematics/") and name != BASELINE]
MASSES = np.geomspace(1e4, 1e14, 6)
CHEAP = {"population.target_error": 0.5, "halos.masses": [1e4]}


@pytest.fixture(scope="module")
def tool():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "tools")
        yield importlib.import_module


@pytest.fixture(scope="module")
def planck():
    """colossus's own Planck 2018."""
    before = colossus.current_cosmo
    yield colossus.setCosmology("planck18", persistence="")
    colossus.setCurrent(before)


@pytest.fixture(scope="module")
def baseline(run):
    return run(CHEAP, BASELINE).squeeze("pbh_mass")


def caveats(study, overrides=None):
    return Ensemble(load_study(study, overrides), pbhdask.Physics()).caveats()


def test_the_baseline_is_the_papers_model_and_the_budget_has_every_study(tool):
    changed = changed_keys(load_study(BASELINE), load_study("paper"))
    sampling = {"population.sampling", "population.target_error", "halos.masses", "output.mergers"}
    assert set(changed) == sampling
    assert sorted(f"systematics/{name}" for name in tool("account_runs").OPTIONS) == OPTIONS


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.slow
def test_each_study_changes_one_setting_and_that_moves_the_rate(name, run, baseline):
    study = load_study(name)
    assert len(changed_keys(study, load_study(BASELINE)).keys() - {"halos.masses"}) == 1
    assert study.halos.mass_list[0] <= study.rates.lightest_halo
    cube = run(CHEAP, name).squeeze("pbh_mass")
    change = (cube.rate_total / baseline.rate_total - 1).sel(redshift=slice(0, 12))
    assert np.isfinite(change).all() and abs(change).max() > 1e-3
    np.testing.assert_allclose(cube.rate_isolated, baseline.rate_isolated)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("baseline", "Ludlow et al.'s concentration is extrapolated above z = 6"),
        ("baseline", "eccentricity growth is extrapolated above e = 0.9"),
        ("prada", "Prada et al.'s concentration is extrapolated outside"),
        ("correa_eps", "analytic accretion history is extrapolated outside"),
        ("sheth_tormen", "Tormen's mass function is extrapolated outside"),
    ],
)
def test_a_fit_outside_its_range_is_named(name, words):
    assert any(words in note for note in caveats(f"systematics/{name}"))


def test_what_is_within_range_is_not_warned_of():
    heavy = {"halos.masses": [1e9, 1e12], "rates.lightest_halo": 1e9, "encounters.growth": "taper"}
    assert [note[:6] for note in caveats("systematics/correa_eps", heavy)] == ["Ludlow"]
    assert caveats("systematics/lightest_1e3") == caveats(BASELINE)


def test_halos_lighter_than_any_track_warn_and_the_cube_keeps_the_warning(run):
    with pytest.warns(pbhdask.RangeWarning) as caught:
        cube = run(CHEAP, "systematics/lightest_1e3")
    assert "extend halos.masses" in cube.attrs["caveats"]
    assert set(json.loads(cube.attrs["caveats"])) <= {str(one.message) for one in caught}


@pytest.mark.parametrize("redshift", [0.0, 2.0, 8.0])
@pytest.mark.parametrize(
    ("ours", "theirs"), [("press_schechter", "press74"), ("sheth_tormen", "sheth99")]
)
def test_mass_functions_agree_with_colossus(planck, ours, theirs, redshift):
    masses = MASSES[peaks.peakHeight(MASSES * planck.h, redshift) < 2.5]
    expected = mass_function.massFunction(masses * planck.h, redshift, model=theirs, q_out="M2dndM")
    found = HALO_MASS_FUNCTIONS[ours].function(masses, redshift, PLANCK18)
    np.testing.assert_allclose(found, expected, rtol=0.03)


@pytest.mark.parametrize("redshift", [0.0, 2.0, 6.0])
def test_ludlows_fit_follows_the_model_that_colossus_solves(planck, redshift):
    masses = MASSES[:-1]
    expected = concentration.concentration(masses * planck.h, "200c", redshift, model="ludlow16")
    found = halo_history.ludlow_concentration(masses, redshift, PLANCK18)
    np.testing.assert_allclose(found, expected, rtol=0.1)


def test_prada_gets_its_units_right_and_leaves_colossus_as_it_was(planck):
    expected = concentration.concentration(MASSES * planck.h, "200c", 1.0, model="prada12")
    np.testing.assert_allclose(
        halo_history.prada_concentration(MASSES, 1.0, PLANCK18), expected, rtol=0.003
    )
    assert colossus.getCurrent() is planck


@pytest.mark.parametrize("mass", [1e8, 1e12])
def test_the_analytic_accretion_history_from_colossus_variance_and_growth(planck, mass):
    """Correa et al., arXiv:1409.5228."""
    logarithm = np.log10(mass)
    q = 4.137 * (1.8837 + 0.0237 * logarithm - 0.0064 * logarithm**2) ** -0.9476
    light, heavy = planck.sigma(peaks.lagrangianR(np.array([mass / q, mass]) * planck.h)) ** 2
    f, z = (light - heavy) ** -0.5, np.array([0.0, 1.0, 4.0])
    alpha = (1.686 * (2 / np.pi) ** 0.5 * planck.growthFactor(0.0, derivative=1) + 1) * f
    found = halo_history.correa_eps_mass(mass, z, None, PLANCK18)
    np.testing.assert_allclose(found, mass * (1 + z) ** alpha * np.exp(-f * z), rtol=0.03)


def test_without_encounters_the_causes_are_accounting_alone(tool, run):
    cube = run(CHEAP | {"encounters.enabled": False}, BASELINE).squeeze("pbh_mass")
    parts = {
        k: x / cube.rate_isolated for k, x in tool("account_tables").excess_by_cause(cube).items()
    }
    baryons = PLANCK18.matter_density / PLANCK18.dark_matter_density - 1
    np.testing.assert_allclose(parts["encounters"], 0, atol=1e-9)
    np.testing.assert_allclose(parts["halo mass"], baryons * (1 - cube.fraction_outside), atol=1e-9)
    np.testing.assert_allclose(1 + sum(parts.values()), cube.rate_total / cube.rate_isolated)


def test_a_bin_labelled_by_its_start_holds_the_mean_that_follows(tool):
    ages = np.array([13_000.0, 3000.0, 500.0])
    means = tool("account").by_bin_start(1 / ages, ages)
    np.testing.assert_allclose(means, [1 / ages[0], *np.log1p(200 / ages[1:]) / 200], rtol=1e-4)


def test_every_table_has_its_place_and_is_rewritten_there(tool):
    account, page = tool("account"), (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"<!-- table: (\w+) -->", page)) == sorted(account.TABLES)
    new = account.with_table(page, "causes", [["a", "b"], ["1", r"\2"]])
    before, _, after = page.partition("<!-- table: causes -->")
    table = "<!-- table: causes -->\n\n| a | b |\n|---|---|\n| 1 | \\2 |\n\n"
    assert new == before + table + after[after.index("<!-- end -->") :]
    with pytest.raises(SystemExit, match="one place for the table causes"):
        account.with_table(before, "causes", [["a"]])
