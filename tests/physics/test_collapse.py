"""Spectra, against the numbers of a separate implementation, closed forms and pbhstat."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from pbhdask import InputError, RangeWarning, Spectrum
from pbhdask.masses.spectrum_sources import spectrum_of
from pbhdask.physics import collapse, induced_waves
from pbhdask.physics.thermal_history import horizons

pytestmark = pytest.mark.filterwarnings("ignore:K and gamma")
USUAL = Spectrum("lognormal", k_peak=1e6, width=0.5)


def bump(k, height=0.016, centre=1e6, width=0.5):
    return height * np.exp(-0.5 * (np.log(k / centre) / width) ** 2)


def test_the_thermal_history():
    entry = horizons(1 / np.array([1e5, 1e6, 1e7]))
    assert entry.mass == pytest.approx([2055, 19.40, 0.1543], rel=5e-4)
    assert entry.boost == pytest.approx([1.473e7, 1.391e8, 1.106e9], rel=5e-4)
    threshold = 0.554 * collapse.qcd_factor(entry.mass, entry.phi)
    assert threshold == pytest.approx([0.5528, 0.5365, 0.5423], abs=1e-4)


@pytest.mark.parametrize(
    ("shape", "amplitudes", "mean", "spread"),
    [
        ({"k_peak": 1e5, "width": 0.5}, (0.02390, 0.03600), 5900, 0.464),
        ({"k_peak": 1e6, "width": 0.1}, (0.01197, 0.01743), 70.3, 0.406),
        ({"k_peak": 1e6, "width": 0.5}, (0.02037, 0.02929), 55.7, 0.459),
        ({"k_peak": 1e7, "width": 1}, (0.02877, 0.03971), 0.682, 0.622),
        ({"shape": "flat", "k_min": 1e5, "k_max": 1e8}, (0.00975, 0.01344), 0.634, 0.876),
    ],
)
def test_amplitudes_and_masses(shape, amplitudes, mean, spread):
    spectrum = Spectrum(**shape)
    few, every = spectrum.collapse(f_pbh=1e-3), spectrum.collapse(f_pbh=1)
    assert (few.amplitude, every.amplitude) == pytest.approx(amplitudes, rel=1e-3)
    assert few.mean_mass == pytest.approx(mean, rel=2e-3)
    assert few.log_width == pytest.approx(spread, abs=1e-3)
    assert spectrum.collapse(amplitude=few.amplitude).f_pbh == pytest.approx(1e-3, rel=1e-6)
    logs = np.log(few.mass)
    assert np.trapezoid(few.df_dlnm, logs) == pytest.approx(1e-3, rel=1e-5)
    assert 1e-3 / np.trapezoid(few.df_dlnm / few.mass, logs) == pytest.approx(mean, rel=2e-3)


@pytest.mark.parametrize(
    ("change", "ratio", "f_pbh"),
    [
        ({"qcd": False}, 1.054, 3e-4),
        ({"threshold": 0.5}, 0.725, 0.5),
        ({"peaks": True}, 0.817, 0.1),
    ],
)
def test_the_recipe_matters(change, ratio, f_pbh):
    usual, other = USUAL.collapse(f_pbh=1e-3).amplitude, Spectrum(k_peak=1e6, **change)
    assert other.collapse(f_pbh=1e-3).amplitude / usual == pytest.approx(ratio, abs=1e-3)
    assert float(f"{other.collapse(amplitude=usual).f_pbh:.0e}") == f_pbh


def test_f_pbh_is_steep_and_a_spike_keeps_a_spread():
    low, high = (USUAL.collapse(amplitude=0.02037 * x).f_pbh for x in (1, 1.001))
    assert 20 < np.log(high / low) / np.log(1.001) < 25
    assert Spectrum(k_peak=1e6, width=1e-3).collapse(f_pbh=1e-3).log_width == pytest.approx(
        0.4, abs=0.01
    )


def test_the_variance_against_quadrature():
    log_r, variance, _ = USUAL._spectrum.profile.variances
    top = variance.argmax()
    assert np.exp(log_r[top]) == pytest.approx(2.2, abs=0.1)

    def integrand(log_k):
        x = np.exp(log_k + log_r[top])
        windows = [3 * (np.sin(y) - y * np.cos(y)) / y**3 for y in (x, x / 3**0.5)]
        return x**4 * np.prod(windows) ** 2 * bump(np.exp(log_k), (2 / np.pi) ** 0.5, 1)

    assert variance[top] == pytest.approx(quad(integrand, -4, 4, limit=200)[0], rel=2e-5)


@pytest.mark.parametrize("peaks", [False, True])
def test_the_two_integrals_for_f_pbh_agree(peaks):
    found = spectrum_of("flat", k_min=1e5, k_max=1e8, peaks=peaks).collapse(0.009)
    density = found.regions.per_log_mass(found.masses, 0.009)
    total = found.regions.parts(0.009)[1].sum()
    assert np.trapezoid(density, np.log(found.masses)) == pytest.approx(total, rel=1e-5)
    assert found.df_dlnm / found.f_pbh == pytest.approx(density / total, rel=1e-3, abs=1e-7)


# The window, the statistics, the height and width of a log-normal, and pbhstat 0.0.6's f_PBH. With
# a top hat and no transfer function, its peaks theory depends on where its grid of k ends.
PBHSTAT = pytest.mark.parametrize(
    ("window", "statistics", "height", "width", "f_pbh"),
    [
        ("realtophat", "press", 0.009, 0.5, 5.91603e-4),
        ("gaussian", "press", 0.004, 1.0, 4.11421e-5),
        ("gaussian", "peaks", 0.004, 0.5, 2.60365e-6),
    ],
)
K_AND_THRESHOLD = {"realtophat": (4, 0.77), "gaussian": (10, 0.28)}


@PBHSTAT
def test_against_pbhstat(monkeypatch, window, statistics, height, width, f_pbh):
    """It has a linear compaction, no transfer function, and a power law for the horizon's mass."""
    factor, threshold = K_AND_THRESHOLD[window]
    for name, value in {"K": factor, "GAMMA": 0.36, "transfer": np.ones_like}.items():
        monkeypatch.setattr(collapse, name, value)
    if window == "gaussian":
        monkeypatch.setattr(collapse, "window", lambda x: np.exp(-(x**2) / 4))
    log_k = np.linspace(np.log(1e4), np.log(1e8), 5000)
    areas = bump(np.exp(log_k), height, width=width) * (log_k[1] - log_k[0])
    log_r, *sums = collapse.variances(log_k, areas)
    recipe = collapse.Recipe(threshold, qcd=False, peaks=statistics == "peaks")
    regions = collapse.Regions.of(np.exp(log_r), *sums, recipe)
    mass = 2.8e17 * (np.exp(log_r)[:, None] * 0.01 * 0.315 / 0.31) ** 2
    weight = np.sqrt(2.8e17 / mass) / 0.26 * 2 * (log_r[1] - log_r[0])
    if recipe.peaks:
        # It has a Gaussian's volume, and integrates the density in nu over C without 1 / sigma.
        weight *= (2 * np.pi) ** 1.5 / (4 * np.pi / 3) * np.sqrt(regions.variance)
    regions = regions._replace(horizon_mass=mass, weight=weight, phi=np.full_like(mass, 1e7))
    inside = regions.only((log_r > -log_k[-1]) & (log_r < -log_k[0]))
    assert np.exp(inside.log_fraction(1.0)) == pytest.approx(f_pbh, rel=2e-4)


