"""One chain: an ensemble of walkers that emcee moves, and the evidence from its draws.

The posterior has minor modes, in which a walker would stay for good. So the walkers start from the
prior, and the likelihood is raised to powers that rise to 1. At each power they are drawn anew by
their weights, which gives each mode its due share: this is sequential Monte Carlo.

A walker's coordinates are standard normal under the chains' prior, so it meets no edges.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import emcee
import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import multivariate_normal, rankdata

from pbhdask.errors import InputError
from pbhdask.inference.fit.likelihood import Hypothesis, Likelihood
from pbhdask.inference.fit.priors import SAMPLED_CHANCES
from pbhdask.physics.constants import Array

CHAINS, GROUPS = 4, 8
"""A chain's walkers fall into groups that are nearly independent, whose scatter gives errors."""
_WALKERS_FOR_PARAMETER, _MOST_WALKERS = 16, 256
_SNAPSHOTS = 8
_EFFECTIVE_SHARE, _MOST_TRIES = 0.6, 200


class Chain(NamedTuple):
    positions: Array
    """(snapshot, walker, coordinate), with ln L as the last coordinate."""
    values: Array
    """(snapshot, walker, parameter), as `Likelihood.from_cube` gives them."""
    ratios: np.ndarray
    """(snapshot, walker, fraction): L at f_PBH = 0 and at each of FRACTIONS, with the other values
    held, over its mean under the chains' prior. Its mean over draws is the marginal likelihood."""
    log_evidence: float
    """Under the chains' prior."""


class _PartialMove(emcee.moves.DEMove):
    """Differential evolution of some coordinates only."""

    def __init__(self, moved: np.ndarray, scale: float) -> None:
        super().__init__(sigma=0.3, gamma0=min(scale * 2.38 / np.sqrt(2 * moved.sum()), 1))
        self._moved = moved

    def get_proposal(self, sample: Array, others: Any, random: Any) -> tuple[Array, Array]:
        proposal, factors = super().get_proposal(sample, others, random)
        return np.where(self._moved, proposal, sample), factors


def _moves(hypothesis: Hypothesis) -> list[tuple[Any, float]]:
    """Short steps suit a curved posterior, and a whole difference jumps between modes."""
    primordial = np.arange(len(hypothesis.ranges)) >= hypothesis.first_primordial
    every = np.ones_like(primordial)
    moves = [(_PartialMove(every, 0.55), 0.95), (_PartialMove(every, 100), 0.05)]
    if hypothesis.astrophysics and primordial.sum() > 1:
        moves.append((_PartialMove(primordial, 0.6), 0.15))
    return moves


def _log_normal(positions: Array) -> Array:
    return -0.5 * (positions**2 + np.log(2 * np.pi)).sum(-1)


def _from_prior(
    log_likelihood: Callable[[Array], Array], shape: tuple[int, int], rng: np.random.Generator
) -> Array:
    """Of the part of it where the PBHs alone do not give more events than the total."""
    possible = np.empty((0, shape[1]))
    for _ in range(_MOST_TRIES):
        tried = rng.standard_normal(shape)
        possible = np.vstack([possible, tried[np.isfinite(log_likelihood(tried))]])
        if len(possible) >= shape[0]:
            return possible[: shape[0]]
    raise InputError("this model gives too many events at almost any f_pbh, so it cannot be fitted")


def _rise(logs: Array, most: float) -> float:
    """Of the power of the likelihood: so far that enough of the walkers still count."""

    def spare(rise: float) -> float:
        effective = np.exp(2 * logsumexp(rise * logs) - logsumexp(2 * rise * logs))
        return effective / len(logs) - _EFFECTIVE_SHARE

    return most if spare(most) > 0 else brentq(spare, 0, most, xtol=1e-300, rtol=1e-3)


