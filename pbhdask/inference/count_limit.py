"""The 90% upper limit on f_pbh for one mass function, from a count of events.

The model fixes a window in chirp mass. Any event inside it may be primordial, so the limit is the
f_pbh at which the number predicted to be measured there reaches the Poisson upper limit on the
observed one.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import gammaincinv, ndtr

from pbhdask.inference.prediction import Prediction
from pbhdask.observe.searches import chirp_mass
from pbhdask.physics.constants import Array
from pbhdask.rates.density import RateDensity

CONFIDENCE = 0.9
WINDOW_MARGIN = 0.2
"""In ln(chirp mass), on each side: it allows for the errors of measured masses."""
WINDOW_QUANTILES = (0.05, 0.95)
WINDOW_FRACTION = 1e-3
"""The f_pbh at which the window is drawn."""
# The median error in ln(chirp mass) of the events of O3 to O4b near each of these chirp masses, in
# Msun, from the 90% intervals that GWOSC lists.
_MEASURED_MASSES = (2.0, 8.0, 15.0, 26.0, 34.0, 50.0)
_MASS_ERRORS = (0.013, 0.039, 0.054, 0.099, 0.128, 0.144)


def poisson_upper_limit(count: int) -> float:
    """The mean at which so few events have a chance of 1 - CONFIDENCE."""
    return float(gammaincinv(count + 1, CONFIDENCE))


def _log_chirp_mass(prediction: Prediction) -> Array:
    return np.log(chirp_mass(prediction.m1, prediction.m2))


def window_of(prediction: Prediction, rate: RateDensity) -> tuple[float, float] | None:
    """In ln(chirp mass). None where no search could have seen an event."""
    events = prediction.events(rate, WINDOW_FRACTION, prediction.counted)
    if not events.any():
        return None
    logs = _log_chirp_mass(prediction)[events > 0]
    order = np.argsort(logs)
    shares = events[events > 0][order] / events.sum()
    low, high = np.interp(WINDOW_QUANTILES, np.cumsum(shares) - shares / 2, logs[order])
    return float(low - WINDOW_MARGIN), float(high + WINDOW_MARGIN)


def mass_error(log_chirp_mass: Array) -> Array:
    """One sigma of a measured ln(chirp mass)."""
    return np.interp(log_chirp_mass, np.log(_MEASURED_MASSES), _MASS_ERRORS)


def share_inside(prediction: Prediction, window: tuple[float, float]) -> Array:
    """Of each pair of cells, the share of events whose measured chirp mass is in the window."""
    logs = _log_chirp_mass(prediction)
    scatter = np.sqrt(mass_error(logs) ** 2 + prediction.cell_width**2 / 12)
    low, high = (ndtr((edge - logs) / scatter) for edge in window)
    return high - low


def untrusted_share(prediction: Prediction, rate: RateDensity, f_pbh: float) -> float:
    """Of the predicted events, the share that no limit counts, for want of a trusted sensitivity.

    It is itself an estimate, since it extrapolates that sensitivity.
    """
    lost = ~(prediction.trusted | prediction.subsolar)[:, None] * prediction.by_run.sum(0)
    untrusted, counted = prediction.events(rate, f_pbh, np.array([lost, prediction.counted])).sum(1)
    return float(untrusted / (untrusted + counted)) if untrusted + counted > 0 else np.nan


def expected_inside(
    prediction: Prediction, rate: RateDensity, window: tuple[float, float]
) -> Callable[[float], float]:
    """The events that are predicted in a window, as a function of f_pbh."""
    counted = prediction.only(prediction.trusted | prediction.subsolar)
    inside = share_inside(counted, window)
    return cache(lambda f_pbh: float(inside @ counted.events(rate, f_pbh, counted.counted)))
