"""From mergers tallied on nodes in time to a smooth rate at exact times."""

import numpy as np
from scipy.interpolate import BSpline

from pbhdask.kernels.tally import TIME_INTERVALS
from pbhdask.physics.constants import Array

SPLINE_INTERVALS = 8
_DEGREE = 2
_ISOLATED_SLOPE = -34 / 37


def smoother(times: Array, entered: Array, wanted: Array) -> Array:
    """The matrix (wanted time, node) that turns a tally into a rate for each unit entered.

    The rate is the isolated power law, times the mass `entered` by `times`, times a spline in
    ln t. The spline gives each of its basis functions the moment that the tally has. So the rate
    integrates to the tally's sum, and holds at both ends, where a moving average would not.
    """
    ends = np.linspace(0, 1, SPLINE_INTERVALS + 1)
    nodes = np.linspace(0, 1, TIME_INTERVALS + 1)
    at_nodes = BSpline.design_matrix(nodes, np.pad(ends, _DEGREE, "edge"), _DEGREE).toarray()

    def basis(time: Array) -> Array:
        place = np.log(time / times[0]) / np.log(times[-1] / times[0])
        return np.array([np.interp(place, nodes, column) for column in at_nodes.T])

    widths = np.convolve(np.diff(times), [0.5, 0.5])
    sampled = basis(times)
    moments = (sampled * (widths * entered * times**_ISOLATED_SLOPE)) @ sampled.T
    return (basis(wanted) * wanted**_ISOLATED_SLOPE).T @ np.linalg.solve(moments, at_nodes.T)