def resampled(weights: Array, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rising indices, one from each of so many equal parts of the weight."""
    sums = np.cumsum(weights, dtype=float)
    return np.searchsorted(sums, (np.arange(count) + rng.random(count)) * (sums[-1] / count))


def run_chain(likelihood: Likelihood, seed: Any) -> Chain:
    hypothesis, rng = likelihood.hypothesis, np.random.default_rng(seed)
    size, power = len(hypothesis.ranges), 0.0
    walkers = min(_WALKERS_FOR_PARAMETER * max(size, 4), _MOST_WALKERS)
    steps = max(round(hypothesis.effort * (size + 4)), 1)

    def log_likelihood(positions: Array) -> Array:
        return likelihood.of_chain(likelihood.from_cube(ndtr(positions)))

    def log_density(positions: Array) -> Array:
        return power * log_likelihood(positions) + _log_normal(positions)

    sampler = emcee.EnsembleSampler(
        walkers, size, log_density, moves=_moves(hypothesis), vectorize=True
    )
    sampler.log_prob_fn = log_density  # emcee's wrapper prints a traceback for a user's mistake.
    sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()

    def advance(start: Any) -> Any:
        return sampler.run_mcmc(start, steps, store=False, skip_initial_state_check=True)

    positions = _from_prior(log_likelihood, (walkers, size), rng)
    logs = log_likelihood(positions)
    while power < 1:
        rise = _rise(logs, 1 - power)
        power = 1.0 if rise == 1 - power else power + rise
        state = advance(positions[resampled(np.exp(rise * (logs - logs.max())), walkers, rng)])
        positions, logs = state.coords, (state.log_prob - _log_normal(state.coords)) / power
    states = [state := advance(state) for _ in range(_SNAPSHOTS)]
    positions = np.array([state.coords for state in states])
    densities = np.array([state.log_prob for state in states])

    values = likelihood.from_cube(ndtr(positions.reshape(-1, size)))
    ratios = np.ones((len(values), 1))
    if hypothesis.pbhs:
        logs = likelihood.along_fractions(values)
        ratios = np.exp(logs - logsumexp(logs[:, 1:], 1, SAMPLED_CHANCES, keepdims=True))
    return Chain(
        np.dstack([positions, densities - _log_normal(positions)]),
        values.reshape(positions.shape),
        ratios.reshape(*positions.shape[:2], -1).astype(np.float32),
        _bridge(log_density, positions, densities, rng),
    )


def _bridge(
    log_density: Any, positions: Array, densities: Array, rng: np.random.Generator
) -> float:
    """ln Z by bridge sampling (Meng & Wong 1996), to a normal distribution g:

        Z = <l / (l + Z)>_g / <1 / (l + Z)>_posterior,  l = density / g

    g is fitted to half of the walkers and tried on the others, or it would flatter itself.
    """
    size = positions.shape[-1]
    fitted, tried = (half.reshape(-1, size) for half in np.split(positions, 2, axis=1))
    spread = np.atleast_2d(np.cov(fitted.T)) + 1e-12 * np.eye(size)
    normal = multivariate_normal(fitted.mean(0), spread, allow_singular=True)
    drawn = normal.rvs(2 * len(tried), rng).reshape(-1, size)
    of_drawn = log_density(drawn) - normal.logpdf(drawn)
    of_tried = np.split(densities, 2, axis=1)[1].ravel() - normal.logpdf(tried)
    log_z = float(np.median(of_tried))
    for _ in range(50):
        above = logsumexp(of_drawn - np.logaddexp(of_drawn, log_z), b=1 / len(of_drawn))
        log_z = above - logsumexp(-np.logaddexp(of_tried, log_z), b=1 / len(of_tried))
    return float(log_z)


def convergence(chains: list[Chain]) -> tuple[float, float]:
    """The greatest R-hat among the chains, and the fewest effective draws, of any coordinate.

    Both are of the ranks, made normal (Vehtari et al. 2021), so that no far tail decides them.
    """
    positions = np.array([chain.positions for chain in chains])
    ranks = rankdata(positions.reshape(-1, positions.shape[-1]), axis=0)
    positions = ndtri((ranks - 0.5) / len(ranks)).reshape(positions.shape)
    within = positions.var((1, 2)).mean(0) + 1e-300
    r_hat = np.sqrt(1 + positions.mean((1, 2)).var(0, ddof=1) / within)
    means = group_means(positions).reshape(-1, positions.shape[-1])
    draws = len(means) * positions.var((0, 1, 2)) / (means.var(0, ddof=1) + 1e-300)
    return float(r_hat.max()), float(draws.min())


def group_means(values: np.ndarray) -> Array:
    """From (chain, snapshot, walker, anything) to (chain, group, anything)."""
    chains, snapshots, _, last = values.shape
    return values.reshape(chains, snapshots, GROUPS, -1, last).mean((1, 3), dtype=float)
