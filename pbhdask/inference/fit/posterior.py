"""What the chains of one hypothesis say: the limit, the Bayes factor, the draws and the chances.

Each draw gives the likelihood along the whole of f_PBH, with its other values held. The mean of
these curves is the marginal likelihood, with far less noise than a histogram of the draws has.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pbhdask.errors import InputError
from pbhdask.inference.count_limit import CONFIDENCE
from pbhdask.inference.fit import chains as sampling
from pbhdask.inference.fit.catalog import WINDOW
from pbhdask.inference.fit.chains import Chain
from pbhdask.inference.fit.likelihood import Hypothesis, Likelihood
from pbhdask.inference.fit.primordial import NO_RATE
from pbhdask.inference.fit.priors import FRACTION_EDGES, FractionPrior
from pbhdask.physics.constants import Array

DRAWS, _DRAWS_FOR_BANDS, _DRAWS_FOR_VARIANCE = 4000, 200, 32
SPECTRUM_MASSES = np.geomspace(*WINDOW, 160)
QUANTILES = (0.05, 0.5, 0.95)
# With fewer effective draws at f_PBH = 0, the chains cannot tell the likelihood there.
_ENOUGH_WITHOUT_PBHS = 200
# A likelihood this low at f_PBH = 0 may be only the floor under an event that needs PBHs.
_NEAR_THE_FLOOR = 1e-15
MOST_R_HAT, LEAST_DRAWS = 1.1, 100
MOST_LIMIT_ERROR = 0.05


def has_converged(summary: dict[str, Any]) -> bool:
    return bool(summary["r_hat"] <= MOST_R_HAT and summary["effective_draws"] >= LEAST_DRAWS)


def needs_more_effort(summary: dict[str, Any]) -> bool:
    error, limit = (summary.get(name, 0) for name in ("f_pbh_limit_error", "f_pbh_limit"))
    return error > MOST_LIMIT_ERROR * limit or not has_converged(summary)


class FractionPriors(NamedTuple):
    limit: FractionPrior
    bayes: FractionPrior
    posterior: FractionPrior


def _with_error(statistic: Callable[[Array], float], means: Array) -> tuple[float, float]:
    """By the jackknife over the groups of walkers, or over whole chains if those scatter more."""
    errors = []
    for parts in (means.mean(1), means.reshape(-1, means.shape[-1])):
        others = [np.delete(parts, k, axis=0).mean(0) for k in range(len(parts))]
        errors.append(np.std([statistic(one) for one in others]) * np.sqrt(len(parts) - 1))
    return statistic(means.mean((0, 1))), float(max(errors))


def _effective(weights: np.ndarray) -> float:
    """Kish's count of weighted draws."""
    weights = weights.astype(float)
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def _upper_limit(marginal: Array, prior: FractionPrior) -> float:
    below = np.concatenate([[0], np.cumsum(marginal[1:] * prior.chances)])
    return float(np.interp(CONFIDENCE * below[-1], below, FRACTION_EDGES))


def _along_fractions(chains: list[Chain], priors: FractionPriors) -> dict[str, Any]:
    """The Bayes factor is Savage and Dickey's: L under the prior, over L at f_PBH = 0."""
    ratios = np.array([chain.ratios for chain in chains])
    means = sampling.group_means(ratios) + 1e-300
    marginal = means.mean((0, 1))
    limit = _with_error(lambda curve: _upper_limit(curve, priors.limit), means)

    def log_mean(curve: Array) -> float:
        return float(np.log(curve[1:] @ priors.bayes.chances))

    log_bayes = _with_error(lambda curve: log_mean(curve) - float(np.log(curve[0])), means)
    if _effective(ratios[..., 0]) <= _ENOUGH_WITHOUT_PBHS or marginal[0] < _NEAR_THE_FLOOR:
        log_bayes = np.nan, np.nan
    evidences = [
        x.log_evidence + log_mean(own.mean(0)) for x, own in zip(chains, means, strict=True)
    ]
    return {
        "draws_under_prior": _effective(ratios[..., 1:] @ priors.limit.chances),
        "f_pbh_limit": limit[0],
        "f_pbh_limit_error": limit[1],
        "log_bayes_factor": log_bayes[0],
        "log_bayes_factor_error": log_bayes[1],
        "log_marginal_likelihood": np.log(marginal[1:] / marginal.max()),
        "log_evidences": np.array(evidences),
    }


