"""The kicks model in fixed media: against the integrator, a separate code, and the drift model."""

import sys
from pathlib import Path

import numpy as np
from measuring import report

import pbhdask
from pbhdask.model.ensemble import Ensemble
from pbhdask.physics import encounters, kicks
from pbhdask.physics.constants import KM_PER_S, G

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import passages

# a, j, density, dispersion; then a separate implementation's merged, ionized and median j.
_FATES = (
    ((5e-4, 0.027, 1, 2), (0.445, 0, 0.137)),
    ((1e-3, 0.018, 10, 10), (0.361, 0.195, 0.518)),
    ((0.014, 0.004, 0.003, 5), (0.521, 0.001, 0.0125)),
)


def _kicked(count: int, a: float, j: object, density: float, dispersion: float, duration: float):
    medium = {"density": density, "dispersion": dispersion, "duration": duration}
    return pbhdask.evolve(np.full(count, a), j, **medium, model="kicks")


def _report_passages() -> None:
    """The mean change of j = 0.02, where integration ends and at twice that distance or speed."""
    uniforms, j = np.random.default_rng(0).random((4, 4000)), 0.02
    for masses in ((1, 1, 1), (9, 1, 5), (3, 1, 12)):
        m1, m3 = np.array(masses[::2]) / sum(masses[:2])
        radius = kicks.close_radius(m3, kicks.CLOSE_RADIUS)
        cases = (0.1, radius), (3, radius), (0.1, 2 * radius), (2 * radius, radius), (2 * radius, 1)
        for speed, closest in cases:
            impact = passages.impact_for(m3, speed, closest)
            passage = j, m1, m3, speed, impact, uniforms
            exact = passages.integrated(*passage)[1]
            if kicks.is_impulsive(closest, speed, impact):
                binding, kicked = passages.impulsive(*passage)
                kicked = kicked[binding > 0]
            else:
                kicked = passages.secular(*passage)
            label = f"{masses}, V = {speed:.2g}, Q = {closest:.2g}: kick over integrated"
            report(label, np.mean(abs(kicked - j)) / np.nanmean(abs(exact - j)))


def _report_fates(count: int = 20_000) -> None:
    for given, (merged, ionized, median) in _FATES:
        ends = _kicked(count, *given, 13_000)
        for fate, share in (("merged", merged), ("ionized", ionized)):
            allowed = 3 * np.hypot(0.004, np.sqrt(share * (1 - share) / count))
            found = float((ends.fate == fate).mean())
            report(f"{given}: {fate}", found, share - allowed, share + allowed)
        report(f"{given}: survivors' median j", float(ends.j.median()), 0.9 * median, 1.1 * median)


def _report_drift(count: int = 200_000) -> None:
    """Rates in units of G rho a / sigma, over spans too short for a second close encounter."""
    a, thermal = 0.05, np.sqrt(np.random.default_rng(0).random(count))
    orbital = np.sqrt(G * 60 / a) / KM_PER_S

    def evolved(dispersion: float, span: float):
        return _kicked(count, a, thermal, 1.0, dispersion, span * dispersion * KM_PER_S / (G * a))

    span = 2e-3
    gained = (a / evolved(0.03 * orbital, span).a.dropna("binary") - 1) / span
    report("hardening, measured", float(gained.mean()))
    report("  its error", float(gained.std()) / count**0.5)
    report("  the drift model's at v = sigma", encounters.HARDENING * np.sqrt(3) / 2)
    span = 5e-4
    ionized = int((evolved(10 * orbital, span).fate == "ionized").sum())
    report("ionization, measured", ionized / count / span)
    report("  its error", ionized**0.5 / count / span)
    report("  from Hut & Bahcall's cross-section", 20 / 3 * np.sqrt(np.pi))
    report("  the drift model's ejection term at v = sigma", encounters.EJECTION * np.sqrt(3) / 2)

    studies = (pbhdask.load_study(name) for name in ("converged", "scattering"))
    midpoint, jeans = (Ensemble(one, pbhdask.Physics()).populations[0].halos for one in studies)
    for printed, true in zip(midpoint.by_halo[::11], jeans.by_halo[::11], strict=True):
        ratios = [x.speed[-1] / y.dispersion[-1] for x, y in zip(printed, true, strict=True)]
        mean = np.average(ratios, weights=[shell.mass_today for shell in true])
        report(f"midpoint v over the Jeans sigma, by mass, {true[0].halo_mass:.0e} Msun", mean)


if __name__ == "__main__":
    _report_passages()
    _report_fates()
    _report_drift()
