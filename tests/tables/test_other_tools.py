"""Tables as Mathematica, pandas and R write them, and tables of several curves."""

import numpy as np
import pandas as pd
import pytest

from pbhdask.errors import InputError
from pbhdask.tables.mass_function import read_mass_function

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MASS, PSI = [5.0, 10.5, 40.0], [2e-7, 1.0, 0.25]
FRAME = pd.DataFrame(np.c_[MASS, PSI])
WRITTEN = {
    "Mathematica's table": "5.\t2.*^-7\n10.5\t1\n40\t0.25\n",
    "its precision": "5.`\t2.`16.*^-7\n10.5`20\t1\n40\t0.25`\n",
    "its rationals": '5,"1/5000000"\n"21/2",1\n40,"1/4"\n',
    "its list": "(* Made by a\n notebook *)\n{{5, 2.*^-7}, {21/2,\n 1}, {40, 0.2\\\n5}}\n",
    "its assignment": 'data = {{"mass", "psi"}, {5, 2*10^-7}, {10.5, 1}, {40, 1/4}};',
    "its rows": "{5, 2.*^-7}\n{10.5, 1}\n{40, 1/4}\n",
    "a Series": pd.Series(PSI, MASS).to_csv(),
    "a named Series": pd.Series(PSI, MASS, name="psi").to_csv(),
    "a named index": pd.Series(PSI, pd.Index(MASS, name="mass")).to_csv(),
    "a DataFrame": FRAME.to_csv(),
    "with tabs": FRAME.to_csv(sep="\t"),
    "without its index": FRAME.to_csv(index=False),
    "with other names": FRAME.set_axis(["x", "y"], axis=1).to_csv(),
    "write.table": '"mass" "psi"\n"1" 5 2e-07\n"2" 10.5 1\n"7" 40 0.25\n',
    "of a matrix": '"V1" "V2"\n"1" 5 2e-07\n"2" 10.5 1\n"3" 40 0.25\n',
    "without quotes": "psi mass\n1 2e-07 5\n2 1 10.5\n3 0.25 40\n",
    "write.csv": '"","V1","V2"\n"1",5,2e-07\n"2",10.5,1\n"3",40,0.25\n',
    "write.csv2": '"";"V1";"V2"\n"1";5;2e-07\n"2";10,5;1\n"3";40;0,25\n',
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table").write_text(text)
        table = read_mass_function(tmp_path / "table", **options)
        return [table.masses.tolist(), table.psi.tolist()]

    return read


@pytest.mark.parametrize("form", WRITTEN)
def test_a_table_is_read_as_its_tool_writes_it(read, form):
    assert read(WRITTEN[form]) == [MASS, PSI]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{{5, 1}, {10, 2}, {40,", "Mathematica"),
        ("{{{5, 1}, {10, 2}}, {{6, 1}, {11, 2}}}", "Mathematica"),
        ("{{5, 1}, {10, 2}, {40, E^(-2)}}", "'E.*' is not a number"),
        (FRAME.to_json(), "is JSON"),
        ('{"events": {', "as JSON"),
        (pd.Series([0, 1.0, 0.5]).to_csv(), "may only number the rows"),
        (FRAME.set_axis([3, 8, 9]).to_csv(), "may only number the rows"),
        (FRAME.set_axis([1, 2, 3]).to_csv(), "may only number the rows"),
    ],
)
def test_a_refusal_names_the_format_or_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_header_that_could_be_a_row_is_warned_of(read):
    with pytest.warns(UserWarning, match="taken for pandas' header"):
        read("0,1\n0.5,0.8\n1.5,0.1\n", axis="log10")
    assert read("0,1\n1,0.5\n", axis="log10") == [[1, 10], [1, 0.5]]


CURVES = "5 1 2e-7\n10.5 2 1\n40 3 0.25\n"


@pytest.mark.parametrize(
    ("top", "column"),
    [
        ("", 3),
        ("", "3"),
        ("M wide narrow\n", "Narrow"),
        ("# mass psi narrow\n", "narrow"),
        ("# Column 1: mass\n# Column 2: dn/dM\n# Column 3: df/dM\n", 3),
    ],
)
def test_one_of_several_curves_is_chosen(read, top, column):
    assert read(top + CURVES, column=column) == [MASS, PSI]


@pytest.mark.parametrize("column", [None, 0, 1, 4, -1, "M", "flat", "", 2.5])
def test_without_a_curve_the_refusal_lists_them(read, column):
    with pytest.raises(InputError, match=r"--curve.*2 \('wide'\).*3 \('narrow'\)"):
        read("M wide narrow\n" + CURVES, column=column, column_key="--curve")
