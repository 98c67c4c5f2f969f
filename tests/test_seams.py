"""New physics plugs in from outside: nothing here edits the package."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr
from evolver_contract import check_contract

import pbhdask
from pbhdask.api.figures import RunFigures
from pbhdask.channels import CHANNELS
from pbhdask.channels.channel import Channel, Law
from pbhdask.cube.summary import summary
from pbhdask.kernels.evolver import IONIZED, MERGED_INSIDE, MERGED_OUTSIDE, Evolver, Histories
from pbhdask.masses.families import Family, Parameter
from pbhdask.masses.function import Shape
from pbhdask.model.halo_models import nfw_halos
from pbhdask.observe import Detector
from pbhdask.physics.formation import neighbour_scales
from pbhdask.plots import plot_channels, sheets
from pbhdask.registry import ENCOUNTER_MODELS, FAMILIES, FORMATIONS, HALO_MODELS, SUPPRESSIONS

STUDY = {"population": {"size": 200_000}, "halos": {"masses": [1e4, 1e9], "shells": 1}}
TOYS = {"encounters.model": "shredder", "rates.accounting": "conserved"}


@dataclass(frozen=True)
class Shredder(Evolver):
    """Any medium breaks up this share of the binaries as they enter."""

    chance: float

    def evolve(self, medium, binaries, key):
        histories = Histories.undisturbed(binaries)
        if medium.density.any():
            entered = histories.fate != MERGED_OUTSIDE
            histories.fate[entered & (binaries.quantile < self.chance)] = IONIZED
        return histories


class Swapper(Evolver):
    """Each binary splits in two. In the lesser part, it merges on time but with an exchange."""

    exchanges, counted = True, ("splits",)

    def evolve(self, medium, binaries, key):
        whole = Histories.undisturbed(binaries)
        both = Histories(*(column.repeat(2) for column in whole[:-1]), np.array([0.0, 1.0]))
        both.share[::2], both.share[1::2] = 0.75, 0.25
        both.exchanged[1::2] = both.fate[1::2] == MERGED_INSIDE
        return both


def triples(pairs):
    return 100.0 * (1 + pairs.redshift)


@pytest.fixture
def toys(monkeypatch):
    monkeypatch.setitem(ENCOUNTER_MODELS, "shredder", lambda study, physics: Shredder(0.25))
    monkeypatch.setitem(CHANNELS, "triple", Channel(triples, Law(f_pbh=3, f_binaries=2)))


def test_the_toy_model_keeps_the_contract():
    check_contract(Shredder(0.25))


def test_a_toy_model_and_a_toy_channel_reach_the_cube(toys, run):
    cube = run(TOYS, STUDY).sel(pbh_mass=30)
    assert list(cube.channel.values) == ["unperturbed", "binary_single", "capture", "triple"]
    triple = cube.rate.sel(channel="triple")
    np.testing.assert_allclose(triple, 100 * 0.5**2 * (1 + cube.redshift))
    np.testing.assert_allclose(cube.rate_total, cube.rate.sum("channel"))
    np.testing.assert_allclose(cube.rate_total_conserved, cube.rate_total)
    gain = cube[["enhancement", "enhancement_error"]].sel(redshift=[0.5, 1, 2])
    assert (abs(gain.enhancement - 0.75) < 4 * gain.enhancement_error).all()
    assert (gain.enhancement_error < 0.04).all()
    entered = cube.ionized + cube.survived + cube.merged_inside
    np.testing.assert_allclose(cube.ionized / entered, 0.25, rtol=0.08)
    assert "triple" in summary(cube.expand_dims("pbh_mass"))
    assert "triple" in plot_channels(cube).get_legend_handles_labels()[1]


def test_the_cube_keeps_a_channels_law_when_the_registry_forgets_it(toys, run, tmp_path):
    other = {"pbh.f_pbh": 0.1, "pbh.f_binaries": 0.2}
    expected = run(TOYS | other, STUDY, tmp_path)
    run(TOYS, STUDY, tmp_path)
    with pytest.MonkeyPatch.context() as patch:
        patch.delitem(CHANNELS, "triple")
        patch.delitem(ENCOUNTER_MODELS, "shredder")
        cube = pbhdask.open_rates(tmp_path)
        xr.testing.assert_allclose(cube.pbh.rescale(f_pbh=0.1, f_binaries=0.2), expected)
        between = cube.pbh.interpolate(redshift=0.7)
        np.testing.assert_allclose(between.rate_total_conserved, between.rate.sum("channel"))
        (file,) = cube.pbh.export(tmp_path / "rates.csv")
    assert "rate_triple" in file.read_text()
    triple = expected.rate.sel(channel="triple", redshift=0).item()
    assert triple == pytest.approx(100 * 0.1**3 * 0.2**2)


def top_hat(centre, factor):
    return Shape(lambda mass: 1 / mass, centre / factor, centre * factor)


def tight(mean_mass, f_pbh, cosmology):
    scales = neighbour_scales(mean_mass, f_pbh, cosmology)
    return scales._replace(axis=scales.axis / 3)


def test_one_entry_of_each_kind_reaches_a_run_a_model_a_forecast_and_a_limit(run, monkeypatch):
    family = Family("top_hat", top_hat, "central PBH mass", {"factor": Parameter(1.1, 1, 9)})
    monkeypatch.setitem(FAMILIES, "top_hat", family)
    monkeypatch.setitem(FORMATIONS, "tight", tight)
    monkeypatch.setitem(SUPPRESSIONS, "aged", lambda total, neighbours, age, torque: age / 2)
    detector = Detector("flat", np.array([10.0, 1000.0]), np.array([1e-47, 1e-47]))
    usual = {"mass_function": "monochromatic", "formation": "neighbours", "suppression": "s1"}

    def results(factor=None, **names):
        """Today's rate of a run and of the model, a forecast from each, and a limit."""
        given, names = {"factor": factor} if factor else {}, usual | names
        keys = {f"pbh.{key}": name for key, name in names.items()} | {"pbh.parameters": given}
        keys |= {"pbh.abundance": "formation", "pbh.f_pbh": 1e-3, "pbh.f_binaries": 1}
        keys |= {"encounters.enabled": False, "rates.accounting": "conserved"}
        cube = run(keys | {"population.size": 1000, "population.sampling": "weighted"}, STUDY)
        model = pbhdask.RateModel(**names, halos=False)
        rates = cube.rate_total.sel(redshift=0).item(), model.rate(**given).item()
        counts = cube.pbh.detections(detector), model.detections(detector, **given)
        counts = [one.total.sum().item() for one in counts]
        np.testing.assert_allclose([rates[0], counts[0]], [rates[1], counts[1]], rtol=0.015)
        limit = model.limit(30, primordial="none", **given).f_pbh.item()
        return np.array([*rates, *counts, limit])

    before = results()
    changed = [
        results(mass_function="top_hat", factor=4),
        results(formation="tight"),
        results(suppression="aged"),
    ]

    def heavy(pairs):
        return 3e3 * pairs.f_pbh * (pairs.m1 + pairs.m2) / 60

    monkeypatch.setitem(CHANNELS, "heavy", Channel(heavy, Law(f_pbh=1, f_binaries=0)))
    changed.append(results())
    assert (abs(np.log(changed / before)) > 0.04).all(), changed / before
    np.testing.assert_allclose((changed[-1] - before)[:2], 3, rtol=1e-6)


