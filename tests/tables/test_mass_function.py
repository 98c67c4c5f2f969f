import re

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pbhdask.errors import InputError
from pbhdask.tables.mass_function import read_mass_function

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CENTRE, WIDTH = 30.0, 0.6
MEAN = CENTRE * np.exp(-(WIDTH**2) / 2)
MASSES = np.geomspace(1.2, 700, 80)
GAUSSIAN = np.exp(-0.5 * (np.log(MASSES / CENTRE) / WIDTH) ** 2)
VALUES = {
    "mass": GAUSSIAN / MASSES,
    "number": GAUSSIAN / MASSES**2,
    "mass_per_log": GAUSSIAN,
    "number_per_log": GAUSSIAN / MASSES,
}
LISTED = {
    "linear": MASSES,
    "log10": np.log10(MASSES),
    "ln": np.log(MASSES),
    "grams": MASSES * 1.98841e33,
    "log10 grams": np.log10(MASSES * 1.98841e33),
}


@pytest.fixture
def saved(tmp_path):
    def save(top, weighting="mass", axis="linear", values=None):
        path = tmp_path / "table.txt"
        rows = np.c_[LISTED[axis], VALUES[weighting] if values is None else values]
        np.savetxt(path, rows, delimiter=",", header=top, comments="", encoding="utf-8")
        return path

    return save


@pytest.fixture
def typed(tmp_path):
    def read(text, **keys):
        (tmp_path / "typed.csv").write_text(text)
        return read_mass_function(tmp_path / "typed.csv", **keys)

    return read


def assert_lognormal(table):
    assert table.mean_mass == pytest.approx(MEAN, rel=1e-4)
    assert table.function.second_moment == pytest.approx(np.exp(WIDTH**2), rel=1e-3)
    assert table.account.endswith(f"the mean mass is {MEAN:.4g} Msun")


@pytest.mark.parametrize("weighting", VALUES)
@pytest.mark.parametrize("axis", ["linear", "log10", "ln"])
def test_keys_settle_every_convention(saved, weighting, axis):
    table = read_mass_function(saved("", weighting, axis), weighting, axis)
    assert_lognormal(table)
    assert "(by pbh.table_weighting)" in table.account


NAMED = {
    "mass": [
        "",
        "x,y",
        "mass,psi",
        "M,df/dM",
        "# mass function",
        "M,f(M) [1/Msun]",
        "M,M dn/dM",
        "M,drho/dM",
        "# converted from df/dlnM\nM,df/dM",
        "# log-normal of width 0.6 in ln m, f_PBH = 0.001, 10 points per decade",
        "# evenly spaced in log10 M\n# number of rows: 80",
        "# psi = exp(-ln(M/Mc)^2 / 0.72) / M\nmass,psi",
        "# psi(m) = (m/rho) dn/dm\nmass,psi",
        "# the mass fraction\nmass,psi",
        "Mass fraction per unit mass\nM,f(M)",
        "M,(dn/dM)*M",
        "M,(1/M) df/dlnM",
        "# psi(M) = (1/M) df/dlnM\nmass,psi",
        "# psi = df/dlnM / M\nmass,psi",
        "M,psi/M_sun^-1",
        "# masses in units of M_sun, from beta(M)\nmass,psi",
    ],
    "number": [
        "mass,dn/dm",
        "M,∂n/∂M",
        "M,dn/dM / M_sun^-1",
        "M,dn/dM(M)",
        "m,dN_dM",
        "M [Msun],dn/dM [Mpc^-3 Msun^-1]",
        "M,n(M) [1/Msun]",
        "# number density per unit mass",
        "# total mass fraction 0.01\nmass,dndm",
    ],
    "mass_per_log": [
        "M,df/dlnM",
        "# M df/dlnM",
        "mass,dfdlog10m",
        r"$M_{\rm PBH}$ [$M_\odot$],$\frac{df_{\rm PBH}}{d\ln M}$",
        "M_PBH,df_PBH/dln(M_PBH)",
        "M,M^2 dn/dM",
        "M,dn/dM*M^2",
        "M,dn/dM M^2",
        "M,df/dM * M",
        "M,df/dln(M/M_c)",
        "M,df/dln(M/M*)",
        "M,m*psi(m)",
        "M,dΩ/dlnM",
        "M,mass_fraction_per_log_mass",
        "# abundance per ln M, df/dlnM, of a model",
        "# abundance per ln M, df/dlnM",
        "PBH abundance df/dlnM in a model of inflation",
        "# per logarithmic interval of mass\nM,f(M)",
        "# f(M) = (1/rho_DM) drho/dlnM\nM,f(M)",
        "# psi(m) = (m/rho) dn/dlnm\nmass,psi",
        "M,f(M)  # per ln M",
        "# Column 1: mass\n# Column 2: fraction of the dark matter per decade",
    ],
    "number_per_log": ["M,dn/dlnM", "M,dN/dlog M", "M,n [1/dex]", "# number of PBHs per dex"],
}


