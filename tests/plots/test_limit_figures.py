"""Figures of limits as a paper needs them."""

import io

import numpy as np
import pytest
from made_up_fit import along_masses
from matplotlib import pyplot
from numpy.testing import assert_allclose

import pbhdask
from pbhdask import InputError, RateModel
from pbhdask.plots import plot_fit_limit, plot_limit
from pbhdask.plots.observables import plot_background

LOGNORMAL = RateModel("lognormal")


@pytest.fixture(scope="module")
def limits():
    return LOGNORMAL.limit([2, 30])


@pytest.fixture(scope="module", params=["counts", "fit", "rates"])
def plot(request, limits):
    if request.param == "fit":
        return lambda **look: plot_fit_limit(along_masses([10.0, 30.0]), **look)
    if request.param == "rates":
        limits = pbhdask.open_catalog("paper").sel(pbh_mass=[10, 30]).pbh.limit()
    return lambda **look: plot_limit(limits, **look)


@pytest.fixture(autouse=True)
def close():
    yield
    pyplot.close("all")


def entries(axes):
    return [text.get_text() for text in axes.get_legend().texts]


def points(axes, label):
    return np.vstack([line.get_xydata() for line in axes.lines if line.get_label() == label])


def test_the_users_label_colour_title_and_ranges_are_kept(plot):
    axes = pyplot.subplot(xlim=(3, 50), ylim=(1e-6, 0.1), title="Mine")
    plot(axes=axes, label=r"$\sigma$", color="red")
    plot(axes=axes, label="$_^$", color="red")
    axes.figure.savefig(io.BytesIO(), dpi=20)
    assert (axes.get_xlim(), axes.get_ylim(), axes.get_title()) == ((3, 50), (1e-6, 0.1), "Mine")
    assert {line.get_color() for line in axes.lines} == {"red"}
    assert {r"$\sigma$", r"\$_^\$"} <= {text.split(",")[0] for text in entries(axes)}
    assert len(set(entries(axes))) == len(entries(axes))
    with pytest.raises(InputError, match="color must be"):
        plot(color="redd")


def test_a_second_limit_widens_the_ranges_and_is_told_from_the_first(limits):
    lower = RateModel().limit([3, 30], primordial="none")
    lower["f_pbh"] = lower.f_pbh / 100
    axes = plot_limit(lower, plot_limit(limits))
    axes.figure.savefig(io.BytesIO(), dpi=20)
    assert axes.get_ylim()[0] < lower.f_pbh.min() and axes.get_ylim()[1] == 1
    first, second = axes.get_legend().legend_handles[:2]
    assert first.get_color() != second.get_color()
    assert entries(axes)[:2] == [
        "Log-normal of width 0.6\nAny event may be primordial",
        "Monochromatic\nNo event is primordial",
    ]
    assert axes.get_title().startswith("255 events") and "\n" not in axes.get_title()
    assert "Central" not in axes.get_xlabel()


def test_limits_with_a_caution_are_marked(limits):
    for axes in (plot_limit(limits), plot_fit_limit(along_masses([10.0]), limits)):
        assert_allclose(points(axes, "fragile limit"), [[2, limits.f_pbh[0]]])


def test_no_title_has_the_name_of_a_file(limits):
    names = {
        "mass_function": "the table secret.csv, truncated to 1 to 90 Msun",
        "data": "9 events of O3, from secret.csv, and GW200105, which it omits",
    }
    counts, fit = limits.assign_attrs(names), along_masses([10.0]).assign_attrs(names)
    for axes in (plot_limit(counts), plot_fit_limit(fit)):
        assert "secret" not in axes.get_title()
        assert "mass function, truncated" in axes.get_title() and "9 events" in axes.get_title()


def test_no_title_has_the_file_of_a_spectrum(limits, tmp_path):
    k = np.geomspace(1e5, 1e7, 50)
    np.savetxt(
        tmp_path / "secret.txt", np.column_stack([k, 0.02 * np.exp(-(np.log(k / 1e6) ** 2))])
    )
    (tmp_path / "bound.txt").write_text("1 1\n100 0.01")
    model = RateModel(pbhdask.Spectrum(tmp_path / "secret.txt"))
    named = model.bounds(tmp_path / "bound.txt", 30).mass_function
    title = plot_limit(limits.assign_attrs(mass_function=named)).get_title()
    assert "secret" in named and title.startswith("A tabulated spectrum, by")


def test_other_bounds_are_drawn_alone_for_the_same_mass_function(limits, tmp_path):
    files = {"_a$_^$": "0.01 1e-6\n30 1e-6", "b": "0.01 0.1\n1e4 0.1", "far": "1e-9 0.1\n1e-8 0.1"}
    for name, text in files.items():
        (tmp_path / f"{name}.txt").write_text(text)
    bounds = LOGNORMAL.bounds(tmp_path, [30, 2])
    axes = plot_limit(limits, bounds=bounds)
    axes.figure.savefig(io.BytesIO(), dpi=20)
    assert_allclose(points(axes, r" _a\$_^\$"), [[2, 1e-6], [30, 2e-6]], rtol=1e-3)
    assert_allclose(points(axes, "conservative: its table ends"), [[30, 2e-6]], rtol=1e-3)
    assert axes.get_ylim()[0] < 1e-6 and "90%" not in axes.get_ylabel()
    assert {r" _a\$_^\$", "b"} <= set(entries(axes)) and "far" not in entries(axes)
    assert "b" in entries(plot_limit(limits, bounds=bounds.sel(bound="b", pbh_mass=2)))
    with pytest.raises(InputError, match=r"bounds are for lognormal of width 0\.3"):
        plot_limit(limits, bounds=LOGNORMAL.bounds(tmp_path, 30, width=0.3))
    with pytest.raises(InputError, match="bounds must be"):
        plot_limit(limits, bounds=limits)


def test_the_background_fills_its_figure():
    omega = LOGNORMAL.background(pbh_mass=30)
    axes, total = plot_background(omega), omega.sum("channel")
    bottom, top = axes.get_ylim()
    assert bottom < total[0] and total.max() < top < 1e5 * bottom
    assert "capture (below the axis)" in entries(axes)
