"""Physics of the user's own. It is tabulated in the client, so workers never import it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array
from pbhdask.study.user_functions import Accretion, Concentration, Psi, describe

MAX_GROWTH_ROWS = 100
_CHECKED = {"mass_function": Psi, "concentration": Concentration, "accretion": Accretion}


class HasSpectrum:
    """What the layers below `pbhdask.Spectrum` know it by."""

    _spectrum: Any
    """A `masses.spectrum.CurvatureSpectrum`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Physics:
    """Replacements for parts of the model. The functions take and return numpy arrays.

    Parameters
    ----------
    mass_function : callable or Spectrum, optional
        psi(mass): the mass fraction per unit mass, in Msun, at any normalisation. A spectrum
        collapses at the amplitude that gives the study's f_pbh.
    concentration : callable, optional
        c(halo mass in Msun at that redshift, redshift), for 200 times the critical density.
    accretion : callable, optional
        M(present-day mass, redshift), in Msun.
    growth_table : array_like, optional
        Rows of (e, A, x0, gamma, C) for the growth of eccentricity, K = A (1 + x/x0)^gamma + C, by
        rising e.
    """

    mass_function: Callable[[Array], ArrayLike] | HasSpectrum | None = None
    concentration: Callable[[Array, Array], ArrayLike] | None = None
    accretion: Callable[[float, Array], ArrayLike] | None = None
    growth_table: ArrayLike | None = None

    def __post_init__(self) -> None:
        for name, kind in _CHECKED.items():
            function = getattr(self, name)
            if name == "mass_function" and isinstance(function, HasSpectrum):
                continue
            if not (function is None or callable(function)):
                raise InputError(f"physics.{name} must be a function")
            if not isinstance(function, kind | None):
                object.__setattr__(self, name, kind(function))
        if self.growth_table is not None:
            object.__setattr__(self, "growth_table", _checked_table(self.growth_table))

    def provenance(self) -> dict[str, object]:
        """Each function's source code and the numbers that it takes from outside; the K table."""
        parts = {name: getattr(self, name) for name in _CHECKED}
        record: dict[str, object] = {name: _record(part) for name, part in parts.items() if part}
        if self.growth_table is not None:
            record["growth_table"] = np.asarray(self.growth_table).tolist()
        return record


def _record(part: Any) -> dict[str, Any]:
    if isinstance(part, HasSpectrum):
        return {"spectrum": part._spectrum.describe(), "numbers": part._spectrum.record()}
    return describe(part.function)


def _checked_table(table: ArrayLike) -> Array:
    try:
        rows = np.array(table, dtype=float, ndmin=2)
        e, amplitude, scale, slope, offset = rows.T
        rising = np.all(np.diff([0, *e, 1]) > 0)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError("physics.growth_table takes rows of e, A, x0, gamma and C") from error
    if not 1 <= len(e) <= MAX_GROWTH_ROWS:
        raise InputError(f"physics.growth_table takes 1 to {MAX_GROWTH_ROWS} rows, not {len(e)}")
    if not (np.isfinite(rows).all() and rising):
        raise InputError("physics.growth_table needs finite values, with e rising within (0, 1)")
    if np.any(scale < 1e-6) or np.any(slope > 0) or np.any(slope < -10):
        raise InputError("physics.growth_table needs x0 of 1e-6 or more, and gamma from -10 to 0")
    if np.abs([amplitude, offset]).max() > 1:
        raise InputError("physics.growth_table needs A and C from -1 to 1")
    return rows
