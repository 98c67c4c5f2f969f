"""Tables of P(k), in the conventions in use."""

import warnings

import numpy as np
import pytest

from pbhdask import InputError, Spectrum

K = np.geomspace(5e4, 2e7, 41)


def bump(k):
    return 0.016 * np.exp(-2 * np.log(k / 1e6) ** 2)


P, IN_H, IN_HZ = bump(K), K / 0.6766, K * 1.546e-15
F_PBH, MEAN = (Spectrum(bump).collapse()[name].item() for name in ("f_pbh", "mean_mass"))


@pytest.fixture
def table(tmp_path):
    def table(header, *columns, **options):
        path = tmp_path / "power.csv"
        np.savetxt(path, np.transpose(columns), "%.10g", ",", header=header, comments="")
        return Spectrum(path, **options)

    return table


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("", K, P),
        ("k,P", K[::-1], P[::-1]),
        ("P,k", P, K),
        ("k [Mpc^-1],P_zeta(k)", K, P),
        ("k/Mpc,P_R", K, P),
        ("k [1/pc],P", K / 1e6, P),
        ("# k in units of 1e6/Mpc and P as it is", K / 1e6, P),
        ("# peak at 1.5 nHz, evenly spaced in log k\nk,P", K, P),
        ("k [h/Mpc],P", IN_H, P),
        ("k/h,P", IN_H, P),
        ("# P(k) vs k in units of h/Mpc", IN_H, P),
        ("k,beta=2", K, P),
        ("# k in h Mpc^-1\nk,P", IN_H, P),
        ("f [Hz],P", IN_HZ, P),
        ("frequency (nHz),P", IN_HZ * 1e9, P),
        ("log10(k),log10(P)", np.log10(K), np.log10(P)),
        ("lnk,P", np.log(K), P),
        ("log10(f/Hz),lnP", np.log10(IN_HZ), np.log(P)),
        ("# Column 1: log10 k\n# Column 2: log10 P", np.log10(K), np.log10(P)),
    ],
)
def test_every_convention_gives_the_same_pbhs(table, header, first, second):
    found = table(header, first, second).collapse()
    assert (found.f_pbh, found.mean_mass) == pytest.approx((F_PBH, MEAN), rel=1e-4)


def test_the_top_of_a_round_peak_is_found_between_rows(table):
    k = np.geomspace(5e4, 2e7, 16)
    assert table("k,P", k, bump(k)).collapse().f_pbh == pytest.approx(F_PBH, rel=1e-3)


@pytest.mark.filterwarnings("ignore:K and gamma")
def test_a_top_hat_does_not_ring_and_may_be_cut(table):
    flat = Spectrum("flat", k_min=1e5, k_max=1e8).collapse(amplitude=0.01).f_pbh.item()
    closed = table("k,P", [0.999e5, 1e5, 1e8, 1.001e8], [0, 0.01, 0.01, 0])
    cut = table("k,P", [1e5, 1e9], [0.01, 0.01], k_min=1e5, k_max=1e8)
    assert (closed.collapse().f_pbh, cut.collapse().f_pbh) == pytest.approx((flat, flat), rel=2e-3)


def test_one_of_several_curves_is_chosen_and_named(table):
    spectrum = table("k,low,high", K, P / 2, P, table_column="high")
    assert spectrum.collapse().f_pbh == pytest.approx(F_PBH, rel=1e-4)
    assert "column 3 ('high'), is read as P against k in 1/Mpc (assumed)" in repr(spectrum)


@pytest.mark.parametrize(
    ("header", "first", "second", "said"),
    [
        ("k,P", K, P - 1e-4, "line 2.*cannot be negative"),
        ("k,P", K, np.log10(P), "headed as a logarithm"),
        ("k,P", K, np.where(K > 1e6, np.nan, P), "finite"),
        ("k,P", K, 0 * P, "0 at every k"),
        ("k,P", K[::4], P[::4], "too coarse for its peak at k = 1e.06"),
        ("k,P", K, P + 0.012 * (np.arange(41) == 35), "too coarse for its peak at k = 9.46e.06"),
        ("k,P", K[:23], P[:23], "ends at k = 1.349e.06/Mpc while still at 84%.*k_max"),
        ("k,P", K, 2 * P, "more than all the dark matter"),
        ("k,P", np.log10(K), P, "k reaches only 7.3"),
        ("", P, K, "comes second"),
        ("log k,P", np.log10(K), P, "write log10 or ln"),
        ("# log10(k) and P\nk,P", np.log10(K), P, "speaks of a logarithm"),
        ("frequency,P", IN_HZ, P, "needs its unit"),
        ("k/k_star,P", K, P, "unknown unit 'k star'"),
        ("# k in h/Mpc\nk [1/Mpc],P", K, P, "state one unit"),
        ("# for the nHz band\nk,P", K, P, "speaks of 'nHz'"),
        ("k,P/A_s", K, P, "not the dimensionless spectrum"),
        ("k,P [(Mpc/h)^3]", K, P, "not the dimensionless spectrum"),
        ("mass,y", K, P, "not a wavenumber"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(table, header, first, second, said):
    with pytest.raises(InputError, match=said):
        table(header, first, second).collapse()


def saved(folder, k, power, header=""):
    np.savetxt(folder / "p.txt", np.c_[k, power], header=header)
    return folder / "p.txt"


def peak(k, height=0.02):
    return height * np.exp(-2 * np.log(k / 2e6) ** 2)


@pytest.mark.parametrize(
    ("rows", "power", "doubt"),
    [
        (200, lambda k: peak(k) + 5e-4, "mu distortion would be above"),
        (200, lambda k: peak(k, 0.1) + 0.008 * (k > 2e6), "would make more PBHs"),
        (36, lambda k: 0.02 * np.minimum((k / 1e6) ** 4, 1e6 / k), "may be off several times"),
        (200, lambda k: 0.02 * np.minimum((k / 1e6) ** 4, 1e6 / k), None),
        (60, peak, None),
    ],
)
def test_what_a_table_leaves_open_is_a_doubt(tmp_path, rows, power, doubt):
    k = np.geomspace(1e4, 1e9, rows)
    with warnings.catch_warnings(record=True, action="always") as caught:
        Spectrum(saved(tmp_path, k, power(k)))
    assert [doubt in str(one.message) for one in caught] == [True] * bool(doubt)


@pytest.mark.parametrize(
    "header",
    ["P in units of 1e-2", "P(k)/A_s", "k in Planck units", "x = k/k_peak", "k P_t", "k beta"],
)
def test_a_scaled_or_other_spectrum_is_refused(tmp_path, header):
    k = np.geomspace(1e4, 1e9, 200)
    with pytest.raises(InputError, match=r"give k and P\(k\)"):
        Spectrum(saved(tmp_path, k, peak(k), header))


def test_a_peak_at_a_stated_end_needs_rows_too(tmp_path):
    k = np.geomspace(1.6e6, 1e8, 4)
    with pytest.raises(InputError, match="too coarse"):
        Spectrum(saved(tmp_path, k, peak(k)), k_min=1.6e6)
