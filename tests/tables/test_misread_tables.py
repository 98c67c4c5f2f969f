"""Tables that could be read as another curve, or in another unit, than their author meant."""

import re

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

from pbhdask.errors import InputError
from pbhdask.inference.event_list import read_event_list
from pbhdask.observe.noise_files import read_noise
from pbhdask.tables.curves import read_two_columns
from pbhdask.tables.mass_function import read_mass_function

MASSES, VALUES = np.array([10.0, 20, 40, 80]), np.array([0, 0.8, 1, 0])
FREQUENCIES = np.geomspace(10, 2000, 30)
ASD = 1e-23 * (1 + (30 / FREQUENCIES) ** 4 + FREQUENCIES / 500)
EVENTS = "name,gps,mass_1_source,mass_2_source,far"
YEAR = 365.25 * 86400


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def saved(path, top, *columns):
    np.savetxt(path, np.transpose(columns), delimiter=",", header=top, comments="")
    return path


def masses(path, top):
    return read_mass_function(saved(path, top, MASSES, VALUES)).masses


def noise(path, top):
    return read_noise(saved(path, top, FREQUENCIES, ASD), "asd", None)[:2]


def far(path, top, more=""):
    path.write_text(f"{top}\nA,1245000000.5,32,28,1e-7{more}\n")
    return read_event_list(path).false_alarm_rate.item() / 1e-7


def chosen(path, top, column):
    curves = [MASSES + k for k in range(top.count(",") + 1)]
    saved(path, top, *curves)
    return read_two_columns(path, {"mass": ["m"], "psi": []}, column=column).columns


@pytest.mark.parametrize(
    ("form", "name"),
    [("ipac", "IPAC"), ("latex", "LaTeX"), ("aastex", "LaTeX")],
)
def test_the_formats_of_journals_are_named(path, form, name):
    Table({"mass": MASSES * u.Mjup, "psi": VALUES}).write(path, format=f"ascii.{form}")
    with pytest.raises(InputError, match=f"is an? .*{name} table"):
        read_mass_function(path)


@pytest.mark.parametrize("unit", [u.Msun, u.Mjup, u.kg, u.Unit("1000 kg")])
def test_a_machine_readable_table_is_read_in_its_unit(path, unit):
    Table({"mass": (MASSES * u.Msun).to(unit), "psi": VALUES}).write(path, format="ascii.mrt")
    assert_allclose(read_mass_function(path).masses, MASSES, rtol=1e-6)
    path.write_text(path.read_text().replace(f" {unit:cds} ", f" [{unit:cds}] "))
    with pytest.raises(InputError, match="dex"):
        read_mass_function(path)


@pytest.mark.parametrize(
    "top",
    [
        "M_a,psi_a,M_b,psi_b",
        "M,psi_a,M,psi_b",
        "M,psi_a,M.1,psi_b",
        "M1,psi_a,M2,psi_b",
        "x [Msun],psi_a,y [kg],psi_b",
    ],
)
def test_a_curve_with_masses_of_its_own_is_refused(path, top):
    assert chosen(path, top, "psi_a") == (0, 1)
    with pytest.raises(InputError, match="may be the mass of column 4"):
        chosen(path, top, "psi_b")


@pytest.mark.parametrize(("top", "column"), [("0,1,2", "2"), ("# M,3,2", "3"), ("# M [g],3,2", 2)])
def test_a_number_that_heads_another_column_is_refused(path, top, column):
    with pytest.raises(InputError, match="also heads another column"):
        chosen(path, top, column)


@pytest.mark.parametrize("top", ["0,1,2", "# M,2,3", "# Figure,3,data", "M,M dn/dM,psi"])
def test_a_number_that_is_in_no_doubt(path, top):
    assert chosen(path, top, "3") == (0, 2)


@pytest.mark.parametrize(
    "top",
    [
        "# 1) Computed following Ref. [12]",
        "# 1: run with seed [42]",
        "# mass in [5, 80]",
        "# mass in [1e-3, 1e2]",
        "# mass: [5, 80] Msun",
        "# mass [see Eq. 3]",
        "# mass [astro-ph/0501001]",
        "# Column 1: mass [source frame]",
        "# evaporation threshold (5e14 g) ignored",
    ],
)
def test_remarks_on_masses_are_no_units(path, top):
    assert_allclose(masses(path, top), MASSES)


@pytest.mark.parametrize(
    "top",
    ["# ASD [O3]", "# Strain [aLIGO design]", "# Noise [LIGO-T1800044]", "# frequency [10, 2000]"],
)
def test_remarks_on_noise_are_no_units(path, top):
    assert_allclose(noise(path, top), [FREQUENCIES, ASD**2])


