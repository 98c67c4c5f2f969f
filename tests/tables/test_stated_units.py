"""A unit that a table states is used, or the table is refused. It is never dropped."""

import re

import astropy.units as u
import h5py
import numpy as np
import pytest
import zarr
from astropy.table import QTable
from numpy.testing import assert_allclose

from pbhdask.errors import InputError
from pbhdask.tables.binaries import open_binaries
from pbhdask.tables.mass_function import read_mass_function

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MASSES, VALUES = np.array([10.0, 20, 40, 80]), np.array([0, 0.8, 1, 0])
GRAM, EARTH, JUPITER, AU = 1 / 1.98841e33, 3.00349e-6, 9.54594e-4, np.pi / 648_000


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def read_under(path, top, masses=MASSES):
    np.savetxt(path, np.c_[masses, VALUES], delimiter=",", header=top, comments="", encoding="utf8")
    return read_mass_function(path)


SIZES = {
    1e33 * GRAM: [
        "# Column 1: PBH mass [1e33 g]\n# Column 2: df/dlnM",
        "M/1e33 g,psi",
        "M/(1e33 g),psi",
        "# M/1e33 g df/dlnM",
        r"$M$ [$10^{33}\,{\rm g}$],psi",
        "mass (10^30 kg),psi",
        "mass,psi\n1e33 g,1/g",
        "# The masses are in units of 1e33 grams.",
        "# first column: the hole's mass in 1e30 kg",
        "# mass unit: 1e33 g\nmass,psi",
    ],
    10: ["mass [10 Msun],psi", "mass/10 Msun,psi", "mass_10Msun,psi", "# m [10 M\u2609] is listed"],
    1e-3: ["# masses in units of 1e-3 Msun\nM,psi"],
    EARTH: [
        "M_earth,psi",
        "M [M\u2295],psi",
        r"$M/M_\oplus$,psi",
        "mass,psi\nearthMass,-",
        "mass,psi  # mass in Earth masses",
        "# units: Mearth, 1/Mearth",
        "# mass: earthMass\nmass,psi",
        "# 1: m/M_earth\n# 2: psi",
    ],
    JUPITER: ["MASS [MJUP],PSI", "mass (Jupiter masses),psi", "mass [Mjup] today,psi"],
    1: [
        "# a log-normal with Mc = 1e33 g, in a halo of 1e40 kg",
        "# peak mass [g]: 6e34",
        "# mass in 10 Msun bins",
        "# a peak (30 Msun), cross-section in cm^2/g [3]\nmass,psi",
        "# psi(M) [1/kg] as in Carr (2020)\nmass,psi",
        "# halo mass in kg\nmass [Msun],psi",
        "# mass in units of the solar mass",
    ],
}


@pytest.mark.parametrize(("size", "top"), [(size, top) for size in SIZES for top in SIZES[size]])
def test_a_unit_of_mass_is_used_wherever_it_stands(path, size, top):
    assert_allclose(read_under(path, top).masses, MASSES * size, rtol=1e-5)


@pytest.mark.parametrize("top", ["log10(M/1e33 g),psi", "# Column 1: log10(M/1e33 g)"])
def test_the_unit_within_a_logarithm(path, top):
    found = read_under(path, top, np.log10(MASSES)).masses
    assert_allclose(found, MASSES * 1e33 * GRAM, rtol=1e-5)


