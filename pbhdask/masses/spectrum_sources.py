"""The spectrum that a user means by a name, a table's file or a function."""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pbhdask.arguments import one_within
from pbhdask.errors import InputError, RangeWarning
from pbhdask.masses.spectrum import K_RANGE, CurvatureSpectrum, Profile
from pbhdask.paths import readable, user_path
from pbhdask.physics import distortion
from pbhdask.physics.collapse import USUAL_THRESHOLD, Recipe
from pbhdask.physics.constants import Array
from pbhdask.study.user_functions import CurvaturePower
from pbhdask.tables.text import squashed

USUAL_WIDTH = 0.5
WIDTHS = (1e-3, 3.0)
# Above 2/3 no region reaches the threshold, and near it PBHs form at the greatest compaction.
THRESHOLDS = (0.3, 0.62)
_FUNCTION_RANGE = (1.0, 1e20)
_STEP, _LEAST_POINTS = 5e-4, 4001
_NOTHING = 1e-20
"""Of the peak's height."""
_HIGH_END = 0.1
_FERTILE_PLATEAU = 3e-3
"""A flat spectrum of about twice this height makes all of the dark matter in light PBHs."""


def _grid(first: float, last: float) -> Array:
    return np.linspace(first, last, max(_LEAST_POINTS, int((last - first) / _STEP)))


@lru_cache(maxsize=8)
def lognormal(width: float) -> CurvatureSpectrum:
    """P = A exp[-ln^2(k / k_peak) / (2 width^2)] / (sqrt(2 pi) width), at k_peak = 1."""
    logs = np.linspace(-9 * width, 9 * width, max(_LEAST_POINTS, int(18 * width / 0.002)))
    profile = Profile(logs, np.exp(-0.5 * (logs / width) ** 2) / (np.sqrt(2 * np.pi) * width))
    name = f"a log-normal spectrum of width {width:g}"
    return CurvatureSpectrum(name, profile, 1.0, amplitude_meaning="area", width=width)


def _flat(low: float, high: float) -> CurvatureSpectrum:
    logs = _grid(np.log(low / high) / 2, np.log(high / low) / 2)
    name = f"a flat spectrum over a factor of {high / low:.4g} in k"
    return CurvatureSpectrum(name, Profile(logs, np.ones_like(logs)), float(np.sqrt(low * high)))


