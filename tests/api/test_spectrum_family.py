"""A spectrum in rates, limits, forecasts, fits and runs."""

import json
import pickle

import numpy as np
import pytest

import pbhdask
from pbhdask import InputError, RangeWarning, RateModel, Spectrum
from pbhdask.cli import model_options
from pbhdask.inference.abundance import self_consistent
from pbhdask.inference.fit.primordial import Primordial, PrimordialSums
from pbhdask.inference.fit.rebuilt import rebuilt_catalog

pytestmark = pytest.mark.filterwarnings("ignore::pbhdask.RangeWarning")
SPECTRUM = Spectrum(k_peak=2e6)
MODEL = RateModel(SPECTRUM)
TINY = {"population": {"size": 4096}, "halos": {"masses": [1e9], "shells": 1}}


def frozen(f_pbh, spectrum=SPECTRUM):
    """A model of the collapse at one abundance, as a plain function."""
    found = spectrum.collapse(f_pbh=f_pbh)
    logs, psi = np.log(found.mass.values), (found.df_dlnm / found.mass).values
    return RateModel(lambda mass: np.interp(np.log(mass), logs, psi, 0, 0))


def test_each_rate_has_the_shape_at_its_own_abundance():
    fractions = [1e-6, 0.1]
    own = [frozen(f_pbh).rate(0, f_pbh=f_pbh).item() for f_pbh in fractions]
    assert MODEL.rate(0, f_pbh=fractions) == pytest.approx(own, rel=2e-3)
    assert MODEL.rate(0, f_pbh=0.1) != pytest.approx(frozen(1e-3).rate(0, f_pbh=0.1), rel=0.03)


def test_a_mass_moves_the_peak_and_leaves_the_qcd_transition_in_place():
    family, widths = RateModel(Spectrum(k_peak=1e6, width=1))._family, []
    for mass in (0.7, 3, 1000):
        moved, k_peak = family.at(pbh_mass=mass), family.origin(pbh_mass=mass)["k_peak"]
        direct = Spectrum(k_peak=k_peak, width=1).collapse(f_pbh=1e-3)
        assert (moved.mean, direct.mean_mass) == pytest.approx((mass, mass), rel=1e-4)
        assert moved.log_width == pytest.approx(direct.log_width.item(), rel=1e-6)
        widths.append(moved.log_width)
    assert np.ptp(widths) > 0.02  # A shape that slid would keep its width.


def test_width_and_threshold_are_parameters_and_the_family_has_a_name():
    other = RateModel(Spectrum(k_peak=2e6, width=1, threshold=0.5))
    assert MODEL.rate(0, width=1, collapse_threshold=0.5) == pytest.approx(other.rate(0), rel=1e-9)
    named = RateModel("lognormal_spectrum").rate(0, width=1)
    assert named == pytest.approx(MODEL.rate(0, 30, 1), rel=1e-5)


def test_a_limit_is_that_of_the_shape_at_the_limit():
    own_mean = MODEL.limit(20).attrs["own_mean_mass"]
    for mass, limit in MODEL.limit([own_mean, 60]).groupby("pbh_mass"):
        row = limit.squeeze()
        spectrum, f_pbh = Spectrum(k_peak=row.k_peak.item()), row.f_pbh.item()
        direct = spectrum.collapse(amplitude=row.amplitude.item())
        assert (direct.f_pbh, direct.mean_mass) == pytest.approx((f_pbh, mass), rel=1e-4)
        plain = frozen(f_pbh, spectrum).limit(direct.mean_mass.item()).f_pbh.item()
        assert f_pbh == pytest.approx(plain, rel=0.05)  # One event more in an interval is 4%.
        assert (row.k_peak == 2e6) == (row.pbh_mass == own_mean)


def test_with_no_limit_there_is_no_amplitude_and_other_families_have_none():
    row = MODEL.limit(0.1)
    assert np.isnan([row.f_pbh, row.amplitude]).all() and np.isfinite(row.f_pbh_without_s2)
    assert "amplitude" not in RateModel().limit(30)


def test_the_abundance_settles_or_takes_the_weakest_of_a_circle():
    assert self_consistent(lambda f: 1e-2 * np.sqrt(f)) == pytest.approx(1e-4, rel=0.13)
    assert self_consistent(lambda f: np.nan) == 1
    assert self_consistent(lambda f: 1e-3 if f > 3e-3 else 1e-2) == pytest.approx(1e-3)


