"""The eccentricity with which an inspiral passes a frequency, from Peters' invariant.

    scale = (pi G M f / c^3)^(-2/3) n^(2/3) c0(1, j), with c0(a, j) from `peters.invariant`

The frequency f is n times twice the orbit's. For the peak, n = (1 + e)^1.1954 / j^3 (Wen 2003).
`scale` is the invariant over G M / c^2, for the total mass M in Msun. Frequencies are in Hz, at
the source. Peters' equations are of leading order, which is rough for a scale under about 100.
"""

import numpy as np
from scipy.special import expit

from pbhdask.physics import peters
from pbhdask.physics.constants import SUN_IN_S, Values

HARMONICS = {
    "second": "twice the orbital frequency",
    "peak": "the harmonic that carries the most power",
}
# Below this, 1 - e^2 has lost too many digits, and the invariant is a power law in e.
_NEARLY_CIRCULAR = 1e-4


def _scale(e: Values, j: Values, harmonic: str) -> Values:
    """The scale of the inspiral that has this e when pi G M f / c^3 is 1."""
    axis = 1.0 if harmonic == "second" else (1 + e) ** (1.1954 * 2 / 3) / j**2
    held = peters.invariant(axis, np.minimum(j, np.sqrt(1 - _NEARLY_CIRCULAR**2)))
    return held * np.minimum(e / _NEARLY_CIRCULAR, 1) ** (-12 / 19)


def _separation(total_mass: Values, frequency: Values) -> Values:
    """a over G M / c^2, for a circular orbit that emits at this frequency."""
    return (np.pi * SUN_IN_S * total_mass * frequency) ** (-2 / 3)


def scale_passing(e: Values, total_mass: Values, frequency: Values, harmonic: str) -> Values:
    """The scale that passes the frequency with this e. Smaller ones are more eccentric there."""
    return _separation(total_mass, frequency) * _scale(e, np.sqrt(1 - e * e), harmonic)


def eccentricity_at(scale: Values, total_mass: Values, frequency: Values, harmonic: str) -> Values:
    """It is 1 for a binary whose peak harmonic is above the frequency from the start."""
    log_odds = np.linspace(30, -70, 10_001)
    e = expit(log_odds)
    table = np.log(_scale(e, np.sqrt(expit(-log_odds) * (1 + e)), harmonic))
    wanted = np.log(scale / _separation(total_mass, frequency))
    return np.exp(np.interp(wanted, table, np.log(e), left=0.0))
