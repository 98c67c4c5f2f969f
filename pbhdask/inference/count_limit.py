"""The 90% upper limit on f_pbh for one mass function, from a count of events.

The model fixes a window in chirp mass. Any event inside it may be primordial, so the limit is the
f_pbh at which the number predicted to be measured there reaches the Poisson upper limit on the
observed one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import gammaincinv, ndtr

from pbhdask.inference.prediction import Prediction
from pbhdask.observe.searches import REDSHIFTS, chirp_mass
from pbhdask.physics.constants import Array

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
# S2 has a corner, so it is applied on the fine grid, and the smooth rest on the coarse one.
_FINE = np.geomspace(1e-5, 1, 201)
_COARSE = _FINE[::10]


def poisson_upper_limit(count: int) -> float:
    """The mean at which so few events have a chance of 1 - CONFIDENCE."""
    return float(gammaincinv(count + 1, CONFIDENCE))


def _log_chirp_mass(prediction: Prediction) -> Array:
    return np.log(chirp_mass(prediction.m1, prediction.m2))


def window_of(prediction: Prediction) -> tuple[float, float] | None:
    """In ln(chirp mass). None where no search could have seen an event."""
    events = (prediction.rates(WINDOW_FRACTION) * prediction.counted).sum(1)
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


def untrusted_share(prediction: Prediction, f_pbh: float) -> float:
    """Of the predicted events, the share that no limit counts, for want of a trusted sensitivity.

    It is itself an estimate, since it extrapolates that sensitivity.
    """
    rates = prediction.rates(f_pbh)
    lost = ~prediction.trusted & (prediction.subsolar == 0)
    untrusted = (rates * prediction.volume_times.sum(0))[lost].sum()
    total = untrusted + (rates * prediction.counted).sum()
    return float(untrusted / total) if total > 0 else np.nan


def largest_allowed(expected: Array, most: float) -> float:
    """The f_pbh above which every value predicts too many events; NaN if f_pbh = 1 does not.

    With S1 the number can fall over a range of f_pbh, so the last crossing is the limit.
    """
    last = int(np.flatnonzero(expected <= most).max(initial=0))
    if last == len(_FINE) - 1:
        return np.nan
    logs = np.log(np.maximum(expected[last : last + 2], 1e-300))
    return float(np.exp(np.interp(np.log(most), logs, np.log(_FINE[last : last + 2]))))


@dataclass(frozen=True, eq=False)
class ExpectedCurves:
    """The events that are predicted in a window, over a fine grid of f_pbh."""

    as_given: Array
    without_s2: Array

    @classmethod
    def of(cls, prediction: Prediction, window: tuple[float, float]) -> Self:
        volumes = prediction.counted * share_inside(prediction, window)[:, None]
        coarse, captures = prediction.found(volumes, _COARSE)
        recipe, masses = prediction.recipe, prediction.masses
        coarse = coarse * np.array(
            [
                np.broadcast_to(recipe.halo_gain(REDSHIFTS, masses, f), len(REDSHIFTS))
                for f in _COARSE
            ]
        )
        curve = PchipInterpolator(np.log(_COARSE), np.log(np.maximum(coarse, 1e-300)))
        early = np.exp(curve(np.log(_FINE)))
        late = recipe.late_survival(recipe.elapsed(REDSHIFTS), _FINE[:, None])
        captured = captures * _FINE**2
        return cls((early * late).sum(1) + captured, early.sum(1) + captured)