@pytest.mark.slow
@PBHSTAT
def test_pbhstat_still_gives_those_numbers(window, statistics, height, width, f_pbh):
    pytest.importorskip("pbhstat")
    from pbhstat import mass_function, mass_variance, power_spectrum

    power = power_spectrum.PowerSpectrum("lognormal", height, 1e6, width)
    variance = mass_variance.MassVariance(window, power, statistics)
    factor, threshold = K_AND_THRESHOLD[window]
    theirs = mass_function.MassFunction(variance, statistics, K=factor, g_c=threshold, gamma=0.36)
    masses, density = theirs.evaluate(np.geomspace(1e4, 1e8, 1500), 400)
    assert theirs.fpbh(density, masses) == pytest.approx(f_pbh, rel=1e-5)


def test_the_mu_distortion():
    flat = Spectrum("flat", k_min=1e-3, k_max=1e8)._spectrum
    assert flat.mu(2.1e-9) == pytest.approx(2.242e-8, rel=5e-4)
    wide = Spectrum(k_peak=1e5, width=1).collapse(amplitude=0.03998)
    assert wide.mu == pytest.approx(5.70e-4, rel=1e-3)


def test_the_induced_waves():
    assert induced_waves.at_formation(1, np.ones_like, 1e-6, 1e6) == pytest.approx(0.8222, rel=2e-4)
    one = replace(USUAL._spectrum, k_peak=1.0)
    found = [induced_waves.at_formation(k, one.profile, *one.k_range) for k in (0.1, 1, 3)]
    assert found == pytest.approx([0.01019, 0.2996, 0.00995], rel=1e-3)
    assert USUAL.induced_waves(3.17e-9, amplitude=0.02).item() == pytest.approx(9.91e-10, rel=1e-3)
    by_fraction = USUAL.induced_waves([3.17e-9], f_pbh=1e-3).item()
    assert by_fraction == pytest.approx(9.91e-10 * (0.02037 / 0.02) ** 2, rel=2e-3)