def test_a_channel_that_gives_no_rate_is_named(monkeypatch):
    monkeypatch.setitem(CHANNELS, "bad", Channel(lambda pairs: -pairs.m1, Law(2, 0)))
    with pytest.raises(pbhdask.RunError, match="the channel bad must give a rate of 0 or more"):
        pbhdask.RateModel().rate()


def test_a_model_may_split_its_binaries_and_exchange_their_members(run, monkeypatch):
    monkeypatch.setitem(ENCOUNTER_MODELS, "swapper", lambda study, physics: Swapper())
    cube = run({"encounters.model": "swapper"}, STUDY).sel(pbh_mass=30, redshift=[0.5, 1, 2])
    np.testing.assert_allclose(cube.enhancement, 1, atol=1e-6)
    np.testing.assert_allclose(cube.exchange_share, 0.25, rtol=0.15)
    assert json.loads(cube.attrs["encounter_counts"]) == {"splits": 2}


def test_halos_may_start_earlier_and_differ_by_population(run, monkeypatch):
    def early(study, physics, mean_mass, f_pbh):
        dispersion = "jeans" if mean_mass > 20 else "midpoint"
        model = nfw_halos(study, physics, mean_mass, f_pbh)
        return replace(model, start_redshift=20.0, dispersion=dispersion)

    monkeypatch.setitem(HALO_MODELS, "early", early)
    keys = {"halos.model": "early", "pbh.masses": [10, 30], "encounters.enabled": False}
    cube = run(keys | {"rates.accounting": "conserved"}, STUDY)
    inside = cube.rate.sel(channel="binary_single")
    assert (inside.sel(redshift=[15, 20]) > 0).all() and not inside.sel(redshift=20.1).any()
    early_channels = cube.rate.drop_sel(channel="capture").sum("channel")
    np.testing.assert_allclose(early_channels, cube.rate_isolated, rtol=1e-9)
    light, heavy = cube.shell_dispersion.sel(redshift=0).transpose("pbh_mass", ...)
    assert (heavy < 0.7 * light).all()
    assert not cube.pbh.interpolate(redshift=20.05).rate.sel(channel="binary_single").any()
    assert cube.pbh.interpolate(redshift=12.05).rate.sel(channel="binary_single").all()
    assert plot_channels(cube.sel(pbh_mass=30)).get_xlim() == (0, 20)


def test_a_traced_binary_enters_no_earlier_than_its_halo_starts(monkeypatch):
    def late(*given):
        return replace(nfw_halos(*given), start_redshift=8.0)

    monkeypatch.setitem(HALO_MODELS, "late", late)
    with pytest.raises(pbhdask.InputError, match="from 0 to 8, when halos start"):
        pbhdask.trace(4e-4, 0.03, halo_mass=1e7, shell=1, study={"halos.model": "late"})


def test_the_tracks_of_a_cube_are_drawn_in_its_cosmology(monkeypatch):
    cube = pbhdask.open_catalog("paper")
    cube.attrs["study"] = json.dumps(json.loads(cube.attrs["study"]) | {"cosmology": {"h": 0.7}})
    monkeypatch.setattr("pbhdask.api.tracing.trace", lambda *_, study, **__: study)
    monkeypatch.setattr(sheets, "tracks_sheet", lambda traces: traces[0][0])
    study = RunFigures(cube, None).drawings("tracks")["tracks"]()
    assert pbhdask.load_study(study).cosmology.h == 0.7


def test_an_unknown_model_is_refused_with_the_known():
    with pytest.raises(pbhdask.InputError, match=r"encounters\.model.*drift"):
        pbhdask.load_study("paper", {"encounters.model": "shredder"})
