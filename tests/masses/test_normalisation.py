"""The f_PBH that a table of masses integrates to."""

import numpy as np
import pytest

from pbhdask.masses.sources import family_of

MASS = np.geomspace(0.3, 3000, 200)
PER_LN = 2e-3 * np.exp(-0.5 * (np.log(MASS / 30) / 0.6) ** 2) / (np.sqrt(2 * np.pi) * 0.6)
GRAMS = 1.98841e33


@pytest.mark.parametrize(
    ("header", "mass", "values", "total"),
    [
        ("mass,psi", MASS, PER_LN / MASS, 2e-3),
        ("mass,df/dlnM", MASS, PER_LN, 2e-3),
        ("mass,df/dlog10M", MASS, PER_LN * np.log(10), 2e-3),
        ("log10(M),log10(df/dlnM)", np.log10(MASS), np.log10(PER_LN), 2e-3),
        ("mass [g],df/dM", MASS * GRAMS, PER_LN / (MASS * GRAMS), 2e-3),
        ("mass [g],df/dM [1/Msun]", MASS * GRAMS, PER_LN / MASS, 2e-3),
        ("mass,df/dlogM", MASS, PER_LN, None),
        ("mass,df/dlnM [1e-2]", MASS, 100 * PER_LN, None),
        ("mass,df/dlnM x 100", MASS, 100 * PER_LN, None),
        ("mass,df/dlnM [ppm]", MASS, 100 * PER_LN, None),
        ("# values are in percent\nmass,df/dlnM", MASS, 100 * PER_LN, None),
        ("# mass fraction per logarithm of mass\nlog10(M),y", np.log10(MASS), PER_LN, None),
        ("mass,dn/dM", MASS, PER_LN, None),
        ("mass,dOmega/dlnM", MASS, PER_LN, None),
    ],
)
def test_it_is_that_of_the_whole_table(tmp_path, header, mass, values, total):
    path = tmp_path / "masses.csv"
    np.savetxt(path, np.transpose([mass, values]), delimiter=",", header=header, comments="")
    assert family_of(path, (10, 50)).normalisation == (total and pytest.approx(total, rel=1e-4))
