import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.cosmology import Planck18
from gwosc_lists import event_table, save
from scipy import stats

from pbhdask import InputError
from pbhdask.inference.event_counts import shipped_omissions, shipped_totals
from pbhdask.inference.events import counts_of
from pbhdask.inference.fit import rebuilt
from pbhdask.inference.fit.rebuilt import rebuilt_catalog
from pbhdask.observe.searches import RUNS

KEYS = ["mass_1_source", "mass_2_source", "chirp_mass_source", "luminosity_distance", "chi_eff"]
LEVELS = [0.05, 0.5, 0.95]
NODES = np.geomspace(0.005, 6, 80)
MPC = Planck18.luminosity_distance(NODES).value


def quantities(m1, m2, redshift, chi_eff, *_):
    distance = np.exp(np.interp(np.log(redshift), np.log(NODES), np.log(MPC)))
    return np.array([m1, m2, (m1 * m2) ** 0.6 / (m1 + m2) ** 0.2, distance, chi_eff])


def posterior(chirp_mass, ratio, redshift):
    """Of another form than the rebuilt ones: q follows a beta law, and heavy goes with equal."""
    rng, size = np.random.default_rng(0), 20_000
    q = rng.beta(*ratio, size)
    mass = chirp_mass * rng.lognormal(0, chirp_mass / 400, size) * q ** (chirp_mass / 200)
    m1 = mass * (1 + q) ** 0.2 / q**0.6
    return quantities(m1, q * m1, redshift * rng.gamma(20, 0.05, size), rng.normal(0.1, 0.1, size))


POSTERIORS = [posterior(7, (4, 1.5), 0.1), posterior(45, (3, 1), 0.6), posterior(14, (20, 45), 0.2)]


def listed(posteriors=POSTERIORS):
    rows = []
    for k, samples in enumerate(posteriors):
        row = {"name": f"MS{k}", "gps": RUNS[0].gps[0] + 1234.5 * (k + 1), "far": 1e-3}
        for key, (low, median, high) in zip(KEYS, np.quantile(samples, LEVELS, 1).T, strict=True):
            row |= {key: median, f"{key}_lower": low - median, f"{key}_upper": high - median}
        rows.append(row)
    return pd.DataFrame(rows).round(3)


def worst_miss(samples, points):
    """In units of each 90% interval."""
    found = np.quantile(quantities(*samples), LEVELS, axis=1)
    return np.abs((found - points) / (points[2] - points[0])).max()


@pytest.fixture
def build(tmp_path):
    def catalog(table, runs="O3", **options):
        return rebuilt_catalog(save(table, tmp_path / "events.csv"), runs, **options)

    return catalog


@pytest.fixture(scope="module")
def shipped():
    return rebuilt_catalog(None, None)


def test_the_shipped_events_are_the_counted_ones_inside_the_window(shipped):
    assert len(shipped.names) == 248 == sum(shipped_totals().values()) - 7
    assert shipped.left_out.startswith("7 with a mass outside 3 to 100 Msun (GW190425, GW190814, ")
    assert "GW231123_135430" in shipped.left_out
    m1, m2, redshift, chi_eff, weight = np.array(shipped.samples).transpose(1, 0, 2)
    assert m1.shape == (248, 2048) and shipped.astrophysical_samples == 256
    assert (m1 >= m2).all() and (m2 > 0.02 * m1).all() and (np.abs(chi_eff) < 1).all()
    np.testing.assert_allclose(weight * (1 + redshift) ** 2, 1)


def test_the_only_event_that_lists_omit_is_known_to_be_light():
    """A fit leaves such events out unseen. This one's lighter mass is 1.9 Msun."""
    assert list(shipped_omissions()) == ["GW200105_162426"]


