"""The mu distortion of the CMB by sound waves that dissipate: Chluba et al., arXiv:1203.2681."""

import numpy as np

from pbhdask.physics.constants import Array

FIRAS_LIMIT = 9e-5


def mu(k: Array, areas: Array) -> float:
    """Of a spectrum whose P dln k is `areas`, with k in 1/Mpc.

    mu = 2.2 Int_1 dln k P(k) [exp(-k / 5400) - exp(-(k / 31.6)^2)]
    """
    return 2.2 * float((areas * (k >= 1)) @ (np.exp(-k / 5400) - np.exp(-((k / 31.6) ** 2))))