@pytest.mark.parametrize(
    ("top", "named"),
    [
        ("# Column 1: mass [stone]", "'stone'"),
        ("# masses in Msun/h", "'Msun/h'"),
        ("# masses in h^-1 Msun", "'h^-1 Msun'"),
        ("# mass in Planck masses", "'Planck masses'"),
        ("# mass (GeV) is first", "'GeV'"),
        ("# Column 1: M/M_c", "'M c'"),
        ("# this lists mass in units of Mc", "'Mc'"),
        ("# everything is in Earth masses", "'Earth masses'"),
        ("# mass in kg\nmass [Msun],psi", "both in Msun and in kg"),
        ("mass [g],psi\n[kg],[-]", "both in g and in kg"),
        ("# x: Earth masses", "'Earth masses'"),
        ("# mass in thousands of Msun", "'thousands of Msun'"),
        ("mass in stone,psi", "'stone'"),
        ("mass_earth,psi", "'earth'"),
        ("M_E,psi", "'E'"),
        ("M*1e3,psi", "'*1e3'"),
        ("M,df/dlnM [1/Msun]", "'1/Msun'"),
        ("M^2,psi", "'^2'"),
        ("1/M,psi", "'1/M'"),
        ("# mass x 1e-3\nmass,psi", "'1e-3'"),
        ("# M (M_P)\nM,psi", "'M P'"),
        ("M,df/dM [1/dex]", "'1/dex'"),
        ("mass [0 g],psi", "'0 g'"),
        ("mass,psi\n[dex(solMass)],[-]", "'dex(solMass)'"),
        ("mass,psi\n[Msun],[dex(1/solMass)]", "'dex(1/solMass)'"),
    ],
)
def test_a_unit_that_cannot_be_used_is_refused_by_name(path, top, named):
    with pytest.raises(InputError, match=re.escape(named)):
        read_under(path, top)


@pytest.mark.parametrize(
    ("heading", "same"),
    [
        ("n [1 / solMass]", "dn/dM"),
        ("y [Mpc^-3 Msun^-1]", "dn/dM"),
        ("y [Msun / Mpc3]", "df/dlnM"),
        ("f [1/earthMass]", "df/dM"),
    ],
)
def test_the_unit_of_the_values_tells_what_they_are(path, heading, same):
    assert_allclose(read_under(path, f"M,{heading}").psi, read_under(path, f"M,{same}").psi)


@pytest.mark.parametrize(
    "options",
    [
        {"format": "ascii.ecsv"},
        {"format": "ascii.ecsv", "delimiter": ","},
        {"format": "hdf5", "path": "run/psi", "serialize_meta": True},
        {"format": "parquet"},
    ],
)
def test_the_units_that_astropy_writes(path, options):
    QTable({"mass": MASSES * u.earthMass, "psi": VALUES / u.earthMass}).write(str(path), **options)
    assert_allclose(read_mass_function(path).masses, MASSES * EARTH, rtol=1e-5)


@pytest.mark.parametrize(("form", "name"), [("fits", "FITS"), ("votable", "VOTable")])
def test_astropy_s_other_formats_are_named(path, form, name):
    QTable({"mass": MASSES * u.kg, "psi": VALUES}).write(str(path), format=form)
    with pytest.raises(InputError, match=name):
        read_mass_function(path)


def test_the_units_of_a_whole_matrix(path):
    with h5py.File(path, "w") as file:
        file["table"] = np.c_[MASSES, VALUES]
        file["table"].attrs["units"] = ["earthMass", "1/earthMass"]
    assert_allclose(read_mass_function(path).masses, MASSES * EARTH, rtol=1e-5)


def binaries(path, text, *units):
    path.write_text(text)
    with open_binaries(path, {}, None, (*units, None, None)[:2], False) as table:
        batch, *_ = table.columns(100)
    return [batch[name].item() for name in ("a", "m1", "m2")]


@pytest.mark.parametrize(
    "top",
    [
        "a [100 AU],j,m1 [10 Msun],m2/10 Msun",
        "# a in units of 100 AU, masses in units of 10 Msun\na,j,m1,m2",
        "a,j,mass_1,mass_2\n1e2 AU,-,10 Msun,10 Msun",
    ],
)
def test_the_units_of_binaries(path, top):
    assert binaries(path, f"{top}\n2,0.5,3,2\n") == pytest.approx([200 * AU, 30, 20])


def test_the_number_of_a_star_is_no_factor(path):
    assert binaries(path, "a_pc,j,mass_1_Msun,mass_2_Msun\n2,0.5,3,2\n") == [2, 3, 2]


@pytest.mark.parametrize(
    "text",
    [
        "# a in AU\na,j,m1,m2\n2,0.5,3,2\n",
        "a [10 pc],j,m1,m2\n2,0.5,3,2\n",
        "a,j,m1,m2\n2,0.5,3,2\n# a in AU\n",
    ],
)
def test_an_option_does_not_overrule_a_stated_unit(path, text):
    with pytest.raises(InputError, match="is given both in"):
        binaries(path, text, "pc", "Msun")


