"""Event lists as users bring them."""

import csv
import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gwosc_lists import CUMULATIVE, event_table, save
from numpy.testing import assert_allclose, assert_array_equal

from pbhdask import InputError, RateModel
from pbhdask.inference.event_counts import SHIPPED
from pbhdask.inference.event_list import count_events, read_event_list
from pbhdask.observe.searches import RUNS

MASSES = [1.5, 10, 30, 100]
MODEL = RateModel(halos=False)


def limit(events, **options):
    return MODEL.limit(MASSES, events=events, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16"},
        {"encoding": "utf-8-sig", "quoting": csv.QUOTE_ALL},
        {"float_format": "%.10G", "lineterminator": "\r"},
    ],
)
def test_a_list_saved_by_a_spreadsheet_gives_the_same_limit(tmp_path, options):
    table = event_table().sample(frac=1, random_state=1)
    assert_array_equal(limit(save(table, tmp_path / "e.csv", **options)).f_pbh, limit(None).f_pbh)


def test_a_title_empty_rows_and_capitals_change_nothing(tmp_path):
    header, *rows = save(event_table(), tmp_path / "e.csv").read_text().splitlines()
    empty = "," * header.count(",")
    lines = [f"My events{empty}", empty, header.upper(), *rows[:9], empty, *rows[9:], empty]
    (tmp_path / "e.csv").write_text("\n".join(lines))
    assert_array_equal(limit(tmp_path / "e.csv").f_pbh, limit(None).f_pbh)


def test_each_event_counts_once_and_the_rest_are_accounted_for(tmp_path):
    table = event_table()
    first = table.iloc[[0]].assign(mass_1_source=30.0, mass_2_source=30.0)
    others = [
        first.assign(version=1),
        first.assign(version=1, name="its old name", gps=first.gps + 0.1),
        first.assign(name="early", gps=1126259462.4, far=np.nan),
        first.assign(name="marginal", gps=first.gps + 100, far=1.0),
        first.assign(name="unrated", gps=first.gps + 200, far=np.nan),
        first.assign(name="unweighed", gps=first.gps + 300, mass_2_source=np.nan),
        first.assign(name="withdrawn", gps=first.gps + 400, version=1),
        first.assign(name="withdrawn", gps=first.gps + 400, far=50.0),
    ]
    pd.concat([*others, table]).to_csv(tmp_path / "versions.csv", index=False)
    found = limit(tmp_path / "versions.csv")
    assert_array_equal(found.events, limit(None).events)
    assert found.attrs["data"] == "255 events of O3, O4a, O4b, from versions.csv"
    assert found.attrs["events_left_out"] == (
        "3 older versions; 1 outside O3, O4a, O4b (early); 1 with no false-alarm rate (unrated); "
        "2 with a false-alarm rate of 1 a year or more (marginal, withdrawn); "
        "1 with no masses (unweighed)"
    )


def test_an_older_list_gets_only_the_runs_that_it_covers(tmp_path):
    table = event_table()
    with_one_discovery = table.iloc[: (table.gps < RUNS[0].gps[1]).sum() + 1]
    found = limit(save(with_one_discovery, tmp_path / "e.csv"), primordial="none")
    assert found.attrs["observing_runs"] == "O3"
    assert_allclose(found.f_pbh, limit(None, runs=["o3"], primordial="none").f_pbh)
    assert (found.f_pbh > 1.3 * limit(None, primordial="none").f_pbh).all()


def test_a_short_list_is_used_only_with_a_warning_or_on_the_users_word(tmp_path):
    with pytest.warns(UserWarning, match="101 of the 104 known events of O4b"):
        limit(save(event_table()[:-3], tmp_path / "e.csv"))
    sparse = event_table()[::5]
    with pytest.warns(UserWarning, match="too tight"):
        mock = limit(save(sparse.assign(catalog="mock"), tmp_path / "mock.csv"))
    stated = limit(save(sparse, tmp_path / "e.csv"), runs=["O3", "O4a", "O4b"])
    assert_array_equal(mock.f_pbh, stated.f_pbh)


def test_a_list_of_the_shipped_catalogs_that_lacks_its_last_row_is_refused(tmp_path):
    table = event_table().assign(catalog="GWTC-5.0")
    assert_array_equal(limit(save(table, tmp_path / "e.csv")).f_pbh, limit(None).f_pbh)
    with pytest.raises(InputError, match="103 of the 104 known events of O4b, so it is cut"):
        limit(save(table[:-1], tmp_path / "e.csv"))


def test_the_cumulative_list_is_completed_with_the_marginal_candidate(tmp_path):
    table = event_table().assign(catalog="GWTC-2.1-confident")
    table = table[~np.isclose(table.mass_1_source, 3.433 * 2**0.2)]
    found = MODEL.limit(3.9, events=save(table, tmp_path / "e.csv"))
    assert found.f_pbh == MODEL.limit(3.9).f_pbh
    assert "255 events" in found.attrs["data"] and "GW200105_162426" in found.attrs["data"]


def test_a_named_run_that_the_list_ends_before_is_warned_of(tmp_path):
    table = event_table()
    older = save(table[table.gps < RUNS[0].gps[1]], tmp_path / "e.csv")
    with pytest.warns(UserWarning, match="0 of the 87 known events of O4a.*too tight"):
        limit(older, runs=np.array(["O3", "O4a"]))


