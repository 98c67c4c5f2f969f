"""`pbhdask.fit` on any catalog, in this process: its own steps, without Dask."""

from pbhdask.inference.fit import chains, result
from pbhdask.inference.fit.likelihood import Likelihood
from pbhdask.inference.fit.posterior import summarise
from pbhdask.inference.fit.problem import Problem


def problem_of(model, free=(), spins=False, astrophysics="two_peaks", prior=None, **values):
    source = model and (model._family, model._rate)
    return Problem.of(source, {"pbh_mass": None} | values, free, spins, astrophysics, prior)


def likelihood_of(catalog, model, **options):
    return Likelihood(problem_of(model, **options).hypotheses[0], catalog)


def summary_of(hypothesis, catalog, priors, seed=0):
    likelihood = Likelihood(hypothesis, catalog)
    each = [chains.run_chain(likelihood, [seed, k]) for k in range(chains.CHAINS)]
    return summarise(likelihood, each, priors, [seed, chains.CHAINS])


def direct_fit(catalog, model, effort=1.0, seed=0, **options):
    problem = problem_of(model, **options).for_catalog(catalog, effort)

    def solve(_label, hypotheses):
        return [summary_of(one, catalog, problem.priors, seed) for one in hypotheses]

    return result.dataset(problem, catalog, problem.summaries(solve))
