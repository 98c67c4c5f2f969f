"""What halos do to the rate of a model, from the catalog `scattering`."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from pbhdask.channels.suppression import Neighbours
from pbhdask.errors import RangeWarning
from pbhdask.physics.constants import HALO_START_REDSHIFT, Array, Values
from pbhdask.physics.even_grid import interpolate
from pbhdask.shipped import shipped_folder

# Even in ln(1 + z), and so fine that the nearest serves. One more node stands for earlier times.
_LOG_REDSHIFTS = np.linspace(0, np.log1p(HALO_START_REDSHIFT), 1025)


def _place(value: Values, nodes: Array) -> Values:
    """Among nodes that are even in the logarithm."""
    return np.log(value * float(1 / nodes[0])) * float(1 / np.log(nodes[1] / nodes[0]))


@dataclass(frozen=True, eq=False)
class HaloEffects:
    """The last axis of each table runs over `_LOG_REDSHIFTS`. `Pairs` says what they are."""

    fractions: Array
    masses: Array
    excess: Array
    """(f_pbh, mass, redshift): the rate of early binaries over the isolated rate, less 1."""
    outside: Array
    captures: Array

    @classmethod
    def read(cls, path: Path) -> Self:
        """With h5py alone, since xarray imports Dask."""
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            fractions, masses, redshifts, rate, isolated = (
                file[name][...].astype(float)
                for name in ("f_pbh", "pbh_mass", "redshift", "rate", "rate_isolated")
            )
            assert [dim[0].name for dim in file["rate"].dims][:3] == [
                "/f_pbh",
                "/pbh_mass",
                "/channel",
            ]
            by_name = dict(zip(file["channel"].asstr()[...], np.moveaxis(rate, 2, 0), strict=True))
        assert all(np.allclose(_place(x, x), range(len(x))) for x in (fractions, masses))
        late = redshifts[redshifts <= HALO_START_REDSHIFT]
        hats = np.array([np.interp(np.expm1(_LOG_REDSHIFTS), late, x) for x in np.eye(len(late))])

        def fine(values: Array, earlier: float) -> Array:
            table = values[..., : len(late)] @ hats
            return np.append(table, np.full_like(table[..., :1], earlier), axis=-1)

        outside, inside = (by_name[name] / isolated for name in ("unperturbed", "binary_single"))
        captures = by_name["capture"][-1, 0] / fractions[-1] ** 2
        tables = fine(outside + inside - 1, 0), fine(outside[-1, 0], 1), fine(captures, 0)
        return cls(fractions, masses, *tables)

    def warn_outside(self, mean_masses: Sequence[float]) -> None:
        low, high = self.masses[[0, -1]]
        if not low * (1 - 1e-9) <= min(mean_masses) <= max(mean_masses) <= high * (1 + 1e-9):
            warnings.warn(
                f"halos were simulated for mean PBH masses of {low:g} to {high:g} Msun, and their "
                "effect at the nearer end is used beyond: halos=False leaves it out",
                RangeWarning,
                stacklevel=1,
            )

    def at(self, redshift: Array, neighbours: Neighbours) -> tuple[Array, Array, Array]:
        """`outside`, `inside` and `captures`. Encounters fall with f_pbh below the catalog's."""
        place = np.log(1 + redshift) * float(1 / _LOG_REDSHIFTS[1]) + 0.5
        index = (place + (redshift > HALO_START_REDSHIFT)).astype(np.intp)
        f_pbh, mean_mass, _ = neighbours
        places = _place(f_pbh, self.fractions), _place(mean_mass, self.masses)

        def nearest(table: Array) -> Array:
            return table.astype(redshift.dtype).take(index, mode="clip")

        if np.ndim(f_pbh):
            excess = interpolate(self.excess, *places, index.astype(redshift.dtype))
        else:
            excess = nearest(interpolate(self.excess, *places))
        gain, outside = (
            1 + excess * np.minimum(f_pbh / float(self.fractions[0]), 1),
            nearest(self.outside),
        )
        return outside, (gain - outside).clip(0.0, np.inf), nearest(self.captures)


@cache
def shipped_effects() -> HaloEffects:
    return HaloEffects.read(shipped_folder("catalogs") / "scattering.nc")
