"""The 90% upper limit on f_pbh for one mass function, from counts of events.

The model fixes some intervals of chirp mass, before any event is looked at, and shares out a
chance of 10% among them. Any event may be primordial. An f_pbh is excluded if, in any interval k,

    Poisson(at most n_k events | the N_k that are predicted there) < alpha_k.

The true f_pbh is so excluded with a chance of at most the sum of the alpha_k, which is 10%.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtr

from pbhdask.inference.abundance import crossings, largest_allowed
from pbhdask.inference.event_counts import EventCounts
from pbhdask.inference.prediction import Prediction
from pbhdask.observe.searches import LIGHTEST_INJECTED, chirp_mass
from pbhdask.physics.constants import Array
from pbhdask.rates.density import RateDensity

CONFIDENCE = 0.9
METHODS = ("intervals", "window")
LOWER_RATE = 0.9
WINDOW_MARGIN = 0.2
"""In ln(chirp mass), on each side: it allows for the errors of measured masses."""
WINDOW_QUANTILES = (0.05, 0.95)
WINDOW_FRACTION = 1e-3
"""The f_pbh at which the intervals are drawn."""
# The other intervals run between any two of these deciles of the predicted chirp masses.
_QUANTILES = np.linspace(0, 1, 11).clip(0.001, 0.999)
# The window is the best interval where events are few, so it keeps half of the 10%.
_WINDOW_SHARE = 0.5
# The median error in ln(chirp mass) of the events of O3 to O4b near each of these chirp masses, in
# Msun, from the 90% intervals that GWOSC lists.
_MEASURED_MASSES = (2.0, 8.0, 15.0, 26.0, 34.0, 50.0)
_MASS_ERRORS = (0.013, 0.039, 0.054, 0.099, 0.128, 0.144)


class Intervals(NamedTuple):
    """Their ends are in ln(chirp mass)."""

    low: Array
    high: Array
    alpha: Array


def _log_chirp_mass(prediction: Prediction) -> Array:
    return np.log(chirp_mass(prediction.m1, prediction.m2))


def mass_error(log_chirp_mass: Array) -> Array:
    """One sigma of a measured ln(chirp mass)."""
    return np.interp(log_chirp_mass, np.log(_MEASURED_MASSES), _MASS_ERRORS)


def _intervals(prediction: Prediction, events: Array, method: str) -> Intervals:
    """The window comes first. `events` are those predicted for each pair."""
    # Each pair stands for a cell, or its quantiles would jump from one cell to the next.
    offsets = prediction.cell_width * np.arange(-2.5, 3) / 6
    logs = np.add.outer(_log_chirp_mass(prediction)[events > 0], offsets).ravel()
    order = np.argsort(logs)
    shares = events[events > 0].repeat(len(offsets))[order] / (len(offsets) * events.sum())
    low, high, *edges = np.interp(
        [*WINDOW_QUANTILES, *_QUANTILES], np.cumsum(shares) - shares / 2, logs[order]
    )
    window = [low - WINDOW_MARGIN], [high + WINDOW_MARGIN], [1 - CONFIDENCE]
    # Errors of measurement would blur any finer interval.
    if method == "window" or high - low < WINDOW_MARGIN:
        return Intervals(*np.array(window))
    first, last = np.triu_indices(len(_QUANTILES), 1)
    shares = np.append(_WINDOW_SHARE, np.full(len(first), (1 - _WINDOW_SHARE) / len(first)))
    ends = np.take(edges, [first, last])
    return Intervals(
        np.append(window[0], ends[0]), np.append(window[1], ends[1]), (1 - CONFIDENCE) * shares
    )


def _shares_inside(prediction: Prediction, intervals: Intervals) -> Array:
    """(interval, pair): the share of events whose measured chirp mass is inside."""
    logs = _log_chirp_mass(prediction)
    scatter = np.sqrt(mass_error(logs) ** 2 + prediction.cell_width**2 / 12)
    edges, place = np.unique([*intervals.low, *intervals.high], return_inverse=True)
    low, high = ndtr((edges[:, None] - logs) / scatter)[place.reshape(2, -1)]
    return high - low


def _shares_by_data(prediction: Prediction, rate: RateDensity, f_pbh: float) -> dict[str, float]:
    """The untrusted share is itself an estimate, since it extrapolates the sensitivity."""
    lost = ~(prediction.trusted | prediction.subsolar)[:, None] * prediction.by_run.sum(0)
    untrusted, counted = prediction.events(rate, f_pbh, np.array([lost, prediction.counted]))
    if not counted.any():
        return {}
    extrapolated = prediction.trusted & (prediction.m2 < LIGHTEST_INJECTED)
    return {
        "untrusted_share": untrusted.sum() / (untrusted + counted).sum(),
        "extrapolated_share": counted @ extrapolated / counted.sum(),
        "subsolar_share": counted @ prediction.subsolar / counted.sum(),
    }


def _island(excess: Callable[[float], float]) -> dict[str, float]:
    """The lowest range of f_pbh that is allowed although lower values are not."""
    first, *others = sorted(crossings(excess)) or [np.nan]
    if not others:
        return {}
    return {
        "f_pbh_without_island": first,
        "island_low": others[0],
        "island_high": [*others, 1.0][1],
    }


def limit(
    prediction: Prediction, rate: RateDensity, counts: EventCounts | None, method: str
) -> dict[str, float]:
    """The limit and all that goes with it, by name. Without `counts`, no event is primordial."""
    events = prediction.events(rate, WINDOW_FRACTION, prediction.counted)
    if not events.any():
        return {}
    intervals, observed = Intervals(*np.array([[-np.inf], [np.inf], [1 - CONFIDENCE]])), np.zeros(1)
    if counts is not None:
        intervals = _intervals(prediction, events, method)
        observed = np.vectorize(counts.between)(np.exp(intervals.low), np.exp(intervals.high))
    most = gammaincinv(observed + 1, 1 - intervals.alpha)
    counted = prediction.only(prediction.trusted | prediction.subsolar)
    weights = _shares_inside(counted, intervals) / most[:, None]

    @cache
    def ratios(own: RateDensity, f_pbh: float) -> Array:
        """In each interval, the predicted events over the most that are allowed."""
        return weights @ counted.events(own, f_pbh, counted.counted)

    def excess(own: RateDensity, factor: float = 1.0) -> Callable[[float], float]:
        return lambda f_pbh: factor * ratios(own, f_pbh).max()

    without_s2 = replace(rate, suppression="s1") if rate.suppression == "s1s2" else rate
    other_cut = rate.at_other_cut if prediction.function.extended else rate
    found = _island(excess(rate)) | {
        "f_pbh": largest_allowed(excess(rate)),
        "f_pbh_without_s2": largest_allowed(excess(without_s2)),
        "f_pbh_at_lower_rate": largest_allowed(excess(rate, LOWER_RATE)),
        "f_pbh_at_other_cut": largest_allowed(excess(other_cut)),
    }
    if np.isnan(found["f_pbh"]):
        found["f_pbh_unsuppressed"] = largest_allowed(excess(replace(rate, suppression="none")))
    there = float(np.nanmin([found["f_pbh"], 1.0]))
    best = ratios(rate, there).argmax()
    found |= {"events": observed[best], "most_events": most[best]}
    if counts is not None:
        found["chirp_mass_low"], found["chirp_mass_high"] = np.exp(intervals)[:2, best]
    return found | _shares_by_data(prediction, rate, there)
