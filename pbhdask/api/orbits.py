"""Single binaries: their merger time, and their fate in a fixed medium."""

import warnings
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pbhdask.arguments import check_dimensions, common_shape, within
from pbhdask.errors import InputError
from pbhdask.kinds import names_wrong_kinds
from pbhdask.physics import encounters, peters
from pbhdask.physics.constants import FORMATION_REDSHIFT, KM_PER_S, Array

MAX_ORBITS = 20_000_000
FATES = np.array(["survived", "merged", "ionized"])
RESULTS = {
    "t_merge": ("Myr", "time of the merger"),
    "a": ("pc", "final semi-major axis"),
    "j": ("1", "final sqrt(1 - e^2)"),
    "fate": ("1", "fate"),
    "m1": ("Msun", "last mass of the heavier member"),
    "m2": ("Msun", "last mass of the lighter member"),
    "exchanged": ("1", "whether a perturber took the place of a member"),
}
# Unit, least and greatest value. Beyond these a power of a or j would overflow.
_RANGES = {
    "a": ("pc", 1e-18, 1e6),
    "j": ("", 1e-12, 1.0),
    "m1": ("Msun", 1e-9, 1e12),
    "m2": ("Msun", 1e-9, 1e12),
    "m3": ("Msun", 1e-9, 1e12),
    "density": ("Msun / pc3", 0.0, 1e15),
    "dispersion": ("km / s", 1e-6, 3e5),
    "duration": ("Myr", 0.0, 1e12),
    "speed": ("km / s", 1e-9, 3e5),
    "impact": ("pc", 0.0, 1e9),
    "halo_mass": ("Msun", 1.0, 1e20),
    "entry_redshift": ("", 0.0, FORMATION_REDSHIFT),
}


def checked(**arguments: Any) -> list[Array]:
    """Plain arrays of one shape, in our units."""
    check_dimensions(**arguments)
    arrays = {}
    for name, values in arguments.items():
        unit, least, greatest = _RANGES[name]
        arrays[name] = within(values, name, least, greatest, unit)
    shape = common_shape(arrays)
    return [np.broadcast_to(array, shape) for array in arrays.values()]


def merger_time(
    a: ArrayLike, j: ArrayLike, m1: ArrayLike = 30.0, m2: ArrayLike = 30.0
) -> Array | float:
    """The time until a binary merges by emission alone (Peters 1964), good to 1e-8.

    The arguments broadcast, and may be astropy quantities.

    Parameters
    ----------
    a : array_like
        The semi-major axis, in pc.
    j : array_like
        sqrt(1 - e^2).
    m1, m2 : array_like
        The masses, in Msun.

    Returns
    -------
    float or numpy.ndarray
        In Myr, without a unit attached.
    """
    a, j, m1, m2 = checked(a=a, j=j, m1=m1, m2=m2)
    return peters.merger_time(a, j, peters.strength(m1, m2))


def labelled(dims: tuple[str, ...], **variables: tuple[Any, str, str]) -> xr.Dataset:
    return xr.Dataset(
        {
            name: (dims if np.ndim(values) else (), values, {"units": units, "long_name": meaning})
            for name, (values, units, meaning) in variables.items()
        }
    )


def check_seed(seed: int) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number from 0, not {seed!r}")


@names_wrong_kinds
def evolve(
    a: ArrayLike,
    j: ArrayLike,
    m1: ArrayLike = 30.0,
    m2: ArrayLike = 30.0,
    m3: ArrayLike = 30.0,
    *,
    density: ArrayLike,
    dispersion: ArrayLike,
    duration: ArrayLike,
    growth: Literal["hold", "taper", "none"] = "hold",
    ionize: bool = False,
    seed: int = 0,
    model: Literal["drift", "kicks"] = "drift",
) -> xr.Dataset:
    """Evolve binaries in a fixed medium of single PBHs, with the pipeline's own kernels.

    The arguments up to `duration` broadcast, to at most 20 million binaries, and may be astropy
    quantities.

    Parameters
    ----------
    a : array_like
        The semi-major axis, in pc.
    j : array_like
        sqrt(1 - e^2).
    m1, m2 : array_like
        The masses of the binary, in Msun.
    m3 : array_like
        The mass of each perturber, in Msun.
    density : array_like
        The mass density of the perturbers, in Msun/pc^3.
    dispersion : array_like
        In km/s. Under `drift` it is the v of the paper's equations. Under `kicks` it is the
        dispersion along one axis, of the binaries and the perturbers alike.
    duration : array_like
        In Myr.
    growth : {"hold", "taper", "none"}
        For `drift` only: the eccentricity growth above e = 0.9, as for `encounters.growth`.
    ionize : bool
        For `drift` only: whether encounters break soft binaries up. Under `kicks` they always can.
    seed : int
        With a binary's place among the others, it decides what chance does to that binary.
    model : {"drift", "kicks"}
        Whether to average the encounters, as the paper does, or to take them one at a time.

    Returns
    -------
    xarray.Dataset
        `fate` (survived, merged or ionized), `t_merge` in Myr, and the final `a` and `j` of
        survivors. Each is NaN where it does not apply. `kicks` adds the last masses `m1` and `m2`,
        heavier first, `exchanged`, and the attribute `unfinished_encounters`.

    Raises
    ------
    InputError
        If an argument is out of range.
    RunError
        If a binary cannot be followed. Under `kicks`, one may take at most 20 million kicks.
    """
    if model not in ("drift", "kicks"):
        raise InputError(f"model is drift or kicks, not {model!r}")
    if growth not in encounters.GROWTH_RULES:
        raise InputError(f"growth is one of {', '.join(encounters.GROWTH_RULES)}, not {growth!r}")
    if model == "kicks" and growth != "hold":
        warnings.warn(f'growth = "{growth}" has no effect with model = "kicks"', stacklevel=3)
    check_seed(seed)
    a, j, m1, m2, m3, density, dispersion, duration = checked(
        a=a, j=j, m1=m1, m2=m2, m3=m3, density=density, dispersion=dispersion, duration=duration
    )
    if a.size > MAX_ORBITS:
        raise InputError(f"evolve takes at most {MAX_ORBITS:,} binaries at a time, not {a.size:,}")
    given = {"a": a, "j": j, "m1": np.maximum(m1, m2), "m2": np.minimum(m1, m2), "m3": m3}
    given |= {"density": density, "dispersion": dispersion * KM_PER_S, "duration": duration}
    flat, attrs = {name: np.reshape(values, -1) for name, values in given.items()}, {}
    if model == "drift":
        from pbhdask.api import drifted

        results = drifted.evolved(growth, ionize, seed, **flat)
    else:
        from pbhdask.api import kicked

        results, attrs["unfinished_encounters"] = kicked.evolved(seed, **flat)
    results["fate"] = FATES[results["fate"].astype(int)]
    return labelled(
        ("binary",) if a.ndim == 1 else tuple(f"dim_{k}" for k in range(a.ndim)),
        **{
            name: (results[name].reshape(a.shape), *labels)
            for name, labels in RESULTS.items()
            if name in results
        },
    ).assign_attrs(attrs)