def test_joined_files_with_different_units_are_refused(path):
    parts = []
    for unit in (u.Msun, u.jupiterMass):
        table = QTable({"mass": MASSES * (1 + len(parts) / 9) * unit, "psi": VALUES})
        table.write(path, format="ascii.ecsv", overwrite=True)
        parts.append(path.read_text())
    path.write_text("".join(parts))
    with pytest.raises(InputError, match="is given both in"):
        read_mass_function(path)


def described(path, kind, key, of_mass, of_values="", **more):
    attributes = {"mass": {key: of_mass, **more}, "values": {key: of_values}}
    root = h5py.File(path, "w") if kind == "HDF5" else zarr.open_group(path, mode="w")
    for name, values in (("mass", MASSES), ("values", VALUES)):
        root[name] = values
        root[name].attrs.update(attributes[name])
    if kind == "HDF5":
        root.close()
    return read_mass_function(path)


@pytest.mark.parametrize("kind", ["HDF5", "Zarr"])
@pytest.mark.parametrize("key", ["description", "long_name"])
@pytest.mark.parametrize(
    ("text", "size"),
    [("PBH mass in Earth masses", EARTH), ("M [1e33 g]", 1e33 * GRAM), ("Mass of a hole", 1)],
)
def test_a_unit_in_the_description_of_an_array(path, kind, key, text, size):
    assert_allclose(described(path, kind, key, text).masses, MASSES * size, rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "more", "named"),
    [
        ("mass (stone)", {}, "'stone'"),
        ("mass in kg", {"units": "Msun"}, "both in Msun and in kg"),
        ("log10 of the mass", {}, "how the masses are listed"),
    ],
)
def test_a_description_that_cannot_be_followed_is_refused(path, text, more, named):
    with pytest.raises(InputError, match=named):
        described(path, "HDF5", "description", text, **more)


def test_a_description_tells_what_the_values_are(path):
    found = described(path, "HDF5", "long_name", "mass", "df/dlnM").psi
    assert_allclose(found, read_under(path, "M,df/dlnM").psi)


def test_the_description_of_a_whole_matrix(path):
    with h5py.File(path, "w") as file:
        file["table"] = np.c_[MASSES, VALUES]
        file["table"].attrs["description"] = "mass [earthMass], psi"
    assert_allclose(read_mass_function(path).masses, MASSES * EARTH, rtol=1e-5)


@pytest.mark.parametrize(
    "options", [{"format": "hdf5", "path": "psi", "serialize_meta": True}, {"format": "parquet"}]
)
def test_a_unit_in_astropy_s_description(path, options):
    table = QTable({"mass": MASSES, "psi": VALUES}, descriptions={"mass": "in Earth masses"})
    table.write(str(path), **options)
    assert_allclose(read_mass_function(path).masses, MASSES * EARTH, rtol=1e-5)


@pytest.mark.parametrize(
    "top", ["# mass (stone)", "# mass in stone, psi\nmass,psi", "# Column 1: the mass (lb)"]
)
def test_any_word_in_the_place_of_a_unit_is_refused(path, top):
    with pytest.raises(InputError, match=r"\('(stone|lb)'\)"):
        read_under(path, top)


@pytest.mark.parametrize(
    "top",
    [
        "# mass (M_PBH) of each hole\nmass,psi",
        "# fraction of the mass in haloes\nM,df/dM",
        "# mass (today)\nM [Msun],psi",
    ],
)
def test_other_words_after_a_mass_are_no_units(path, top):
    assert_allclose(read_under(path, top).masses, MASSES)


def test_a_key_settles_a_heading_whose_unit_contradicts_it(path):
    expected = read_under(path, "M,df/dlnM").psi
    with pytest.raises(InputError, match="can mean several things"):
        read_under(path, "M,df/dlnM [1/Msun]")
    assert_allclose(read_mass_function(path, "mass_per_log").psi, expected)
    assert_allclose(read_mass_function(path, "mass").psi, VALUES)


@pytest.mark.parametrize(("name", "size"), [("MassKg", 1e3), ("Mkg", 1e3), ("massInGrams", 1)])
def test_a_unit_that_is_joined_to_its_name(path, name, size):
    found = read_under(path, f"{name},psi", MASSES * 1e30).masses
    assert_allclose(found, MASSES * 1e30 * size * GRAM, rtol=1e-5)
