"""The fit's speed: its likelihood beside gwpopulation's, one limit, and the whole command."""

import sys
import time
import timeit
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from measuring import measure, report

import pbhdask
from pbhdask.inference.fit.astrophysical import MODELS
from pbhdask.inference.fit.rebuilt import rebuilt_catalog

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from direct_fit import direct_fit, likelihood_of
from gwpopulation_fit import CASES, their_likelihood, their_parameters, with_found_injections


def seconds(call, number):
    call()
    return min(timeit.repeat(call, timer=time.process_time, number=number, repeat=15)) / number


def likelihood(catalog):
    import gwpopulation

    catalog, name = with_found_injections(catalog), "power_law_peak"
    ours, shape = likelihood_of(catalog, None, astrophysics=name), CASES[name][0]
    values = np.tile([*shape, len(catalog.names)], (128, 1)).astype(float)
    one, each = seconds(lambda: ours(values[:1]), 100), seconds(lambda: ours(values), 3) / 128
    report("one call of the likelihood, in us", 1e6 * one)
    report("each of 128 calls at once, as a chain makes them, in us", 1e6 * each)
    parameters = their_parameters(dict(zip(MODELS[name].ranges, shape, strict=True)))
    theirs = their_likelihood(catalog, name)
    plain = seconds(lambda: theirs.log_likelihood_ratio(dict(parameters)), 1)
    report("gwpopulation's NumPy back end, in ms", 1e3 * plain)
    report("  over one call of ours", plain / one, least=300)
    if find_spec("jax"):
        from gwpopulation.experimental.jax import JittedLikelihood

        gwpopulation.set_backend("jax")
        jitted = JittedLikelihood(their_likelihood(catalog, name, cache=False))
        compiled = seconds(lambda: jitted.log_likelihood_ratio(dict(parameters)), 3)
        report("its JAX back end, in ms of CPU", 1e3 * compiled)
        report("  over one call of ours", compiled / one)


def limit(catalog):
    model = pbhdask.RateModel("lognormal")
    began = time.process_time()
    fits = [direct_fit(catalog, model, seed=seed) for seed in range(5)]
    report("one limit, in CPU-s", (time.process_time() - began) / len(fits), most=40)
    limits = np.array([fit.f_pbh_limit for fit in fits])
    report("  its scatter over 5 seeds, in %", 100 * limits.std(ddof=1) / limits.mean(), most=5)
    report("  its stated error, in %", 100 * np.mean([x.f_pbh_limit_error for x in fits] / limits))
    report("  the scatter of ln B", np.std([x.log_bayes_factor for x in fits], ddof=1))
    report("  its stated error", np.mean([x.log_bayes_factor_error for x in fits]))


def command():
    usage = measure("-m", "pbhdask", "fit", "--workers", "2")
    report("pbhdask fit on two workers, in s", usage.wall, most=90)
    report("  memory of a worker, in MiB", usage.worker_memory, most=1024)


if __name__ == "__main__":
    events = rebuilt_catalog(None, None)
    likelihood(events)
    command()
    limit(events)
