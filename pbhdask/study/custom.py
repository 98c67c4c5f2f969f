"""Physics of the user's own. It is tabulated in the client, so workers never import it."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Physics:
    """Replacements for parts of the model. The functions take and return numpy arrays."""

    mass_function: Callable[[Array], ArrayLike] | None = None
    """psi(mass): the mass fraction per unit mass, in Msun, at any normalisation."""
    concentration: Callable[[Array, Array], ArrayLike] | None = None
    """c(halo mass in Msun at that redshift, redshift), for 200 times the critical density."""
    accretion: Callable[[float, Array], ArrayLike] | None = None
    """M(present-day mass, redshift), in Msun."""
    growth_table: ArrayLike | None = None
    """Rows of (e, A, x0, gamma, C) for K = A (1 + x/x0)^gamma + C, by rising e."""

    def __post_init__(self) -> None:
        for name in ("mass_function", "concentration", "accretion"):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise InputError(f"physics.{name} must be a function")
        if self.growth_table is not None:
            object.__setattr__(self, "growth_table", _checked_table(self.growth_table))

    def provenance(self) -> dict[str, Any]:
        """Each replacement's source code, or its values."""
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: _describe(part) for name, part in parts.items() if part is not None}


def _checked_table(table: ArrayLike) -> Array:
    try:
        rows = np.array(table, dtype=float)
        e, _, scale, slope, _ = rows.T
        rising = np.all(np.diff([0, *e, 1]) > 0)
    except (TypeError, ValueError) as error:
        raise InputError("physics.growth_table takes rows of e, A, x0, gamma and C") from error
    if not (len(e) and np.isfinite(rows).all() and rising):
        raise InputError("physics.growth_table needs finite values, with e rising within (0, 1)")
    if np.any(scale <= 0) or np.any(slope > 0) or np.any(slope < -10):
        raise InputError("physics.growth_table needs x0 > 0, and gamma from -10 to 0")
    return rows


def _describe(part: Any) -> Any:
    if not callable(part):
        return part.tolist()
    try:
        return inspect.getsource(part)
    except (OSError, TypeError):
        return getattr(part, "__qualname__", type(part).__qualname__)