def _draws(likelihood: Likelihood, chains: list[Chain], prior: FractionPrior, seed: Any) -> Array:
    """Rows of `Hypothesis.ranges`, under the user's prior."""
    rng, hypothesis = np.random.default_rng(seed), likelihood.hypothesis
    values = np.concatenate([chain.values.reshape(-1, len(hypothesis.ranges)) for chain in chains])
    if hypothesis.pbhs is None:
        return rng.permutation(values[sampling.resampled(np.ones(len(values)), DRAWS, rng)])
    weights = np.concatenate([chain.ratios[..., 1:] * prior.chances for chain in chains], axis=None)
    if not weights.any():
        raise InputError("the data exclude every f_pbh that this prior allows: let it reach lower")
    rows, cells = np.divmod(sampling.resampled(weights, DRAWS, rng), len(prior.chances))
    values, split = values[rows], hypothesis.first_primordial
    values[:, split] = rng.uniform(FRACTION_EDGES[cells], FRACTION_EDGES[cells + 1])
    if hypothesis.astrophysics:
        primordial = likelihood.primordial_totals(values)[:, -1]
        values[:, split - 1] = np.maximum(values[:, split - 1] - primordial, 1)
    return rng.permutation(values)


def _astrophysical(likelihood: Likelihood, draws: Array) -> dict[str, Any]:
    model, split = likelihood.hypothesis.astrophysics, likelihood.hypothesis.first_primordial
    assert model is not None
    scales = draws[:, split - 1] / np.maximum(likelihood.unscaled(draws)[:, -1], 1e-300)
    shapes, masses = draws[:, : len(model.ranges)], np.geomspace(WINDOW[0], model.heaviest, 300)
    rates = np.trapezoid(model.spectrum(shapes, masses) * masses, np.log(masses))
    few = slice(_DRAWS_FOR_BANDS)
    spectra = scales[few, None] * model.spectrum(shapes[few], SPECTRUM_MASSES)
    return {
        "rate": scales * rates,
        "astrophysical_spectrum": np.quantile(spectra, QUANTILES, axis=0),
    }


def _primordial(likelihood: Likelihood, draws: Array) -> dict[str, Any]:
    sums, own = likelihood.primordial, draws[:, likelihood.hypothesis.first_primordial :]
    assert sums is not None
    spectra = sums.pbhs.spectrum(own[:_DRAWS_FOR_BANDS], SPECTRUM_MASSES)
    # Where the count is greatest, the data have most to say.
    totals = likelihood.primordial_totals(draws)
    telling = own[np.argsort(totals[:, -1])[[int(CONFIDENCE * DRAWS)]]]
    usual, other = (
        sums.parts(telling, rate)[0, 2 * likelihood.events :] + NO_RATE
        for rate in (sums.pbhs.rate, sums.pbhs.rate.at_other_cut)
    )
    return {
        "primordial_events": totals[:, -1],
        "primordial_spectrum": np.quantile(spectra, QUANTILES, axis=0),
        "count_at_other_cut": other.sum() / usual.sum(),
        "count_error": usual.std() * np.sqrt(len(usual)) / usual.sum(),
    }


def _spread_over_cells(hypothesis: Hypothesis, draws: Array, seed: Any) -> dict[str, Any]:
    """A free shape stands for its whole cell. `cells_spanned` is each one's deviation, in cells."""
    assert hypothesis.pbhs is not None
    rng, draws, spanned = np.random.default_rng(seed), draws.copy(), []
    columns = draws.T[hypothesis.first_primordial + 1 :]
    cells = hypothesis.pbhs.cells(hypothesis.effort)
    for column, prior, count in zip(columns, hypothesis.pbhs.free.values(), cells, strict=True):
        shares = prior.share_below(column)
        spanned.append(shares.std() * count)
        column[:] = prior.at(shares + rng.uniform(-0.5, 0.5, len(shares)) / count)
    return {"draws": draws, "cells_spanned": np.array(spanned)}


def summarise(
    likelihood: Likelihood, chains: list[Chain], priors: FractionPriors, seed: Any
) -> dict[str, Any]:
    """Numbers and arrays by name. `draws` has a row for each, and a column for each parameter."""
    hypothesis = likelihood.hypothesis
    draws = _draws(likelihood, chains, priors.posterior, seed)
    r_hat, effective = sampling.convergence(chains)
    primordial = likelihood.primordial_totals(draws)[:, :-1]
    both = likelihood.astrophysical_totals(draws)[:, :-1] + primordial
    summary = {
        "draws": draws,
        "effort": hypothesis.effort,
        "r_hat": r_hat,
        "effective_draws": effective,
        "log_likelihood_variance": np.median(likelihood.variance(draws[:_DRAWS_FOR_VARIANCE])),
        "log_evidences": np.array([chain.log_evidence for chain in chains]),
        "unexplained": np.median(both, axis=0) < 10 * NO_RATE,
    }
    if hypothesis.astrophysics:
        summary |= _astrophysical(likelihood, draws)
    if hypothesis.pbhs:
        summary |= _along_fractions(chains, priors) | _primordial(likelihood, draws)
        summary["primordial_chance"] = (primordial / both).mean(0)
        summary |= _spread_over_cells(hypothesis, draws, seed)
    return summary