def test_a_shipped_event_has_its_published_intervals(shipped):
    # GW190412 in GWTC-2.1, as gwosc.org lists it.
    median = np.array([27.7, 9.0, 13.3, 720, 0.21])
    offsets = np.array([[-6.0, -1.4, -0.5, -220, -0.13], [0] * 5, [6.0, 2.0, 0.5, 240, 0.12]])
    assert worst_miss(shipped.samples[shipped.names.index("GW190412")], median + offsets) < 0.05


def test_samples_depend_on_the_event_and_the_seed_alone(shipped):
    again, other = (rebuilt_catalog(None, ["o4a"], seed=seed) for seed in (0, 1))
    assert again.runs == ("O4a",) and "GW190425" not in again.left_out
    same = [shipped.samples[shipped.names.index(name)] for name in again.names]
    assert np.array_equal(again.samples, same)
    assert (np.array(other.samples) != same).mean() > 0.99


def test_equal_events_of_other_names_get_other_samples(build):
    first, second = build(listed(POSTERIORS[:1] * 2)).samples
    assert abs(np.corrcoef(first.m1, second.m1)[0, 1]) < 0.9


@pytest.mark.parametrize("rows", [slice(256), slice(1024), slice(1024, None)])
def test_the_first_samples_and_each_half_are_balanced(shipped, rows):
    """Random ones would miss the mean by 1 / sqrt(n) deviations: three times what is allowed."""
    values = np.array(shipped.samples)[:, :4]
    part = values[..., rows]
    errors = (part.mean(axis=2) - values.mean(axis=2)) / values.std(axis=2)
    assert np.sqrt(np.mean(errors**2)) < 0.3 / np.sqrt(part.shape[2])


def test_posteriors_of_another_form_are_recovered(build):
    for samples, truth in zip(build(listed()).samples, POSTERIORS, strict=True):
        assert worst_miss(samples, np.quantile(truth, LEVELS, axis=1)) < 0.08
        assert stats.ks_2samp(samples.m2 / samples.m1, truth[1] / truth[0]).statistic < 0.1


def test_correlations_follow_the_mass_at_the_detector(build):
    light, heavy, _ = (quantities(*samples) for samples in build(listed()).samples)

    def correlation(first, second):
        return stats.spearmanr(first, second).statistic

    # A light pair's chirp gives Mc (1 + z), and its spin trades against q. A heavy one's does not.
    assert correlation(light[2], light[3]) < -0.8 < -0.6 < correlation(heavy[2], heavy[3]) < -0.3
    assert correlation(light[1] / light[0], light[4]) < -0.7
    assert correlation(heavy[1] / heavy[0], heavy[4]) > 0.1


def test_a_missing_spin_is_near_zero_with_a_caution(build):
    catalog = build(listed().assign(chi_eff=np.nan, chi_eff_lower=np.nan, chi_eff_upper=np.nan))
    found = [np.quantile(samples.chi_eff, LEVELS) for samples in catalog.samples[:2]]
    np.testing.assert_allclose(found, [[-0.15, 0, 0.15], [-0.3, 0, 0.3]], atol=0.01)
    assert "3 events have no chi_eff" in catalog.doubt_of_spins


def in_gpc(table, *endings):
    columns = [f"luminosity_distance{ending}" for ending in ("", "_lower", "_upper")]
    table = table.assign(**{column: table[column] / 1e3 for column in columns})
    return table.rename(columns={f"{columns[0]}{e}": f"{columns[0]}{e} [Gpc]" for e in endings})


@pytest.mark.parametrize(
    "change",
    [
        lambda table: in_gpc(table, "", "_lower", "_upper"),
        lambda table: in_gpc(table, ""),
        lambda table: in_gpc(table).assign(luminosity_distance_unit="Gpc"),
        lambda table: table.rename(columns=lambda name: name.translate(str.maketrans("12", "21"))),
        lambda table: table[::-1],
        lambda table: pd.concat([table.assign(version=1, chi_eff=-0.4), table.assign(version=2)]),
    ],
    ids=["all in Gpc", "the median in Gpc", "a column of units", "swapped", "reversed", "versions"],
)
def test_another_way_to_write_a_list_gives_the_same_samples(build, change):
    np.testing.assert_allclose(build(change(listed())).samples, build(listed()).samples, rtol=1e-9)