@pytest.mark.parametrize(
    ("read", "top", "named"),
    [
        (masses, "# mass scale: 1e-3 Msun", "'1e-3 Msun'"),
        (masses, "# masses in milli-solar masses", "'milli-solar masses'"),
        (masses, "# Units: SI", "'SI'"),
        (masses, "# cgs units", "'cgs'"),
        (masses, "# mass: [5, 80] Mearth", "'Mearth'"),
        (masses, "M..stone.,psi", "'stone'"),
        (noise, "# f in rad/s", "'rad/s'"),
        (noise, "# angular frequency, asd", "'angular frequency'"),
        (noise, "# displacement noise in m/sqrt(Hz)", "m/sqrt(Hz)"),
        (noise, "# amplitude spectral density in 1/sqrt(kHz)", "1/sqrt(kHz)"),
        (noise, "# sensitivity in units of 1e-2 /sqrt(Hz)", "1e-2 /sqrt(Hz)"),
        (noise, "f,asd*100", "'*100'"),
        (far, f"# far per month\n{EVENTS}", "'per month'"),
        (far, f"# FAR is given per century\n{EVENTS}", "'per century'"),
    ],
)
def test_a_unit_in_other_words_is_refused(path, read, top, named):
    with pytest.raises(InputError, match=re.escape(named)):
        read(path, top)


@pytest.mark.parametrize("name", ["mass.Mjup", "M{Mjup}", "M..Mjup."])
def test_a_unit_after_dots_or_in_braces(path, name):
    assert_allclose(masses(path, f"{name},psi"), MASSES * u.Mjup.to(u.Msun))


@pytest.mark.parametrize(
    ("top", "more", "size"),
    [
        (f"# false-alarm rates are per day\n{EVENTS}", "", 365.25),
        (f"# far in events per second\n{EVENTS}", "", YEAR),
        (f"{EVENTS}/yr", "", 1),
        (f"{EVENTS}/day", "", 365.25),
        (f"{EVENTS},far_units", ",Hz", YEAR),
        (f"{EVENTS},unit", ",Hz", YEAR),
        (f"{EVENTS},units", ",Hz", YEAR),
    ],
)
def test_the_unit_of_a_false_alarm_rate(path, top, more, size):
    assert far(path, top, more) == pytest.approx(size)


DESCRIBED = "#  1- 2 I2 {} Mass mass\n#  4- 4 I1 --- psi density\n"


def test_a_journals_table_is_read_below_its_title_and_authors(path):
    Table({"mass": (MASSES * u.Msun).to(u.kg), "psi": VALUES}).write(path, format="ascii.mrt")
    text = path.read_text().replace("Authors:", "Authors: A., B.").replace("Table:", "Table: a b c")
    path.write_text(text.replace("Title:", "Title: A mass function of PBHs"))
    assert_allclose(read_mass_function(path).masses, MASSES, rtol=1e-6)


def test_a_header_orders_the_columns_that_comments_describe(path):
    saved(path, DESCRIBED.format("kg") + "psi,mass", VALUES, (MASSES * u.Msun).to_value(u.kg))
    assert_allclose(read_mass_function(path).masses, MASSES, rtol=1e-6)
    with pytest.raises(InputError, match="both in"):
        masses(path, DESCRIBED.format("solMass") + "mass [Mjup],psi")


@pytest.mark.parametrize("form", ["ecsv", "mrt"])
@pytest.mark.parametrize("description", ["log10(M/Msun)", "log10 of the PBH mass"])
@pytest.mark.parametrize("unit", [None, u.Msun])
def test_a_description_of_a_logarithm_is_not_passed_over(path, form, description, unit):
    table = Table({"mass": np.log10(MASSES), "psi": VALUES}, descriptions=[description, "density"])
    table["mass"].unit = unit
    table.write(path, format=f"ascii.{form}")
    with pytest.raises(InputError, match="leaves open how the masses are listed"):
        read_mass_function(path)


@pytest.mark.parametrize("unit", ["Earth", "Jupiter", "SI", "CGS", "Gt", "10-3"])
def test_a_word_in_brackets_after_the_mass_is_a_unit(path, unit):
    with pytest.raises(InputError, match="unknown unit"):
        masses(path, f"# mass [{unit}]\nmass,psi")


@pytest.mark.parametrize(
    "note", ["masses (sorted)", "mass (initial)", "PBH mass in halos", "1 A1 first model"]
)
def test_an_ordinary_comment_states_no_unit(path, note):
    assert_allclose(masses(path, f"# {note}\nmass,psi"), MASSES)
