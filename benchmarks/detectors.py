"""The count in each named detector, and how well noise curves are understood: LISA against
LEGWORK, bilby's curves against their ranges, a network against its real sites, and the time to
read a curve.
Needs legwork, bilby and lalsuite.
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from observables import reference_strain

import pbhdask
from pbhdask.observe import Detector, extras

# The two masses in Msun, and the frequency in Hz as the mission starts.
SOURCES = {
    "merges": (36, 29, 0.018),
    "chirps": (80, 10, 0.012),
    "nearly steady": (30, 30, 0.003),
    "steady": (1, 1, 0.006),
    "steady, where the response ripples": (0.1, 0.1, 0.06),
}
NEARBY_GPC = 5e-3


def named_counts() -> None:
    print("30 Msun at f_pbh = 5e-4: range in Mpc; a year, beyond z = 30, merging later; reaches")
    model, population = pbhdask.RateModel(), {"pbh_mass": 30, "f_pbh": 5e-4}
    for detector in ("O4", "A+", "ET", "CE", ["ET", "CE"], "LISA"):
        seen = model.detections(detector, **population)
        reach = model.reach(detector, 30)
        early = model.detections(detector, min_redshift=30, **population)
        counts = (part.sum().item() for part in (seen.total, early.total, seen.merging_later))
        row = seen.range_mpc, *counts, reach.f_pbh.item(), reach.f_pbh_with_later.item()
        print(f"  {seen.detector:8}", *(f"{value:9.3g}" for value in row))
    # The SNR goes as 1 / distance, so a higher threshold is a shorter range.
    real = model.detections("O4", 8 * Detector.named("O4").range_mpc() / 160, **population)
    print(f"  O4 scaled to 160 Mpc: {real.total.sum():.3g} a year")


def compare_with_legwork() -> None:
    import astropy.units as u
    import legwork

    print("SNR in LISA over LEGWORK's, for 4 years")
    lisa = Detector.named("LISA")
    for label, (m1, m2, frequency) in SOURCES.items():
        binary = {"m_1": [m1] * u.Msun, "m_2": [m2] * u.Msun, "f_orb_i": [frequency / 2] * u.Hz}
        wait = legwork.evol.get_t_merge_circ(**binary).to_value("yr").item()
        theirs = legwork.snr.snr_circ_evolving(
            **binary, dist=[1] * u.Mpc, t_obs=4 * u.yr, n_step=20_000, confusion_noise="robson19"
        )
        ours = np.sqrt(2 / 5) * lisa.snr(m1, m2, 0, 1e-3, years_to_merger=wait)
        print(f"  {label:36} {wait:9.3g} yr to merger  {ours / theirs.item():.3f}")


def count_over_implied(cube: xr.Dataset, detector: Detector) -> float:
    """Against IMRPhenomXAS's range in the raw curve, at a threshold that keeps z small."""
    rows, mass = detector.frequency > 0.9, cube.pbh_mass.item()
    frequency, psd = detector.frequency[rows], detector.psd[rows]
    strain = reference_strain(mass, mass, frequency)
    threshold = np.sqrt(4 * np.trapezoid(strain**2 / psd, frequency)) / 2.2648 / NEARBY_GPC
    implied = cube.rate_total.sel(redshift=0).item() * 4 / 3 * np.pi * NEARBY_GPC**3
    return cube.pbh.detections(detector, threshold).total.sum().item() / implied


def compare_with_ranges() -> None:
    print("bilby's curves: band, range, and the count over what the range implies (5 and 30 Msun)")
    catalog = pbhdask.open_catalog("paper")
    folder = extras.locate("bilby", "the benchmark") / "gw" / "detector" / "noise_curves"
    for path in sorted(folder.glob("*.txt")):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            detector = Detector.from_file(path, "psd" if "psd" in path.name else "asd")
        low, high = detector.band_used
        line = f"  {path.name:32} {low:8.3g} to {high:7.5g} Hz"
        if "lisa" not in path.name:
            ratios = (count_over_implied(catalog.sel(pbh_mass=m), detector) for m in (5, 30))
            line += f" {detector.range_mpc():7.1f} Mpc  " + "  ".join(f"{r:.3f}" for r in ratios)
        print(line, *(f"\n    {warning.message}" for warning in caught))


def compare_with_sites(count: int = 100_000) -> None:
    import bilby

    print("ET + CE: ours, over a Monte Carlo of bilby's antenna patterns at their sites")
    rng = np.random.default_rng(0)
    ra, psi = rng.uniform(0, 2 * np.pi, (2, count))
    sin_dec, tilt = rng.uniform(-1, 1, (2, count))
    angles = np.transpose([ra, np.arcsin(sin_dec), np.full(count, 1e9), psi]).tolist()
    responses = {}
    for name in ("ET", "CE"):
        plus, cross = (
            sum(
                np.square([one.antenna_response(*own, mode) for own in angles])
                for one in bilby.gw.detector.InterferometerList([name])
            )
            for mode in ("plus", "cross")
        )
        responses[Detector.named(name)] = plus * ((1 + tilt**2) / 2) ** 2 + cross * tilt**2
    for mass in (1.0, 3.0, 10.0, 30.0, 100.0):
        cube = pbhdask.open_catalog("paper").sel(pbh_mass=30).assign_coords(pbh_mass=mass)
        ours = cube.pbh.detections(list(responses)).per_redshift.sum("channel")[1:]
        merging = cube.pbh.mergers().per_redshift.sum("channel")[1:]
        optimal = np.transpose([one.snr(mass, mass, ours.redshift) for one in responses])
        draws = np.array(list(responses.values()))
        theirs = merging * [np.mean(snr**2 @ draws > 8**2) for snr in optimal]
        far = {"redshift": slice(30, None)}
        totals = [one.integrate("redshift").item() for one in (ours, theirs)]
        early = [one.sel(far).integrate("redshift").item() for one in (ours, theirs)]
        print(
            f"  {mass:5g} Msun: all {totals[0] / totals[1]:.3f}, beyond z = 30 "
            f"{early[0] / early[1] if early[1] else np.nan:.3f}, largest difference in the "
            f"fraction found {abs((ours - theirs) / merging).max():.3f}"
        )


def time_reading() -> None:
    print("CPU time to read a curve and give an SNR")
    Detector.named("LISA")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10_000, 100_000, 1_000_000):
            frequency, path = np.linspace(10, 5000, rows), Path(folder, "noise.txt")
            asd = 4e-24 * np.sqrt((30 / frequency) ** 10 + 1 + (frequency / 400) ** 2)
            np.savetxt(path, np.transpose([frequency, asd]), "%.9g")
            start = time.process_time()
            Detector.from_file(path, "asd").snr(30, 30, 1)
            print(f"  {rows:9,} rows {time.process_time() - start:6.3f} s")


if __name__ == "__main__":
    named_counts()
    compare_with_legwork()
    compare_with_ranges()
    compare_with_sites()
    time_reading()