def _sampled(
    name: str, power: Callable[[Array], Array], low: float, high: float
) -> CurvatureSpectrum:
    """Between these k, less the ends where it is nothing. A plateau has its peak in the middle."""
    logs = _grid(np.log(low), np.log(high))
    values = power(np.exp(logs).clip(low, high))
    if not values.any():
        raise InputError(f"{name} is 0 from k = {low:g} to {high:g}/Mpc")
    first, last = np.flatnonzero(values >= _NOTHING * values.max())[[0, -1]]
    logs = _grid(logs[max(first - 1, 0)], logs[min(last + 1, len(logs) - 1)])
    values = power(np.exp(logs).clip(low, high))
    highest = np.flatnonzero(values >= (1 - 1e-9) * values.max())
    peak, height = logs[highest[len(highest) // 2]], float(values.max())
    profile = Profile(logs - peak, values / height)
    return CurvatureSpectrum(name, profile, float(np.exp(peak)), own_amplitude=height)


def _beyond(power: Callable[[Array], Array], end: float, is_low: bool) -> str:
    """What P would do past an end, as the power law that it has there, if that does not rise."""
    last, inner = power(end * np.array([1, 1.05 if is_low else 1 / 1.05]))
    if not last:
        return ""
    fall = max(np.log(max(inner, last) / last) / np.log(1.05), 0)
    k = np.geomspace(1, max(end, 1), 400)
    areas = last * np.minimum(k / end, 1) ** fall * np.log(k[1] / k[0])
    if is_low and distortion.mu(k, areas) > distortion.FIRAS_LIMIT:
        return "its mu distortion would be above FIRAS's limit"
    return "it would make more PBHs" if last > _FERTILE_PLATEAU and fall < 1 else ""


def _of_users(source: Any, ends: list[Any], column: Any, spell: Any) -> CurvatureSpectrum:
    power: Callable[[Array], Array]
    if callable(source):
        label = getattr(source, "__name__", type(source).__name__)
        name, power, account = f"the spectrum {label}", CurvaturePower(source), ""
        doubts: list[str] = []
        reach = ends[0] or _FUNCTION_RANGE[0], ends[1] or _FUNCTION_RANGE[1]
    else:
        from pbhdask.tables.power_spectrum import read_power_spectrum

        path = Path(user_path(source, "the spectrum"))
        power, reach, account, doubts = read_power_spectrum(path, column, spell("table_column"))
        name = f"the spectrum in {readable(path.name)}"
    low, high = max(reach[0], ends[0] or K_RANGE[0]), min(reach[1], ends[1] or K_RANGE[1])
    if high < 1.001 * low:
        raise InputError(
            f"{name} spans k = {reach[0]:.3g} to {reach[1]:.3g}/Mpc, and nothing of it lies "
            f"between {spell('k_min')} and {spell('k_max')}"
        )
    spectrum = _sampled(name, power, low, high)
    for k, given, key in zip((low, high), ends, ("k_min", "k_max"), strict=True):
        share = power(np.array([k]))[0] / spectrum.own_amplitude
        # An end that is given to a few digits is meant for the table's own.
        if given and abs(given / k - 1) < 0.01:
            continue
        if share > _HIGH_END:
            raise InputError(
                f"{name} ends at k = {k:.4g}/Mpc while still at {share:.0%} of its peak, so the "
                f"PBHs depend on what lies beyond: extend it, or say with {spell(key)} that it "
                "drops to 0 there"
            )
        if cause := _beyond(power, k, is_low=key == "k_min"):
            doubts.append(
                f"{name} ends at k = {k:.4g}/Mpc, and {cause} if it went on: extend it, or say "
                f"with {spell(key)} that it drops to 0 there"
            )
    for doubt in doubts:
        warnings.warn(doubt, RangeWarning, stacklevel=1)
    return replace(spectrum, account=readable(account), doubts=tuple(doubts))


def _recipe(threshold: Any, qcd: Any, peaks: Any, spell: Callable[[str], str]) -> Recipe:
    for name, value in {"qcd": qcd, "peaks": peaks}.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{spell(name)} must be True or False")
    return Recipe(one_within(threshold, spell("threshold"), *THRESHOLDS), bool(qcd), bool(peaks))


def spectrum_of(
    source: Any,
    k_peak: Any = None,
    width: Any = None,
    k_min: Any = None,
    k_max: Any = None,
    threshold: Any = USUAL_THRESHOLD,
    qcd: Any = True,
    peaks: Any = False,
    table_column: str | int | None = None,
    spell: Callable[[str], str] = str,
) -> CurvatureSpectrum:
    """`spell` gives what messages call an argument."""
    recipe = _recipe(threshold, qcd, peaks, spell)
    given = {"k_peak": k_peak, "k_min": k_min, "k_max": k_max}
    k = {n: one_within(x, spell(n), *K_RANGE, "1/Mpc") for n, x in given.items() if x is not None}
    kind = squashed(source) if isinstance(source, str) and "/" not in source else ""
    is_table = kind not in ("lognormal", "flat") and isinstance(source, str | os.PathLike)
    if kind not in ("lognormal", "flat") and not (
        os.path.exists(user_path(source, "the spectrum")) if is_table else callable(source)
    ):
        said = repr(os.fspath(source)) if is_table else f"a {type(source).__name__}"
        raise InputError(
            f"the spectrum is lognormal, flat, a table's file or a function, and {said} is none "
            f"of them{': there is no such file' if is_table else ''}"
        )
    if table_column is not None and not is_table:
        raise InputError(f"{spell('table_column')} is for a table")
    ends = f"{spell('k_min')} and {spell('k_max')}"
    if kind == "lognormal":
        if set(k) != {"k_peak"}:
            raise InputError(f"a log-normal spectrum needs {spell('k_peak')}, and takes no {ends}")
        width = one_within(USUAL_WIDTH if width is None else width, spell("width"), *WIDTHS)
        return replace(lognormal(width), k_peak=k["k_peak"], recipe=recipe)
    if "k_peak" in k or width is not None:
        raise InputError(f"{spell('k_peak')} and {spell('width')} are for a log-normal spectrum")
    if len(k) == 2 and k["k_max"] < 1.001 * k["k_min"]:
        raise InputError(f"{spell('k_max')} must be above {spell('k_min')}, by 0.1% or more")
    if kind != "flat":
        spectrum = _of_users(source, [k.get("k_min"), k.get("k_max")], table_column, spell)
    elif len(k) == 2:
        spectrum = _flat(k["k_min"], k["k_max"])
    else:
        raise InputError(f"a flat spectrum needs {ends}")
    return replace(spectrum, recipe=recipe)