def test_events_outside_the_window_are_named_and_need_no_intervals(build):
    table = listed()
    table.loc[0, ["mass_2_source", "chirp_mass_source_lower"]] = 2.9, np.nan
    table.loc[1, "mass_1_source"] = 101
    catalog = build(table.assign(name=["MS0", "MS1", ""]))
    assert catalog.names == (f"GPS {table.gps[2]}",) and "(MS0, MS1)" in catalog.left_out


def with_cell(column, value):
    table = listed()
    table.loc[1, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (with_cell("mass_2_source_upper", np.nan), "'MS1': mass_2_source_upper .* is empty"),
        (with_cell("luminosity_distance", np.nan), "'MS1': luminosity_distance must .* is empty"),
        (with_cell("chi_eff", np.nan), "'MS1': chi_eff must be from -1 to 1, and is empty"),
        (with_cell("chi_eff_upper", 1.0), "'MS1': chi_eff_upper must be a positive offset"),
        (with_cell("mass_1_source_lower", 9.0), "'MS1': mass_1_source_lower must be a negative"),
        (with_cell("mass_1_source_lower", -900.0), "'MS1': mass_1_source_lower must be"),
        (with_cell("chirp_mass_source_upper", 0.0), "'MS1': chirp_mass_source_upper must be"),
        (with_cell("chirp_mass_source", 68.0), "'MS1': chirp_mass_source does not agree"),
        (in_gpc(listed()), "'MS0': luminosity_distance must be from 10 to 100000 Mpc"),
        (listed().drop(columns="chi_eff_lower"), "no column chi_eff_lower"),
        (listed().assign(far=2.0), "has 0 confident events of O3"),
    ],
)
def test_a_list_that_cannot_be_fitted_is_refused_and_still_gives_counts(
    build, tmp_path, table, cause
):
    with pytest.raises(InputError, match=cause):
        build(table)
    assert len(counts_of(tmp_path / "events.csv", "O3").chirp_masses) == (table.far < 1).sum()


def test_too_many_events_are_refused(build):
    table = listed().loc[[0] * 2001].assign(name="", gps=RUNS[0].gps[0] + 10.5 * np.arange(2001))
    with pytest.raises(InputError, match=r"has 2001 confident events .* takes 1 to 2000"):
        build(table)


def published():
    """Whole by its numbers of events, though all but three are too light to be fitted."""
    table = event_table().assign(mass_2_source=2.0)
    for column, values in listed().drop(columns=["name", "gps"]).items():
        table.loc[[0, 100, 200], column] = values.to_numpy()
    return table


def test_a_cut_list_is_refused(build):
    with pytest.raises(InputError, match=r"cut or filtered: .* with --runs"):
        build(published()[:220], None, key="--runs")


def test_the_tools_numbers_give_the_catalog_that_its_list_does(build, tmp_path, monkeypatch):
    direct, tools = build(published(), None), Path(__file__).parents[2] / "tools"
    out, credit = tmp_path / "events.json", json.loads(rebuilt.SHIPPED.read_text())["credit"]
    monkeypatch.syspath_prepend(tools)
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path / "events.csv"), "a test", f"--out={out}"])
    runpy.run_path(str(tools / "fit_events.py"), run_name="__main__")
    monkeypatch.setattr(rebuilt, "SHIPPED", out)
    again = rebuilt_catalog(None, None)
    assert again.names == direct.names == ("MS000000", "MS000100", "MS000200")
    assert np.array_equal(again.samples, direct.samples) and again.left_out == direct.left_out
    assert json.loads(out.read_text())["credit"] == credit


def test_a_published_list_that_has_lost_events_is_doubted(build):
    assert not build(listed()).doubt
    assert "known events of O3" in build(listed().assign(catalog="GWTC-2.1-confident")).doubt