@pytest.mark.parametrize(("weighting", "top"), [(w, top) for w in NAMED for top in NAMED[w]])
def test_a_table_names_its_weighting(saved, weighting, top):
    assert_lognormal(read_mass_function(saved(top, weighting)))
    assert_lognormal(read_mass_function(saved(top, weighting), weighting))


@pytest.mark.parametrize(
    ("axis", "top"),
    [
        ("log10", "log10(M),df/dlnM"),
        ("log10", "# log10(M/Msun)  df/dlnM"),
        ("log10", "log10_mass,df/dlnM"),
        ("log10", "lgM,df/dlnM"),
        ("log10", r"$\log_{10}(M_{\rm PBH}/M_\odot)$,df/dlnM"),
        ("log10", "mass [log10 Msun],df/dlnM"),
        ("log10", "# df/dlnM against log10 M for a model"),
        ("log10", "# Column 1: log10(M/Msun)\n# Column 2: df/dlnM"),
        ("ln", "ln M,df/dlnM"),
        ("grams", "M [g],df/dlnM"),
        ("log10 grams", "log10(M/g),df/dlnM"),
        ("log10 grams", "log10 M,df/dlnM\n[g],[-]"),
        ("log10 grams", "# df/dlnM as a function of log10(M/g) today"),
    ],
)
def test_a_table_names_its_axis(saved, axis, top):
    assert_lognormal(read_mass_function(saved(top, "mass_per_log", axis)))


def test_a_comment_below_the_rows_counts(saved):
    path = saved("", "mass_per_log")
    path.write_text(path.read_text() + "# The second column is df/dlnM.\n")
    assert_lognormal(read_mass_function(path))


def test_logarithms_of_the_values(saved):
    path = saved("M,log10(dn/dM)", values=np.log10(VALUES["number"]) - 400)
    assert_lognormal(read_mass_function(path))


@pytest.mark.parametrize(
    "top",
    [
        "M,f(M)",
        "# Columns: PBH mass [Msun], f_PBH",
        "# f(M) of a model of inflation",
        "# Column 1: mass\n# Column 2: f_PBH",
        "mass,mass fraction",
        "mass,pdf",
        "mass,dP/dlnM",
        "# abundance per ln M in a model",
        "# converted from df/dlnM\nmass,psi",
        "# either df/dlnM or df/dM is listed",
        "# the table has M df/dM in it",
        "# f_PBH as a function of mass",
        "M,M f(M)",
        "M,psi(M)*M",
        "M,M^2 psi",
        "M,psi(ln M)",
        "M,fDM",
        "M,OmegaPBH(M)",
    ],
)
def test_an_ambiguous_name_is_refused_until_the_key_settles_it(saved, top):
    path = saved(top, "mass_per_log")
    with pytest.raises(InputError, match=r'set pbh.table_weighting to .*"mass_per_log"'):
        read_mass_function(path)
    assert_lognormal(read_mass_function(path, "mass_per_log"))


@pytest.mark.parametrize(
    "top",
    [
        "log M,psi",
        "# a model with log10 M from 0 to 3",
        "# the first column is log10(M/Msun)\nM,psi",
    ],
)
def test_an_ambiguous_axis_is_refused_until_the_key_settles_it(saved, top):
    path = saved(top, axis="log10")
    with pytest.raises(InputError, match=r'set pbh.table_axis to .*"log10"'):
        read_mass_function(path)
    assert_lognormal(read_mass_function(path, axis="log10"))


