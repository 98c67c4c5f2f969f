"""How a detector's response varies over sky position and the binary's orientation."""

from functools import cache, lru_cache
from typing import Literal

import numpy as np

from pbhdask.physics.constants import Array, Values

Response = Literal["L", "triangle", "sky-averaged"]

_LOG2_DIRECTIONS = 18
_LEVELS = 600
# The mean over all angles of the squared SNR, over that of the optimal SNR.
MEAN_SQUARE = {"L": 4 / 25, "triangle": 9 / 25, "sky-averaged": 2 / 5}
# No direction or orientation gives more than this, over the root mean square SNR.
LOUDEST = 2.5
_LOG2_NETWORK_DIRECTIONS = 16
_NETWORK_LEVELS = np.linspace(0, LOUDEST, _LEVELS)
_SHARE_STEPS = 32


def _squared_response(sky: Array, azimuth: Array, polarisation: Array, tilt: Array) -> Array:
    """Of an L-shaped interferometer. `sky` and `tilt` are cosines."""
    along = (1 + sky**2) / 2 * np.cos(2 * azimuth)
    across = sky * np.sin(2 * azimuth)
    plus = along * np.cos(2 * polarisation) - across * np.sin(2 * polarisation)
    cross = along * np.sin(2 * polarisation) + across * np.cos(2 * polarisation)
    return (plus * (1 + tilt**2) / 2) ** 2 + (cross * tilt) ** 2


def _squared_snr(response: Response, sky: Array, turn: Array, twist: Array, tilt: Array) -> Array:
    """Over that of the optimal SNR. For random angles, each argument is uniform from 0 to 1."""
    azimuth, polarisation = 2 * np.pi * turn, np.pi * twist
    if response == "sky-averaged":
        # A space detector turns as it orbits, so a long signal meets it from many sides.
        return (((1 + tilt**2) / 2) ** 2 + tilt**2) / 2
    if response == "triangle":
        # Three interferometers, each with arms at 60 degrees and so sin(60) of the signal.
        corners = azimuth + 2 * np.pi / 3 * np.arange(3)[:, None]
        return 0.75 * _squared_response(sky, corners, polarisation, tilt).sum(0)
    return _squared_response(sky, azimuth, polarisation, tilt)


def _uniform(dimensions: int, log2_count: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, seed=0).random_base2(log2_count).T


def _fraction_above(levels: Array, values: Array) -> Array:
    return 1 - np.searchsorted(np.sort(values), levels, side="right") / len(values)


@cache
def _survival(response: Response) -> tuple[Array, Array]:
    responses = np.sqrt(_squared_snr(response, *_uniform(4, _LOG2_DIRECTIONS)))
    levels = np.linspace(0, responses.max(), _LEVELS)
    return levels, _fraction_above(levels, responses)


@lru_cache(maxsize=8)
def _network_draws(responses: tuple[Response, ...]) -> Array:
    """(detector, draw): squared SNRs over their means. Only the inclination is shared."""
    tilt, *angles = _uniform(1 + 3 * len(responses), _LOG2_NETWORK_DIRECTIONS)
    each = zip(responses, angles[0::3], angles[1::3], angles[2::3], strict=True)
    squared = np.array([_squared_snr(*own, tilt) for own in each])
    return squared / squared.mean(1, keepdims=True)


@lru_cache(maxsize=8192)
def _network_survival(responses: tuple[Response, ...], steps: tuple[int, ...]) -> Array:
    """For detectors whose shares of the mean squared SNR are `steps` / _SHARE_STEPS."""
    squared = np.divide(steps, _SHARE_STEPS) @ _network_draws(responses)
    return _fraction_above(_NETWORK_LEVELS**2, squared)


def fraction_heard(threshold: Values, optimal: Array, responses: tuple[Response, ...]) -> Array:
    """The fraction of directions and orientations at which a network's SNR passes a threshold.

    `optimal` is (detector, binary), and some detector must hear each binary. The squared SNR is

        rho^2 = Sum_i optimal_i^2 w_i^2 = <rho^2> Sum_i s_i w_i^2 / <w_i^2>,

    where w_i is the response of detector i, and s_i its share of the mean <rho^2>. The last sum
    has a mean of 1, so rounding the shares changes the scatter of rho^2 a little, and not its mean.
    """
    if len(responses) == 1:
        return np.asarray(fraction_louder(threshold / optimal[0], responses[0]))
    running = np.cumsum(optimal**2 * [[MEAN_SQUARE[response]] for response in responses], axis=0)
    # Rounding the running sums of the shares keeps their total at 1.
    rounded = np.rint(_SHARE_STEPS * running[:-1] / running[-1]).astype(int)
    shape = (_SHARE_STEPS + 1,) * len(rounded)
    key = np.ravel_multi_index(tuple(rounded), shape)
    used = np.bincount(key) > 0
    start = _LEVELS * (np.cumsum(used) - 1)[key]
    kinds = np.unravel_index(np.flatnonzero(used), shape)
    steps = np.diff(kinds, axis=0, prepend=0, append=_SHARE_STEPS)
    tables = np.ravel([_network_survival(responses, tuple(own)) for own in steps.T.tolist()])
    place = np.minimum(threshold / np.sqrt(running[-1]) / _NETWORK_LEVELS[1], _LEVELS - 2)
    below = place.astype(int)
    low, high = (tables[start + below + step] for step in (0, 1))
    return low + (place - below) * (high - low)


def fraction_louder(level: Values, response: Response = "L") -> Values:
    """The fraction of directions and orientations whose SNR is above `level` times the optimal.

    The optimal SNR is that of `Detector.snr`.
    """
    return np.interp(level, *_survival(response))


def range_of(horizons: Array, responses: tuple[Response, ...]) -> float:
    """R^3 = Int 3 r^2 p(r) dr, where p is the fraction that is heard at the distance r.

    Each detector's horizon is the distance at which its optimal SNR reaches the threshold.
    """
    if not horizons.any():
        return 0.0
    distance = np.linspace(0, LOUDEST * np.linalg.norm(horizons), 10 * _LEVELS)
    heard = fraction_heard(distance, horizons.reshape(-1, 1).repeat(len(distance), 1), responses)
    return float(np.cbrt(np.trapezoid(3 * distance**2 * heard, distance)))