def test_the_reach_gives_one_event_with_the_shape_there():
    reach = MODEL.reach("O4").squeeze()
    found = MODEL.detections("O4", f_pbh=reach.f_pbh.item())
    assert found.total.sum() == pytest.approx(1, rel=0.02)
    mean = SPECTRUM.collapse(f_pbh=reach.f_pbh.item()).mean_mass.item()
    assert (reach.pbh_mass, found.pbh_mass) == pytest.approx((mean, mean), rel=1e-4)


def test_a_fit_takes_the_shape_at_each_abundance():
    catalog = rebuilt_catalog(None, ["O3"], "runs")

    def counts(model, *fractions):
        family = model._family
        pbhs = Primordial(family, model._rate, family.one_of_each({}))
        sums = PrimordialSums(
            pickle.loads(pickle.dumps(pbhs)) if model is MODEL else pbhs, catalog, False
        )
        return sums.parts(np.array(fractions)[:, None]).sum(1)

    plain = [counts(frozen(f_pbh), f_pbh)[0] for f_pbh in (1e-5, 0.1)]
    assert counts(MODEL, 1e-5, 0.1) == pytest.approx(plain, rel=3e-3)


def test_a_run_has_the_masses_of_each_abundance_and_knows_its_spectrum(run, tmp_path):
    settings = {"pbh": {"abundance": "formation", "f_pbh": [1e-4, 1.0]}}
    cube = run(settings, TINY, tmp_path, physics=pbhdask.Physics(mass_function=SPECTRUM))
    means = [SPECTRUM.collapse(f_pbh=f_pbh).mean_mass.item() for f_pbh in (1e-4, 1)]
    assert cube.mean_mass.values.ravel() == pytest.approx(means, rel=1e-3)
    assert "2e+06/Mpc" in json.loads(cube.attrs["physics"])["mass_function"]["spectrum"]
    for change in ({"width": 0.51}, {"peaks": True}, {"k_peak": 2.1e6}):
        other = pbhdask.Physics(mass_function=Spectrum(**{"k_peak": 2e6} | change))
        with pytest.raises(InputError, match=r"physics\.mass_function is the spectrum"):
            run(settings, TINY, tmp_path, physics=other)


@pytest.mark.slow
def test_a_study_names_the_family_and_a_rescaled_run_takes_its_own_abundance(run, tmp_path):
    pbh = {"mass_function": "lognormal_spectrum", "masses": 20, "parameters": {"width": 1}}
    assert run({"pbh": pbh}, TINY).mean_mass.item() == pytest.approx(20, rel=1e-3)
    with pytest.raises(InputError, match="cannot be rescaled to several"):
        run({"pbh": pbh | {"f_pbh": [0.1, 1.0]}}, TINY)
    physics, rates = pbhdask.Physics(mass_function=SPECTRUM), []
    for f_pbh, out in ((1.0, tmp_path), (1e-3, tmp_path), (1e-3, None)):
        cube = run({"pbh.f_pbh": f_pbh}, TINY, out, physics=physics)
        assert cube.mean_mass.item() == pytest.approx(
            SPECTRUM.collapse(f_pbh=f_pbh).mean_mass.item(), rel=1e-3
        )
        rates.append(cube.rate.values)
    assert np.array_equal(rates[1], rates[2])


def test_the_commands_take_a_table_of_the_spectrum(tmp_path):
    k = np.geomspace(1e5, 4e7, 60)
    np.savetxt(tmp_path / "p.txt", np.transpose([k, 0.01 * np.exp(-2 * np.log(k / 2e6) ** 2)]))
    family = model_options.family(f"spectrum:{tmp_path / 'p.txt'}", None, None, None, None)
    assert family.at().mean == pytest.approx(MODEL._family.at().mean, rel=1e-4)


def test_a_model_warns_once_and_refuses_what_it_cannot_do():
    with pytest.warns(RangeWarning, match="K and gamma") as caught:
        RateModel(SPECTRUM, halos=False).rate(0, [1, 2])
    assert len(caught) == 1
    with pytest.raises(InputError, match="truncate is not for a spectrum"):
        RateModel(SPECTRUM, truncate=(5, 50))
    with pytest.raises(InputError, match=r"mean mass of 3\..*e-13 Msun"):
        RateModel(Spectrum(k_peak=1e13)).rate(0)


def test_a_run_cannot_change_the_spectrum_that_it_records():
    physics = pbhdask.Physics(mass_function=Spectrum(k_peak=1e6))
    with pytest.raises(pbhdask.InputError, match="give them to the Spectrum"):
        pbhdask.run("quick", physics=physics, overrides={"pbh.parameters": {"width": 1.5}})