@pytest.mark.parametrize(
    ("top", "keys", "message"),
    [
        ("M,df/dlnM", {"weighting": "mass"}, 'table_weighting = "mass": set it to "mass_per_log"'),
        ("M,dn/dM", {"weighting": "mass"}, 'set it to "number"'),
        ("# it is per ln M", {"weighting": "number"}, "does not go with"),
        ("log10(M),psi", {"axis": "linear"}, 'table_axis = "linear": set it to "log10"'),
        ("mass,psi", {"axis": "log10"}, 'set it to "linear"'),
        ("M,f", {"key_names": ("--weighting", "", "")}, "set --weighting to"),
        ("", {"weighting": "volume"}, "must be one of mass, number"),
        ("M,N(>M)", {"weighting": "number"}, "cumulative"),
        ("M,beta(M)", {}, "at formation"),
        ("# the cumulative mass function of a model", {}, "speaks of a cumulative"),
        ("# beta(M) of a model of inflation", {}, "speaks of the abundance at formation"),
        ("M,dN/(dV dM)", {}, 'set pbh.table_weighting to "number"'),
        ("M,log(psi)", {}, "write log10 or ln"),
        ("# this has log10(dn/dM) in it", {}, "logarithm of the values"),
        ("M/Mc,psi", {}, "unknown unit of mass 'Mc'"),
        ("ln(M/Mc),psi", {}, "unknown unit of mass"),
    ],
)
def test_disagreements_and_other_quantities_are_refused(saved, top, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_mass_function(saved(top), **keys)


@pytest.mark.parametrize("top", ["# log10 M spacing of 0.1", "# log10 M spacing of 0.1\nM,psi"])
def test_the_spacing_of_the_rows_is_not_their_axis(typed, top):
    assert typed(f"{top}\n{PEAK}").mean_mass == typed(PEAK).mean_mass


def test_the_number_per_logarithm_is_psi(saved):
    assert_lognormal(read_mass_function(saved("M,dn/dlnM"), "mass"))


def test_what_is_assumed_is_said(saved):
    assert read_mass_function(saved("")).account == (
        "table.txt is read as the mass fraction per unit mass (assumed; see pbh.table_weighting), "
        "against m in Msun (assumed; see pbh.table_axis); the mean mass is 25.06 Msun"
    )


def test_negative_masses_point_to_the_axis(typed):
    with pytest.raises(InputError, match=r"line 1, column 1: .*pbh.table_axis"):
        typed("-1,0\n0,1\n1,0\n")


PEAK = "2,0\n3,0\n20,1\n50,0\n60,0\n"


@pytest.mark.parametrize("truncate", [(), (1, 100), (10, 100)])
@pytest.mark.parametrize("tails", ["1e-18,0\n1e-9,0\n1e12,0\n", "0,0\n"])
def test_tails_of_zeros_change_nothing(typed, tails, truncate):
    padded, plain = (typed(text, truncate=truncate) for text in (tails + PEAK, PEAK))
    assert padded.mean_mass == pytest.approx(plain.mean_mass, rel=1e-5)


def test_a_negligible_tail_is_clipped_with_a_warning(typed):
    with pytest.warns(UserWarning, match="tail beyond 1e-06 Msun"):
        table = typed("1e-12,1e-90\n1e-5,1e-40\n" + PEAK)
    assert table.mean_mass == pytest.approx(typed(PEAK).mean_mass, rel=1e-5)


def test_masses_out_of_range_are_refused_unless_truncated(typed):
    text = "1e-12,1\n1e-5,0\n" + PEAK
    with pytest.raises(InputError, match=r"line 1, column 1: .*share of 0\.\d+.*pbh.truncate"):
        typed(text)
    table = typed(text, truncate=(1, 100))
    assert table.mean_mass == pytest.approx(typed(PEAK).mean_mass, rel=1e-5)
    assert "the mean mass from 1 to 60 Msun" in table.account


def test_digitising_noise_is_clipped_and_a_true_negative_refused(typed):
    with pytest.warns(UserWarning, match="line 2, column 2: .*0.004 of the peak, was clipped"):
        table = typed(PEAK.replace("3,0", "3,-0.004").replace("50,0", "50,-1e-5"))
    np.testing.assert_equal(table.psi, typed(PEAK).psi)
    with pytest.raises(InputError, match=r"line 4, column 2: .*not -0\.03"):
        typed(PEAK.replace("50,0", "50,-0.03"))


def test_other_formats(tmp_path):
    columns = {"mass": MASSES, "df_dlnM": GAUSSIAN}
    pq.write_table(pa.table(columns), tmp_path / "parquet")
    with h5py.File(tmp_path / "named", "w") as named, h5py.File(tmp_path / "not", "w") as unnamed:
        named.update(columns)
        unnamed.update({"bins": MASSES, "amount": GAUSSIAN})
    assert_lognormal(read_mass_function(tmp_path / "parquet"))
    assert_lognormal(read_mass_function(tmp_path / "named"))
    with pytest.raises(InputError, match="head the columns mass and psi"):
        read_mass_function(tmp_path / "not")
