"""The cost of a spectrum, and the error of taking its shape at another f_PBH."""

import warnings
from functools import partial

import numpy as np
from measuring import best_time, report

import pbhdask
from pbhdask.inference.prediction import Prediction
from pbhdask.observe.searches import RUNS

SHAPES = {
    "a log-normal": {"k_peak": 1e6},
    "a flat top over 15 decades": {"shape": "flat", "k_min": 1e5, "k_max": 1e20},
    "a function": {"shape": lambda k: 0.01 / ((k / 1e6) ** -4 + k / 1e6) + 2e-9},
}


def collapse(shape: dict) -> None:
    pbhdask.Spectrum(**shape).collapse(f_pbh=1e-3)


def error_of_shape(model: pbhdask.RateModel, f_pbh: float, **mass: float) -> float:
    """In the predicted events, of the shape at 1e-3 that a fit with free parameters takes."""
    shapes = (model._family.at(x, **mass) for x in (1e-3, f_pbh))
    predictions = (Prediction.of(shape, RUNS, model._rate.cosmology) for shape in shapes)
    held, own = (x.events(model._rate, f_pbh, x.counted).sum() for x in predictions)
    return abs(held / own - 1)


def main() -> None:
    warnings.simplefilter("ignore", pbhdask.RangeWarning)
    for name, shape in SHAPES.items():
        report(f"a collapse of {name}, s", best_time(partial(collapse, shape)), most=0.2)
    spectrum, frequencies = pbhdask.Spectrum(k_peak=2e6), np.geomspace(1e-9, 1e-7, 100)
    waves = partial(spectrum.induced_waves, frequencies, amplitude=0.02)
    report("induced waves at 100 frequencies, s", best_time(waves))
    model = pbhdask.RateModel(spectrum)
    report("a limit over 32 masses, s", best_time(model.limit, 1))
    for name, fractions in {"1e-4 to 1e-2": (1e-4, 1e-2), "1e-6 to 1": (1e-6, 1.0)}.items():
        moved = [error_of_shape(model, f, pbh_mass=m) for f in fractions for m in (5, 15, 50)]
        report(f"the shape at 1e-3 for {name}, mean mass held: error", max(moved))
        report("the same with k held", max(error_of_shape(model, f) for f in fractions))


if __name__ == "__main__":
    main()