@pytest.mark.filterwarnings("ignore:.*too tight")
@pytest.mark.parametrize("runs", [None, ["O4b"]])
def test_the_result_records_that_its_list_was_short(tmp_path, runs):
    found = limit(save(event_table()[:-3], tmp_path / "e.csv"), runs=runs)
    assert "e.csv has 101 of the 104 known events of O4b" in found.attrs["description"]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda table: table[:201], "50 of the 104 known events of O4b, so it is cut"),
        (lambda table: table[:3], "cut or filtered"),
        (lambda table: table[:0], "no events|no rows"),
        (lambda table: table.drop(columns="far"), "no column far"),
        (lambda table: table.assign(far="high"), "'high'"),
        (lambda table: table.assign(far=-5.0), "line 2, .* false-alarm rate of 0 or more"),
        (lambda table: table.assign(mass_1_source=6e31), "a mass from"),
        (lambda table: table.assign(gps=58_600.5), "a GPS time"),
        (lambda table: table.assign(gps=table.gps.round(-7)), "lost digits"),
        (lambda table: pd.concat([table, table]).drop(columns="version"), "more than once"),
    ],
)
def test_a_wrong_list_is_refused_with_its_cause(tmp_path, damage, words):
    with pytest.raises(InputError, match=words):
        limit(save(damage(event_table()), tmp_path / "e.csv"))


def test_a_file_cut_within_a_row_or_of_another_kind_is_refused(tmp_path):
    path = save(event_table(), tmp_path / "e.csv")
    path.write_bytes(path.read_bytes()[:-25])
    with pytest.raises(InputError, match="line 256"):
        limit(path)
    path.write_text("<!DOCTYPE html>\n<html><body>Not found</body></html>\n")
    with pytest.raises(InputError, match=r"e\.csv"):
        limit(path)
    with pytest.raises(InputError, match=r"none\.csv"):
        limit(tmp_path / "none.csv")


def test_the_tool_remakes_the_shipped_counts_from_a_list_that_has_them(tmp_path):
    tool = runpy.run_path(str(Path(__file__).parents[2] / "tools" / "count_events.py"))
    made = tool["counts_by_run"](save(event_table(), tmp_path / "e.csv"), "a test")
    shipped = json.loads(SHIPPED.read_text())
    assert (made["counts"], made["credit"]) == (shipped["counts"], shipped["credit"])


def counted(path):
    return count_events(read_event_list(path), RUNS)


def few_events():
    return event_table()[:4].assign(far=[1e-3, 0.5, 2, 100])


@pytest.mark.parametrize(
    ("key", "heading", "size", "top"),
    [
        ("far", "far [Hz]", 31_557_600, ""),
        ("far", "FAR_HZ", 31_557_600, ""),
        ("far", "far (1/day)", 365.25, ""),
        ("far", "far", 31_557_600, "# The false-alarm rate is in Hz\n"),
        ("far", "far [yr^{-1}]", 1, ""),
        ("far", "far_per_year", 1, ""),
        ("mass_1_source", "mass_1_source [10 Msun]", 10, ""),
        ("gps", "gps [ms]", 1e-3, ""),
    ],
)
def test_a_stated_unit_is_used(tmp_path, key, heading, size, top):
    table = few_events()
    plain = counted(save(table, tmp_path / "plain.csv"))
    table[key] /= size
    (tmp_path / "e.csv").write_text(top + table.rename(columns={key: heading}).to_csv())
    assert len(plain.chirp_masses) == 2
    assert_array_equal(counted(tmp_path / "e.csv").chirp_masses, plain.chirp_masses)


@pytest.mark.parametrize("unit", ["yr", "mhz", "per run"])
def test_a_unit_that_is_no_rate_is_refused_by_name(tmp_path, unit):
    table = few_events().rename(columns={"far": f"far [{unit}]"})
    with pytest.raises(InputError, match=f"unit '{unit}'"):
        counted(save(table, tmp_path / "e.csv"))


@pytest.mark.parametrize("indent", [None, 2])
def test_gwosc_s_json(tmp_path, indent):
    table = event_table().assign(far_unit="yr^-1", mass_1_source_unit="M_sun")
    table.loc[0, ["far", "far_unit"]] = 1e-5, "Hz"
    events = json.loads(table.rename(columns=CUMULATIVE).to_json(orient="index"))
    (tmp_path / "e.json").write_text(json.dumps({"events": events}, indent=indent))
    expected = counted(save(event_table()[1:], tmp_path / "e.csv")).chirp_masses
    assert_array_equal(counted(tmp_path / "e.json").chirp_masses, expected)


def test_a_bound_on_the_false_alarm_rate(tmp_path):
    table = few_events().assign(far=["<1e-5", "\u2264 1e-5", "<1", ">1"])
    assert len(counted(save(table, tmp_path / "e.csv")).chirp_masses) == 3
    for doubtful in ("<2", ">0.1"):
        with pytest.raises(InputError, match="one side of 1 a year"):
            counted(save(table.assign(far=doubtful), tmp_path / "e.csv"))


def test_only_the_collaborations_rows_count(tmp_path):
    ours = event_table()[:3].assign(catalog=["GWTC-2", "O3_Discovery_Papers", "O3_IMBH_marginal"])
    theirs = event_table()[1:5].assign(catalog="IAS-O3a", version=3, mass_1_source=58.0)
    found = counted(save(pd.concat([ours, theirs]), tmp_path / "e.csv"))
    assert_array_equal(found.chirp_masses, counted(save(ours, tmp_path / "o.csv")).chirp_masses)
    assert found.left_out == "4 of catalogs that are not the collaborations' (IAS-O3A)"
