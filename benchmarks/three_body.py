"""The three-body integrator against REBOUND's IAS15, and against known cross-sections.

Name some of the parts at the end of this file to run only those.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numba
import numpy as np
from measuring import best_time, report
from scipy import stats

from pbhdask.kernels.jit import OPTIONS
from pbhdask.kernels.kicks import three_body as rows
from pbhdask.kernels.kicks.three_body import integrate_in_lanes
from pbhdask.kernels.simd.lanes import double_zeros
from pbhdask.physics.constants import Array
from pbhdask.physics.three_body.control import MOST_STEPS, TOLERANCE

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import ias15

# For three masses of 1.
ORBITAL_SPEED, CRITICAL_SPEED = np.sqrt(2), np.sqrt(1.5)


def integrated(columns: Array, tolerance: float = TOLERANCE) -> Array:
    count = columns.shape[1]
    batch = rows.empty_batch(count)
    batch[:, :count] = columns
    rows.integrate_batch(batch, count, tolerance, MOST_STEPS)
    return batch[:, :count]


def sample(count: int, speeds: tuple[float, float] = (0.01, 8), **options: object) -> Array:
    """Pericentres within 4 a, with j from 1e-3 to 1 and the speed both even in the logarithm."""
    draws = np.random.default_rng(1).random((2, count))
    j, speed = 1e-3 ** draws[0], speeds[0] * (speeds[1] / speeds[0]) ** draws[1]
    return integrated(ias15.random_batch(count, j, speed * ORBITAL_SPEED, **options)[:, :count])


def is_prompt(batch: Array) -> Array:
    return (batch[rows.EXCURSIONS] == 0) & (batch[rows.STEPS] <= 200)


def field(results: list[ias15.Result], name: str) -> Array:
    return np.array([getattr(result, name) for result in results])


def energy() -> None:
    for speeds, count in (((0.01, 8), 100_000), ((0.01, 0.01), 20_000), ((0.1, 0.1), 20_000)):
        batch, label = sample(count, speeds), f"V from {speeds[0]:g} to {speeds[1]:g}"
        errors, unfinished = batch[rows.ENERGY_ERROR], batch[rows.OUTCOME] == rows.UNFINISHED
        report(f"{label}: prompt, %", 100 * is_prompt(batch).mean())
        report(f"{label}: mean steps", batch[rows.STEPS].mean())
        report(f"{label}: median energy error", np.median(errors))
        report(f"{label}: energy kept to 1e-6, %", 100 * np.mean(errors < 1e-6), least=99)
        report(f"{label}: unfinished, %", 100 * unfinished.mean(), most=0.1)


def agreement() -> None:
    """IAS15 goes on four times as far as we do, so this tests the theory of the far tide too."""
    for masses in ((1, 1, 1), (1, 0.2, 3)):
        batch = sample(400, masses=masses)
        batch = batch[:, is_prompt(batch)][:, :100]
        theirs = [ias15.follow(column, farther=4, look=64) for column in batch.T]
        a, j = (
            field(theirs, "a") / batch[rows.FINAL_A] - 1,
            field(theirs, "j") - batch[rows.FINAL_J],
        )
        same = field(theirs, "outcome") == batch[rows.OUTCOME]
        report(f"Prompt, masses {masses}: same outcome, %", 100 * same.mean())
        report("  median difference in a, relative", np.nanmedian(abs(a)), most=1e-4)
        report("  median difference in j", np.nanmedian(abs(j)), most=1e-4)


def distributions() -> None:
    """IAS15 skips only excursions that go twice as far. Both sides leave out the unfinished."""
    ours = integrated(ias15.random_batch(40_000, 0.3, 0.2 * ORBITAL_SPEED, (0, 2)))
    theirs = [ias15.follow(column, 1e-6, 300_000, farther=2, look=128) for column in ours.T[:1000]]
    ours, outcome = ours[:, ours[rows.OUTCOME] != rows.UNFINISHED], field(theirs, "outcome")
    ended = outcome != rows.UNFINISHED
    report("Slow: resonant, %", 100 * np.mean(~is_prompt(ours)))
    report("Slow: unfinished by IAS15, %", 100 * np.mean(~ended))
    report("Slow: exchanges, %", 100 * np.mean(ours[rows.OUTCOME] == rows.EXCHANGE))
    exchanged = outcome[ended] == rows.EXCHANGE
    report(f"  by IAS15, +- {100 * stats.sem(exchanged):.1f}", 100 * exchanged.mean())
    for name, row in (("a", rows.FINAL_A), ("j", rows.FINAL_J)):
        test = stats.ks_2samp(ours[row, 1000:], field(theirs, name)[ended])
        report(f"Slow: Kolmogorov-Smirnov distance in {name}", test.statistic)
        report("  its p-value", test.pvalue, least=0.01)


def _cross_section(label: str, values: Array, expected: float, error: float) -> None:
    ours = stats.sem(values)
    report(f"{label}, +- {ours:.2g}", values.mean())
    apart = abs(values.mean() - expected) / np.hypot(ours, error)
    report(f"  joint errors from {expected:g} +- {error:g}", apart, most=3)


def cross_sections() -> None:
    """In pi a^2, beside those of an independent code. e is thermal unless j is given."""

    def encounters(v: float, count: int, reach: float, j: float | None = None) -> tuple:
        speed, thermal = v * CRITICAL_SPEED, np.sqrt(np.random.default_rng(1).random(count))
        batch = integrated(ias15.random_batch(count, j or thermal, speed, (0, reach)))
        area = reach**2 + 6 * reach / speed**2
        return (
            batch,
            area,
            *(area * (batch[rows.OUTCOME] == k) for k in (rows.EXCHANGE, rows.IONIZED)),
        )

    batch, area, exchange, _ = encounters(0.1, 120_000, 6)
    _cross_section("Exchange, v = 0.1", exchange, 455, 5)
    gain = np.where(batch[rows.OUTCOME] == rows.UNFINISHED, 0, 1 / batch[rows.FINAL_A] - 1)
    _cross_section("Gain in binding energy, times v^2, v = 0.1", 0.01 * area * gain, 2.63, 0.04)
    *_, exchange, ionized = encounters(2, 800_000, 3)
    _cross_section("Exchange, v = 2", exchange, 0.112, 0.005)
    _cross_section("Ionization, v = 2", ionized, 0.587, 0.011)
    _cross_section("Ionization, v = 5", encounters(5, 800_000, 2)[3], 0.144, 0.003)
    batch, area, exchange, _ = encounters(0.3, 120_000, 6, 0.02)
    _cross_section("Exchange, j = 0.02, v = 0.3", exchange, 48.7, 0.7)
    _cross_section("Leaving with j > 0.5, the same", area * (batch[rows.FINAL_J] > 0.5), 64.3, 0.8)


def _cost(columns: Array, tolerance: float, kernel: object = rows.integrate_batch) -> float:
    """Seconds for each encounter, with enough copies of them to keep the lanes full."""
    copies = 8 * int(1 + 1e5 / columns[rows.STEPS].sum())
    batch = np.tile(columns, copies).copy(order="C")
    return best_time(partial(kernel, batch, batch.shape[1], tolerance, MOST_STEPS)) / batch.shape[1]


def _race(label: str, columns: Array, epsilons: tuple[float, ...], look: int, kept: float) -> None:
    """Each of IAS15's settings against the loosest of ours with no larger median energy error.

    Each side is timed on the share `kept` of the encounters that cost it least.
    """
    count = round(kept * columns.shape[1])
    for epsilon in epsilons:
        theirs = [ias15.follow(x, epsilon, 100_000, timed=True, look=look) for x in columns.T]
        error, tolerance = np.median(field(theirs, "energy_error")), TOLERANCE
        while np.median((ours := integrated(columns, tolerance))[rows.ENERGY_ERROR]) > error:
            tolerance /= 1.5
        seconds = np.sort(field(theirs, "seconds"))[:count].mean()
        cost = _cost(ours[:, np.argsort(ours[rows.STEPS])[:count]], tolerance)
        report(f"{label}, epsilon {epsilon:g}: IAS15's median energy error", error)
        report(f"  ours, at a tolerance of {tolerance:.1e}", np.median(ours[rows.ENERGY_ERROR]))
        report("  IAS15, ms", 1e3 * seconds)
        report("  ours, us", 1e6 * cost)
        report("  IAS15 over ours", seconds / cost, least=200)


def prompt() -> None:
    batch = sample(1000)
    _race("Prompt", batch[:, is_prompt(batch)][:, :300], (1e-9, 1e-7, 1e-5, 1e-4), 4, 1.0)


def resonant() -> None:
    """The longest tenth is left out, since a few chaotic encounters would decide the mean."""
    batch = sample(1000)
    _race("Resonant", batch[:, ~is_prompt(batch)][:, :100], (1e-9, 1e-6, 1e-5), 64, 0.9)


@numba.njit(**OPTIONS)
def one_lane(batch: Array, count: int, tolerance: float, most_steps: int) -> None:
    integrate_in_lanes(batch, count, tolerance, most_steps, double_zeros(1))


def lanes() -> None:
    batch = sample(1000)
    resonant = ~is_prompt(batch) & (batch[rows.STEPS] < 5000)
    for label, columns in (
        ("Prompt", batch[:, is_prompt(batch)]),
        ("Resonant", batch[:, resonant]),
    ):
        alone, together = _cost(columns, TOLERANCE, one_lane), _cost(columns, TOLERANCE)
        report(
            f"{label}: ns a step, in {rows.WIDTH} lanes",
            1e9 * together / columns[rows.STEPS].mean(),
        )
        report("  one lane's time over that", alone / together)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "At least 10 predictor corrector loops")
    PARTS = (energy, agreement, distributions, cross_sections, prompt, resonant, lanes)
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
