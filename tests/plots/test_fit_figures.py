import io

import numpy as np
import pytest
import xarray as xr
from made_up_fit import ATTRS, PBH_VARIABLES, along_masses, made_up_fit, with_freed_shape
from matplotlib import pyplot
from matplotlib.figure import Figure

from pbhdask import InputError, RateModel
from pbhdask.plots import plot_corner, plot_fit_limit, plot_mass_spectrum

FIT = made_up_fit()
NO_PBHS = FIT.drop_vars(PBH_VARIABLES)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def axes():
    return Figure().subplots()


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def corner_labels(figure):
    return [axes.get_xlabel().split("\n")[0] for axes in figure.axes if axes.get_xlabel()]


def test_the_corner_starts_with_the_pbhs_and_their_freed_parameters():
    labels = corner_labels(plot_corner(with_freed_shape()))
    assert labels[1:] == ["PBH mass", "width", "primordial events", "$R(z = 0.2)$", r"$\kappa$"]


def test_the_corners_label_undoes_its_scaling():
    (panel,) = plot_corner(FIT, "f_pbh").axes
    assert panel.get_xlabel() == r"$10^{3}$ $f_\mathrm{PBH}$"
    marks = [line.get_xdata()[0] for line in panel.lines]
    np.testing.assert_allclose(marks, 1e3 * np.percentile(FIT.f_pbh, [5, 50, 95]))


def test_a_users_model_shows_those_of_its_own_parameters_that_vary():
    own = NO_PBHS[["astrophysical_events"]].assign(slope=FIT.beta.variable)
    figure = plot_corner(own.assign(fixed=0 * own.slope))
    assert corner_labels(figure) == ["slope"]
    assert "PBHs" not in figure.get_suptitle()


def test_each_event_has_the_colour_of_its_chance_at_its_mass(axes):
    plot_mass_spectrum(FIT, axes)
    ticks = axes.collections[-1]
    drawn = sorted(zip(ticks.get_offsets()[:, 0], ticks.get_array(), strict=True))
    assert drawn == sorted(zip(FIT.event_mass_1.values, FIT.primordial_chance.values, strict=True))
    assert ticks.get_array()[-1] == FIT.primordial_chance.max()


def test_the_spectrum_has_each_populations_median_and_band(axes):
    plot_mass_spectrum(FIT.transpose("mass_1", ...), axes)
    for name, band in zip(["astrophysical", "primordial"], axes.collections, strict=False):
        spectrum, edge = FIT[f"{name}_spectrum"], band.get_paths()[0].vertices[:, 1]
        np.testing.assert_array_equal(lines(axes)[name][:, 1], spectrum.sel(quantile=0.5))
        assert (edge.min(), edge.max()) == (spectrum.min(), spectrum.max())


@pytest.mark.parametrize(
    ("fit", "shown"),
    [(NO_PBHS, "astrophysical"), (FIT.drop_vars("astrophysical_spectrum"), "primordial")],
)
def test_one_population_is_drawn_alone_with_every_event(fit, shown, axes):
    assert list(lines(plot_mass_spectrum(fit, axes))) == [shown]
    assert len(axes.collections[-1].get_offsets()) == FIT.sizes["event"]


def test_the_limit_is_in_order_beside_that_from_counts_with_its_doubts(axes):
    fit = along_masses([50.0, 10.0, 20.0]).assign(trusted=lambda fit: fit.pbh_mass != 50)
    counts = RateModel(halos=False).limit([30, 10])
    drawn = lines(plot_fit_limit(fit, counts, axes))
    np.testing.assert_allclose(drawn.pop("fit"), [(m, 4e-3 / m**0.5) for m in (10, 20, 50)])
    np.testing.assert_allclose(drawn.pop("fit, not trusted"), [(50, 4e-3 / 50**0.5)])
    ((label, curve),) = drawn.items()
    assert counts.mass_function in label  # It is not the fit's.
    np.testing.assert_array_equal(curve[:, 1], counts.f_pbh.sel(pbh_mass=[10, 30]))


def test_the_limit_at_one_mass_is_a_point_with_its_error(axes):
    ((mass, limit),) = lines(plot_fit_limit(FIT, axes=axes))["fit"]
    assert axes.get_xlim()[0] < mass == 30 < axes.get_xlim()[1]
    assert axes.get_ylim()[0] < limit < axes.get_ylim()[1]
    (bar,) = axes.collections[-1].get_segments()
    np.testing.assert_allclose(bar[:, 1], [0.95 * limit, 1.05 * limit])


@pytest.mark.parametrize(
    ("plot", "prior"),
    [
        (lambda fit: plot_corner(fit, ["$_^$"]), "posterior_prior"),
        (plot_mass_spectrum, "posterior_prior"),
        (plot_fit_limit, "limit_prior"),
    ],
)
def test_a_figure_names_its_model_prior_and_doubts_in_plain_text(plot, prior):
    odd = dict.fromkeys(["astrophysical_model", "mass_function", "mass_meaning", "data"], "$_^$")
    fit = FIT.assign({"trusted": False, "$_^$": FIT.beta.assign_attrs(units="$^^$")})
    figure = plot(fit.assign_attrs(odd)).figure
    figure.savefig(io.BytesIO(), dpi=20)
    title = figure.get_suptitle() or figure.axes[0].get_title()
    assert r"Astrophysical model: \$_^\$" in title and f"Prior: {ATTRS[prior]}" in title
    assert "not to be trusted" in title


def test_a_list_of_one_mass_needs_no_selection(axes):
    title = plot_mass_spectrum(along_masses([20.0]), axes).get_title()
    assert "20 Msun" in title and "trusted" not in title


@pytest.mark.parametrize(
    ("plot", "fit", "cause"),
    [
        (plot_corner, along_masses([10.0, 30.0]), r"2 masses.*\.sel\(pbh_mass=10\)"),
        (plot_mass_spectrum, along_masses([10.0, 30.0]), r"2 masses.*\.sel\(pbh_mass=10\)"),
        (lambda fit: plot_corner(fit, ["kapa"]), FIT, "any of f_pbh, .*kappa.*not .'kapa'"),
        (plot_corner, FIT.isel(draw=[]), "no draws"),
        (plot_fit_limit, with_freed_shape(), "frees pbh_mass"),
        (plot_fit_limit, NO_PBHS, "no PBHs"),
        (plot_fit_limit, FIT.assign(f_pbh_limit=np.nan), "no limit"),
        (plot_fit_limit, FIT.drop_vars("trusted"), "lacks `trusted`"),
        (lambda fit: plot_fit_limit(fit, fit), FIT, "all that `limit` returned"),
        (plot_mass_spectrum, FIT.sel(quantile=0.5), "lacks its spectra"),
        (plot_mass_spectrum, FIT.isel(event=0).drop_attrs(), "with its attributes"),
        (plot_corner, xr.DataArray([1.0]), "what `pbhdask.fit` returned"),
    ],
)
def test_what_cannot_be_drawn_is_refused_before_a_figure_opens(plot, fit, cause):
    with pytest.raises(InputError, match=cause):
        plot(fit)
    assert not pyplot.get_fignums()
