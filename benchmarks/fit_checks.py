"""The fit against a separate implementation, against real samples, and on mock catalogs.

    python benchmarks/fit_checks.py [PART ...] [--samples gwtc3_samples.nc]

The parts are astrophysical, limits, bayes, coverage and false_alarms, and take an hour in all.
The samples are GWTC-3's, as FarrOutLab/GWInferno keeps them at fe1806c.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from measuring import report

import pbhdask
from pbhdask.inference.fit.catalog import Catalog, Points
from pbhdask.inference.fit.rebuilt import rebuilt_catalog
from pbhdask.physics.cosmology import PLANCK18

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from direct_fit import direct_fit, problem_of, summary_of
from mock_catalogs import TRUTH, mock_catalog

MODEL = pbhdask.RateModel("lognormal")
# From a separate implementation, with the rate R0 S1 S2 and Planck15.
MEDIANS = {
    "all": {"alpha_1": 1.8, "alpha_2": 5.4, "mu_1": 9.9, "mu_2": 33, "beta": 1.5, "kappa": 2.3}
    | {"rate": 31.5},
    "O3 rebuilt": {"alpha": 3.3, "beta": 0.8, "mu": 34.3, "kappa": 2.8, "rate": 27},
    "O3 real": {"alpha": 3.5, "beta": 0.6, "mu": 34.0, "kappa": 3.6, "rate": 28},
}
# By width and spins, then by centre, in units of 1e-3.
LIMITS = {
    (0.6, False): {5: 1.26, 10: 1.45, 20: 0.95, 30: 0.86, 50: 0.51, 100: 0.43},
    (0.6, True): {10: 1.06, 30: 0.53},
    (0.3, False): {30: 0.54},
}
# Our rate is lower than R0 S1 S2, which raises a limit by 6 to 9%.
RAISED = 1.075


def with_real_samples(catalog: Catalog, path: Path) -> Catalog:
    def points(rows: np.ndarray) -> Points:
        z, m1, a1, tilt1, m2, a2, tilt2, q, prior = rows.astype(float)
        chi_eff = (a1 * tilt1 + q * a2 * tilt2) / (1 + q)
        return Points(m1, m2, z, chi_eff, PLANCK18.observed_volume(z) * m1 / prior)

    with xr.open_dataset(path) as file:
        others = {str(name)[:8]: name for name in file.data_vars if name not in catalog.names}
        samples = [points(file[x if x in file else others[x]].values) for x in catalog.names]
    return replace(catalog, samples=tuple(samples), astrophysical_samples=1000)


def _medians(name: str, catalog: Catalog, astrophysics: str) -> None:
    fit = direct_fit(catalog, None, astrophysics=astrophysics)
    for parameter, theirs in MEDIANS[name].items():
        low, median, high = np.quantile(fit[parameter], [0.05, 0.5, 0.95])
        label = f"{name}: {parameter}, of 90% interval {low:.3g} to {high:.3g}"
        report(label, median, theirs - (high - low) / 4, theirs + (high - low) / 4)


def astrophysical() -> None:
    _medians("all", rebuilt_catalog(None, None), "two_peaks")
    _medians("O3 rebuilt", rebuilt_catalog(None, "O3"), "power_law_peak")


def real_samples(path: Path) -> None:
    rebuilt = rebuilt_catalog(None, "O3")
    real = with_real_samples(rebuilt, path)
    _medians("O3 real", real, "power_law_peak")
    for mass, spins in ((10, False), (30, False), (100, False), (30, True)):
        ours, theirs = (direct_fit(x, MODEL, pbh_mass=mass, spins=spins) for x in (rebuilt, real))
        label = f"O3, {mass} Msun{', spins' * spins}: limit of rebuilt over real samples"
        report(label, float(ours.f_pbh_limit / theirs.f_pbh_limit), 0.8, 1.2)


def limits() -> None:
    catalog = rebuilt_catalog(None, None)
    for (width, spins), by_mass in LIMITS.items():
        for mass, theirs in by_mass.items():
            fit = direct_fit(catalog, MODEL, pbh_mass=mass, width=width, spins=spins)
            label = (
                f"{mass} Msun, width {width}{', spins' * spins}: {fit.f_pbh_limit.item():.3e}, "
                f"ln B {fit.log_bayes_factor.item():.1f}, over theirs"
            )
            report(label, fit.f_pbh_limit.item() / (1e-3 * RAISED * theirs), 0.88, 1.12)
            print(*fit.cautions.splitlines(), sep="\n", end="\n" * bool(fit.cautions))


def bayes() -> None:
    catalog, free = rebuilt_catalog(None, None), ["pbh_mass", "width"]
    for name, theirs, allowed, options in (
        ("PBHs alone", -102, 3, {"astrophysics": None}),
        ("PBHs added", 0.7, 1, {}),
        ("PBHs added, with spins", 0.4, 1, {"spins": True}),
    ):
        fit = direct_fit(catalog, MODEL, free=free, **options)
        label = f"{name}: ln B, +- {fit.log_bayes_factor_error.item():.2f}"
        report(label, fit.log_bayes_factor.item(), theirs - allowed, theirs + allowed)
        for parameter in ("primordial_events", "f_pbh", *free):
            low, median, high = np.quantile(fit[parameter], [0.05, 0.5, 0.95])
            report(f"  {parameter}, of 90% interval {low:.3g} to {high:.3g}", median)
        print(*fit.cautions.splitlines(), sep="\n", end="\n" * bool(fit.cautions))


def _mock_summary(seed: int, f_pbh: float) -> dict:
    """It has 40 astrophysical events of O3 on average. The chains are short, and run only once."""
    catalog = mock_catalog(40, (MODEL, {"f_pbh": f_pbh}) if f_pbh else None, seed, samples=256)
    problem = problem_of(MODEL).for_catalog(catalog, effort=0.4)
    summary = summary_of(problem.hypotheses[0], catalog, problem.priors, seed)
    if not f_pbh and np.isnan(summary["log_bayes_factor"]):
        without = summary_of(problem.without_pbhs, catalog, problem.priors, seed)
        summary["log_bayes_factor"] = np.mean(summary["log_evidences"] - without["log_evidences"])
    return summary


def coverage() -> None:
    truths = enumerate(np.linspace(3e-4, 1.5e-3, 100))
    covered = sum(_mock_summary(seed, f_pbh)["f_pbh_limit"] > f_pbh for seed, f_pbh in truths)
    report("of 100 mocks with PBHs, those whose limit covers the truth", covered, least=82)


def false_alarms() -> None:
    summaries = [_mock_summary(seed, 0) for seed in range(100, 150)]
    factors = np.array([summary["log_bayes_factor"] for summary in summaries])
    report("of 50 mocks without PBHs, those with ln B > 3", (factors > 3).sum(), most=2)
    report("  their greatest ln B", factors.max())
    kappa = list(problem_of(MODEL).hypotheses[0].ranges).index("kappa")
    misses = np.array([summary["draws"][:, kappa].mean() for summary in summaries]) - TRUTH.kappa
    report(f"  their mean kappa less the truth, +- {misses.std() / 50**0.5:.2f}", misses.mean())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (astrophysical, limits, bayes, coverage, false_alarms)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--samples", type=Path)
    options = parser.parse_args()
    for name in options.parts or ([] if options.samples else parts):
        parts[name]()
    if options.samples:
        real_samples(options.samples)
