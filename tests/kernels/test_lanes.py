import numba
import numpy as np
import pytest
import reference

from pbhdask.kernels.drift.growth import growth_rate, tabulate_growth
from pbhdask.kernels.simd import elementary  # noqa: F401
from pbhdask.kernels.simd.lanes import double_zeros, load, store, zeros
from pbhdask.kernels.simd.scratch import stack_table
from pbhdask.physics.encounters import GROWTH_RULES, growth_model


@numba.njit
def log_and_exp(table):
    like = zeros(16)
    for k in range(0, table.shape[1], 16):
        store(table, 0, k, np.log(load(table, 0, k, like)))
        store(table, 1, k, np.exp(load(table, 1, k, like)))


@numba.njit
def growth_rates(growth, table):
    like = zeros(16)
    for k in range(0, table.shape[1], 16):
        e, log_x = load(table, 0, k, like), load(table, 1, k, like)
        store(table, 2, k, growth_rate(growth, e, 1.0 - e * e, log_x))


def test_log_and_exp_match_numpy():
    table = np.array([np.geomspace(1e-30, 1e30, 4096), np.linspace(-20, 20, 4096)], np.float32)
    x, y = table.astype(float)
    log_and_exp(table)
    np.testing.assert_allclose(table[0], np.log(x), rtol=2e-7, atol=2e-7)
    np.testing.assert_allclose(table[1], np.exp(y), rtol=2e-6)


def test_log_and_exp_hold_to_the_edges_of_their_ranges():
    single = np.finfo(np.float32)
    x = np.concatenate([np.geomspace(single.tiny, 3.4e38, 4080), 1 + single.eps * np.arange(-8, 8)])
    table = np.array([x, np.linspace(-87, 88, 4096)], np.float32)
    table[0, [0, 4079]] = single.tiny, single.max
    x, y = table.astype(float)
    log_and_exp(table)
    assert np.all(abs(table[0] - np.log(x)) <= 2e-7 * (1 + abs(np.log(x))))
    assert np.all(abs(table[1] / np.exp(y) - 1) <= 2e-7 * (1 + abs(y)))


def test_log_and_exp_outside_their_ranges_are_as_documented_and_spare_other_lanes():
    table = np.ones((2, 16), np.float32)
    table[:, :3] = [0, np.inf, np.nan], [-100, 100, 0]
    log_and_exp(table)
    np.testing.assert_allclose(table[0, :3], [-88, 89, 89], atol=0.5)
    assert np.all(table[1, :2] < 0)
    np.testing.assert_allclose(table[:, 3:], np.tile([[0], [np.e]], 13), rtol=3e-7)


@numba.njit
def angles(table):
    like = double_zeros(8)
    for k in range(0, table.shape[1], 8):
        x = load(table, 0, k, like)
        store(table, 1, k, np.sin(x))
        store(table, 2, k, np.cos(x))
        store(table, 3, k, np.arctan2(x, np.where(x > 0.0, -0.1, 0.1)))
        store(table, 4, k, np.sqrt(np.abs(x)) / 0.3)


def test_double_lanes_keep_every_digit():
    table = np.zeros((5, 4096))
    x = table[0] = np.linspace(-20, 20, 4096)
    angles(table)
    assert np.all(abs(table[1:3] - [np.sin(x), np.cos(x)]) <= 4e-16 * (1 + abs(x)))
    expected = np.arctan2(x, np.where(x > 0, -0.1, 0.1)), np.sqrt(abs(x)) / 0.3
    np.testing.assert_allclose(table[3:], expected, rtol=4e-16)


@pytest.mark.parametrize(
    "misuse",
    [lambda: np.any(np.exp(double_zeros(8)) > 0), lambda: np.any(zeros(8) < double_zeros(8))],
)
def test_a_misuse_of_precision_does_not_compile(misuse):
    with pytest.raises(numba.TypingError):
        numba.njit(misuse)()


def test_a_stack_table_is_empty_and_aligned():
    @numba.njit
    def described():
        table = stack_table(3, 2, double_zeros(8))
        return table.shape, np.count_nonzero(table), table.ctypes.data % 64

    assert described() == ((3, 16), 0, 0)


@pytest.mark.parametrize("rule", GROWTH_RULES)
def test_the_table_of_k_matches_the_fit(rule):
    generator = np.random.default_rng(0)
    table = generator.uniform([0, -20, 0], [1, 30, 1], (2048, 3)).T.astype(np.float32, order="C")
    expected = [
        reference.growth_rate(rule, e, 1 - e * e, np.exp(x)) for e, x, _ in table.T.tolist()
    ]
    growth_rates(tabulate_growth(growth_model(rule)), table)
    np.testing.assert_allclose(table[2], expected, atol=2e-6)
