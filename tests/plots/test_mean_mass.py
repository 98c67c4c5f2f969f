"""Where `pbh_mass` is only a label, titles and tables give the mean mass."""

import json

import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from synthetic import synthetic_cube

import pbhdask
from pbhdask import plots
from pbhdask.api.figures import RunFigures
from pbhdask.cube.metadata import mean_behind_label
from pbhdask.cube.summary import summary
from pbhdask.observe.summary import of_background, of_eccentricity, of_mergers
from pbhdask.plots import observables
from pbhdask.plots.overview import overview_png


@pytest.fixture(scope="module")
def folder(run, tmp_path_factory):
    """A run with the label 30, whose PBHs are even in number from 10 to 17.5 Msun."""
    table = tmp_path_factory.mktemp("masses") / "masses.csv"
    table.write_text("mass [Msun],dn/dm\n10,1\n12,1\n15,1\n17.5,1\n")
    out = tmp_path_factory.mktemp("table")
    run({"pbh.mass_function": "table", "pbh.table": str(table)}, out=out)
    yield out
    pyplot.close("all")


def test_the_summary_and_the_overview_give_the_mean(folder, monkeypatch):
    cube = pbhdask.open_rates(folder)
    assert "Mean mass 13.75 Msun" in summary(cube) and "30 Msun" not in summary(cube)
    titles = []
    monkeypatch.setattr(Figure, "suptitle", lambda _, text, **look: titles.append(text))
    overview_png(cube)
    assert titles[0].startswith("Mean mass 13.75 M☉")


def test_the_figures_of_a_run_give_the_mean(folder):
    cube = pbhdask.open_rates(folder)
    figures = RunFigures(cube, folder)
    for kind in ("channels", "fractions", "enhancement", "orbits", "merger_times"):
        assert "mean $13.75" in next(iter(figures.drawings(kind).values()))().get_title(), kind
    assert_allclose(plots.plot_mass_dependence(cube).lines[-1].get_xdata(), 13.75, rtol=1e-3)
    # The table of mergers does not hold the mean.
    assert (
        plots.plot_orbits(pbhdask.open_mergers(folder)).get_title().startswith("tabulated masses,")
    )


def test_observables_give_the_mean(folder):
    pbh = pbhdask.open_rates(folder).pbh
    for result, describe, plot in [
        (pbh.mergers(), of_mergers, observables.plot_mergers),
        (pbh.background(), of_background, observables.plot_background),
        (pbh.eccentricity(), of_eccentricity, observables.plot_eccentricity),
    ]:
        heading, row = describe(result).splitlines()[1:3]
        assert "mean mass [Msun]" in heading and row.split()[0] in ("13.7", "13.8")
        assert plot(result).get_title().startswith("mean mass 13.75 ")


@pytest.mark.parametrize(
    ("attrs", "extended", "mean"),
    [
        ({"physics": {"mass_function": {}}}, True, 12.0),
        ({"study": {"population": {"source": "mine"}}}, True, 12.0),
        ({"study": {"population": {"source": "mine"}}}, False, None),
        ({"study": {"pbh": {"mass_function": "lognormal"}}}, True, None),
    ],
)
def test_only_a_label_is_replaced(attrs, extended, mean):
    attrs = {key: json.dumps(value) for key, value in attrs.items()}
    cube = synthetic_cube([30], extended=extended, **attrs).assign(mean_mass=("pbh_mass", [12.0]))
    assert mean_behind_label(cube) == mean
