"""The forecasts of a model beside a cube's, the time of each observable from the shipped
catalogs, and what the waveforms cost.

The last part compares with IMRPhenomXAS, and needs lalsuite.
"""

import time
from importlib.util import find_spec

import numpy as np
import xarray as xr

import pbhdask
from pbhdask.observe import Detector, sources
from pbhdask.observe.background import LIMIT_FREQUENCY, omega_per_rate
from pbhdask.observe.forecasts import IN_BILBY
from pbhdask.observe.waveform import energy_spectrum, strain_amplitude
from pbhdask.physics.constants import Array
from pbhdask.physics.cosmology import PLANCK18

MASSES = (10.0, 30.0, 80.0)


def compare_sources() -> None:
    print("30 Msun at f_pbh = 5e-4: a year in O4, in ET beyond z = 30, and Omega(25 Hz)")
    population = {"pbh_mass": 30, "f_pbh": 5e-4}
    cube = pbhdask.open_catalog("paper").sel(pbh_mass=30).pbh.rescale(f_pbh=5e-4)
    for name, source, given in [
        ("RateModel", pbhdask.RateModel(), population),
        ("paper, rescaled", cube.pbh, {}),
    ]:
        near = source.detections("O4", **given).total
        far = source.detections("ET", min_redshift=30, **given).total
        row = near, far, source.background(25, **given)
        print(f"  {name:26}", *(f"{values.sum().item():9.3g}" for values in row))


def time_observables(name: str) -> None:
    cube = pbhdask.open_catalog(name)
    one = cube.sel(pbh_mass=30).pbh.rescale(f_pbh=0.01)
    observables = {
        "mergers": cube.pbh.mergers,
        "detections (ET)": lambda: cube.pbh.detections("ET"),
        "detections (ET + CE)": lambda: cube.pbh.detections(["ET", "CE"]),
        "background": cube.pbh.background,
        "limit": cube.pbh.limit,
        "eccentricity": cube.pbh.eccentricity,
        "mock catalog (30 Msun, f_pbh = 0.01, 1 yr)": lambda: one.pbh.mock_catalog(1),
        "redshift model": one.pbh.redshift_model,
    }
    print(f"{name}: {cube.sizes['pbh_mass']} masses")
    for label, observe in observables.items():
        start = time.perf_counter()
        observe()
        print(f"  {label:44} {time.perf_counter() - start:5.2f} s")


def reference_strain(m1: float, m2: float, frequencies: Array) -> Array:
    """|h| of IMRPhenomXAS, face-on at 1 Gpc."""
    import lal
    import lalsimulation

    sequence = lal.CreateREAL8Vector(len(frequencies))
    sequence.data = frequencies
    masses, no_spins = (m1 * lal.MSUN_SI, m2 * lal.MSUN_SI), [0.0] * 6
    plus, _ = lalsimulation.SimInspiralChooseFDWaveformSequence(
        0, *masses, *no_spins, frequencies[0], 1e9 * lal.PC_SI, 0, None,
        lalsimulation.IMRPhenomXAS, sequence,
    )  # fmt: skip
    return np.abs(plus.data.data)


def snr_ratio(detector: Detector, m1: float, m2: float, redshift: float) -> float:
    strain = reference_strain(m1 * (1 + redshift), m2 * (1 + redshift), detector.frequency)
    at_1_gpc = np.sqrt(4 * np.trapezoid(strain**2 / detector.psd, detector.frequency))
    return float(detector.snr(m1, m2, redshift) * PLANCK18.luminosity_distance(redshift) / at_1_gpc)


def background_ratio(cube: xr.Dataset) -> float:
    """Our Omega(25 Hz) over that of the reference, whose dE/df goes as f^2 |h|^2."""
    mass, redshift = cube.pbh_mass.item(), sources.fine_redshifts(cube, "the benchmark")
    kernel = omega_per_rate(cube.pbh_mass, cube.pbh_mass, redshift, LIMIT_FREQUENCY, PLANCK18)
    emitted = LIMIT_FREQUENCY * (1 + redshift.values)
    ours = (kernel * sources.rate_at(cube, redshift).sum("channel")).values
    # Deep in the inspiral every waveform is Newtonian, which fixes the constant.
    constant = energy_spectrum(mass, mass, 1e-4) / (1e-4 * strain_amplitude(mass, mass, 1e-4)) ** 2
    energy = constant * (emitted * reference_strain(mass, mass, emitted)) ** 2
    theirs = ours * energy / np.maximum(energy_spectrum(mass, mass, emitted), 1e-300)
    return float(np.trapezoid(ours, redshift) / np.trapezoid(theirs, redshift))


def compare_waveforms() -> None:
    print("SNR over that of IMRPhenomXAS: equal pairs of 10, 30 and 80 Msun; 50 + 10 Msun")
    for detector in map(Detector.named, IN_BILBY):
        for redshift in (0.2, 1.0) + ((20.0,) if detector.name in ("ET", "CE") else ()):
            pairs = [*((mass, mass) for mass in MASSES), (50.0, 10.0)]
            ratios = [f"{snr_ratio(detector, *pair, redshift):.3f}" for pair in pairs]
            print(f"  {detector.name}  z = {redshift:<4g}", *ratios)
    cube = pbhdask.open_catalog("paper")
    ratios = [f"{background_ratio(cube.sel(pbh_mass=mass)):.3f}" for mass in MASSES]
    print("Omega(25 Hz) over that of IMRPhenomXAS, for the same masses:", *ratios)


def main() -> None:
    compare_sources()
    for name in ("paper", "lognormal"):
        time_observables(name)
    if find_spec("lalsimulation"):
        compare_waveforms()


if __name__ == "__main__":
    main()
