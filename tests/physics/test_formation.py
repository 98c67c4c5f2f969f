import numpy as np
import pytest
from scipy.stats import qmc

from pbhdask import merger_time
from pbhdask.channels.formation import Formation
from pbhdask.channels.suppression import Neighbours, s1
from pbhdask.kernels import sampling, sobol
from pbhdask.masses.function import MassFunction
from pbhdask.physics import suppression
from pbhdask.physics.constants import RATE_UNIT
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.physics.formation import fluctuation_torque

FORMATION = Formation(MassFunction.single(30.0))
TIMES = np.array([1.0, 400.0, 13_800.0, 1e6, 1e12])


def drawn(draw, count, start=0):
    source = sampling.Distribution(
        np.uint64(7), FORMATION.scales, np.log([30.0, 30.0]), np.array([0, 1.0]), FORMATION.kept
    )
    out = np.empty((5, count))
    draw(source, start, out)
    return out


def test_quadrature_matches_a_plain_numpy_draw():
    generator, f = np.random.default_rng(0), 0.85
    x, u = generator.exponential(size=2_000_000), generator.uniform(size=2_000_000)
    a = 0.1 * (3 * 30 / (4 * np.pi * f * 1512)) ** (1 / 3) * x ** (4 / 3) / f
    j = 0.5 * x * np.hypot(1, 0.005 / f) * np.sqrt(1 / (1 - u) ** 2 - 1)
    kept = (j <= 1) & (a <= 1)
    assert FORMATION.kept == pytest.approx(kept.mean(), rel=2e-3)
    merged = (merger_time(a[kept], j[kept])[:, None] < TIMES).mean(0)
    np.testing.assert_allclose(FORMATION.merged_fraction(TIMES), merged, rtol=0.015)


def test_the_rate_is_the_derivative_of_the_merged_fraction():
    rise = FORMATION.merged_fraction(TIMES * 1.001) - FORMATION.merged_fraction(TIMES / 1.001)
    slope = rise / (TIMES * (1.001 - 1 / 1.001))
    np.testing.assert_allclose(FORMATION.pair_rates(TIMES)[0, 0], slope, rtol=1e-3)


@pytest.mark.parametrize(
    ("draw", "count"), [(sampling.draw_plain, 2_000_000), (sampling.draw_weighted, 100_000)]
)
def test_the_sampled_binaries_merge_as_the_quadrature_says(draw, count):
    a, j, _, _, weight = drawn(draw, count)
    assert j.max() <= 1
    assert a.max() <= 1
    assert weight.mean() == pytest.approx(1, abs=2e-3)
    alone = merger_time(np.maximum(a, 1e-18), np.maximum(j, 1e-12))
    merged = weight @ (alone[:, None] < TIMES) / count
    np.testing.assert_allclose(merged, FORMATION.merged_fraction(TIMES), rtol=0.015)


@pytest.mark.parametrize("draw", [sampling.draw_plain, sampling.draw_weighted])
def test_a_row_does_not_depend_on_its_chunk(draw):
    np.testing.assert_array_equal(drawn(draw, 1000)[:, 377:], drawn(draw, 623, start=377))


def test_sobol_points_are_scipys():
    theirs = qmc.Sobol(sobol.AXES, scramble=False).random_base2(17)[::97]
    # scipy goes through the points in Gray-code order.
    indices = [k ^ (k >> 1) for k in range(0, 2**17, 97)]
    ours = [[sobol.point_bits(k, axis) / 2**64 for axis in range(sobol.AXES)] for k in indices]
    np.testing.assert_array_equal(ours, theirs)


def test_even_a_small_weighted_sample_beats_a_random_one():
    a, j, _, _, weight = drawn(sampling.draw_weighted, 2**14)
    alone = merger_time(np.maximum(a, 1e-18), np.maximum(j, 1e-12))
    late = (weight * ((alone > 400) & (alone < 13_800))).reshape(-1, sampling.REPLICATES)
    assert late.mean(0).std() < 0.8 * late.std() / np.sqrt(len(late))


@pytest.mark.parametrize("f_pbh", [3e-4, 1e-3, 1e-2, 1.0])
def test_the_torque_of_fluctuations_counts_once(f_pbh):
    """Counted twice, it leaves a third of the analytic rate at an f_pbh of 1e-3."""
    formation = Formation(MassFunction.single(30.0), f_pbh, first_principles=True)
    mass, today = np.array([30.0]), PLANCK18.age(np.zeros(1))
    pairs = f_pbh * RATE_UNIT * PLANCK18.dark_matter_density / 60
    survival = s1(60.0, Neighbours(f_pbh, 30.0, 1.0), 1.0, fluctuation_torque(f_pbh, PLANCK18))
    analytic = suppression.unsuppressed_rate(30, 30, f_pbh, 1.0)
    analytic *= suppression.early_suppression(2.0, f_pbh)
    assert 0.8 < pairs * formation.contour(mass, mass, today).rate.sum() * survival / analytic < 1