@pytest.mark.parametrize("k", [0.3, 1.0, 1.4])
def test_the_waves_of_a_spike_have_the_closed_form_of_kohri_and_terada(k):
    spike, q = spectrum_of("lognormal", 1.0, 1e-3), 3 * k**2 - 2
    resonance = np.pi**2 * q**2 * (3 * k < 2 * 3**0.5)
    braces = resonance + (4 + q * np.log(abs(1 - 4 / (3 * k**2)))) ** 2
    closed = 3 / 64 * ((4 - k**2) / 4) ** 2 * k**2 * q**2 * braces
    assert induced_waves.at_formation(k, spike.profile, *spike.k_range) == pytest.approx(
        closed, rel=2e-3
    )


def test_a_function_is_taken_as_it_stands_or_scaled_by_its_height():
    area = 0.016 * np.sqrt(2 * np.pi) * 0.5
    own, named = Spectrum(bump).collapse(), USUAL.collapse(amplitude=area)
    assert (own.amplitude, own.k_peak) == pytest.approx((0.016, 1e6), rel=1e-3)
    assert (own.f_pbh, own.mean_mass) == pytest.approx(
        (named.f_pbh.item(), named.mean_mass.item()), rel=1e-4
    )
    scaled = Spectrum(bump).collapse(f_pbh=1e-3).amplitude
    assert scaled * area / 0.016 == pytest.approx(0.02037, rel=1e-3)


def test_a_tiny_amplitude_gives_no_pbhs():
    assert USUAL.collapse(amplitude=2e-9).f_pbh == 0


@pytest.mark.parametrize(
    ("k_peak", "said"), [(1e4, "horizons above"), (1e7, "K and gamma"), (1e17, "evaporated")]
)
def test_doubtful_masses_warn(k_peak, said):
    with pytest.warns(RangeWarning, match=said) as caught:
        Spectrum(k_peak=k_peak).collapse(f_pbh=1e-3)
    assert len(caught) == 1


@pytest.mark.parametrize("k_peak", [2e5, 1e9, 1e13])
def test_other_masses_do_not(k_peak):
    with warnings.catch_warnings(action="error"):
        Spectrum(k_peak=k_peak).collapse(f_pbh=1e-3)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: USUAL.collapse(amplitude=0.04), "more than all the dark matter.*1 at 0.02929"),
        (lambda: USUAL.collapse(f_pbh=2), "f_pbh must be from"),
        (lambda: USUAL.collapse(), "give f_pbh or amplitude"),
        (lambda: USUAL.collapse(f_pbh=0.1, amplitude=0.02), "not both"),
        (lambda: USUAL.induced_waves([-1], amplitude=0.02), "frequencies must be"),
        (lambda: Spectrum("lognormal"), "needs k_peak"),
        (lambda: Spectrum("flat", k_min=1e5), "needs k_min and k_max"),
        (lambda: Spectrum("flat", k_min=1e6, k_max=1e5), "k_max must be above"),
        (lambda: Spectrum(bump, width=1), "for a log-normal"),
        (lambda: Spectrum("gaussian"), "no such file"),
        (lambda: Spectrum(k_peak=1e6, threshold=0.7), "threshold must be from"),
        (lambda: Spectrum(k_peak=1e6, qcd="no"), "True or False"),
        (lambda: Spectrum(lambda k: bump(k) - 1e-3), "gives -0.001 at k = 1/Mpc"),
        (lambda: Spectrum(lambda k: 0.01 + 0 * k), "still at 100% of its peak"),
        (lambda: Spectrum(lambda k: 0 * k), "is 0 from"),
    ],
)
def test_bad_input_is_named(call, said):
    with pytest.raises(InputError, match=said):
        call()
