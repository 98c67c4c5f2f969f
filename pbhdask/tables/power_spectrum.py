"""A user's table of the curvature spectrum P(k), read for what it means."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbhdask.errors import InputError
from pbhdask.physics.constants import PLANCK_2018, Array
from pbhdask.physics.induced_waves import HZ_PER_WAVENUMBER
from pbhdask.tables.curves import Curve, in_order, read_points
from pbhdask.tables.headings import LOG, Names, base_of, plain
from pbhdask.tables.text import quoted
from pbhdask.tables.units import unit_factor, without_markup

_K = r"(?:k|wave ?numbers?|freq(?:uency)?|f)"
_P = r"(?:(?:mathcal ?|cal ?)?p|ps|power(?: ?spectrum)?|spectrum|delta ?\^? ?2)"
_OF_CURVATURE = r"(?: ?(?:zeta|\u03b6|(?:mathcal ?|cal ?)?r|s))?(?: ?\^?2)?"
_ANY_LOG = "(?:log10|log|lg|ln)?"
_K_NAMES = Names(
    "k", ("k", "wavenumber"), rf"{_ANY_LOG}{_K}(?:in)?(?:h?(?:1|inv|per)?h?mpc1?|[nm]?hz)?"
)
_P_NAMES = Names("P", ("p", "pk", "power"), rf"{_ANY_LOG}{_P}{_OF_CURVATURE}[kf]?")
_NAMED_K = re.compile(rf"\W*(?:log ?10|log|lg|ln)?\W*{_K}(?:(?![a-z])|(?=(?:in)?h?mpc|h\b|n?hz))")
_LOGARITHM = re.compile(rf"(?<![a-z]){LOG}(?=[kpf]|[^a-z]|$)")
_LOG_IN_COMMENT = {
    name: re.compile(rf"(?<![a-z/]){LOG} ?(?:of )?[(\[]? ?{symbol}(?![a-z])")
    for name, symbol in (("k", _K), ("P", rf"{_P}{_OF_CURVATURE}k?"))
}
# As in "evenly spaced in ln k", or in the formula of a log-normal.
_NOT_THE_COLUMN = re.compile(r"exp|spac|uniform|even|width|sigma|step|\bbin|normal|\bper\b|\bd ?l")
_PER_LENGTH = r"(?:(?:1 ?)?/ ?|per |inv(?:erse)? ?)(?:[kmg]?pc|c?m)|(?:[kmg]?pc|c?m) ?\^? ?\(?-1\)?"
_UNIT = rf"(?:h ?\*? ?)?(?:{_PER_LENGTH})(?: h)?|[nm]?hz|hertz"
_UNIT_STATED = re.compile(
    rf"(?i)\b(?:(?:{_K}|units?|x|col(?:umn)? ?1)[ :=(\[]+(?:(?:is|are|given|in) )*"
    rf"(?P<known>{_UNIT}|[mg]?ev|m ?pl(?:anck)?)(?![a-z])"
    rf"|{_K} (?:is )?in units of (?P<any>.+?)(?=[,;]| and |$))"
)
# After a number it is a value, as in "the peak is at 3 nHz".
_UNIT_MENTIONED = re.compile(rf"(?i)(?<![a-z\d])(?<!\d )(?:{_UNIT})(?![a-z])")
_LITTLE_H = re.compile(r"^h ?\*? ?(?=/|mpc|$)|(?<=-1) ?\*? ?h$", re.IGNORECASE)
_OTHER_THINGS = re.compile(
    r"(?<![a-z])(?:matter|tensor|(?:omega|beta)(?! ?=)|psi|df ?/ ?d)"
    r"|pc\W*(?:h\W*)?3|^p ?[th]\b|\^ ?0?\.5"
)
_SCALED_IN_COMMENT = re.compile(
    r"\bp\b.{0,9}(?:(?<!\bk )(?<!\bk is )in units of|/ ?a ?s\b)"
    r"|\bk (?:is )?in planck units|\bx ?= ?k ?/ ?k"
)
# As P*1e9 and P/A_s are, but not k^3 P/(2 pi^2), nor a curve's label such as A=1e-2.
_SCALED = re.compile(r"(?!.*(?:=|pi|\u03c0)).*(?:[*/]|sqrt|1e[-+]?\d|10 ?\^)")
_WIDEST_K = (1e-30, 1e60)
_HIGHEST_POWER, _LEAST_REACH = 100.0, 100.0
_MOST_CHANGE = 0.05
"""In the area of the peak, between a smooth curve through the rows and straight lines."""
_MOST_CHANGE_BY_HALF = 0.1
"""In the same area, if every second row is left out."""
_LEAST_PEAK_ROWS, _MOST_PEAKS = 3, 20
_FLOOR = 1e-30
"""Of the peak: it stands for 0 in a logarithm."""


class PowerTable(NamedTuple):
    power: Callable[[Array], Array]
    """Of k in 1/Mpc."""
    ends: tuple[float, float]
    account: str
    doubts: list[str]


def _scale(points: Curve, axis: int, name: str) -> str | None:
    """The logarithm that a column lists, if any."""
    path, heading = points.table.path, points.headings and points.headings[axis]
    said = [note for note in points.notes if not _NOT_THE_COLUMN.search(plain(note))]
    noted = [(x, found) for x in said if (found := _LOG_IN_COMMENT[name].search(plain(x)))]
    if heading and (found := _LOGARITHM.search(plain(f"{heading.text} {heading.unit or ''}"))):
        noted = [(heading.text, found)]
    elif noted and heading and heading.name in (_K_NAMES, _P_NAMES)[axis]:
        values = (points.x, points.y)[axis]
        if values.max(initial=0) > 200 if name == "k" else values.min(initial=0) >= 0:
            return None  # No logarithm looks like this.
        raise InputError(
            f"{path}: {quoted(noted[0][0])} speaks of a logarithm, but the column is headed "
            f"{quoted(heading.text)}: head it log10({name}) or ln({name}), or drop the comment"
        )
    for text, found in noted:
        if not (base := base_of(found["log"])):
            raise InputError(f"{path}: write log10 or ln for the log in {quoted(text)}")
        return base
    return None


def _undone(scale: str | None, values: Array) -> Array:
    with np.errstate(over="ignore"):
        return values if scale is None else 10.0**values if scale == "log10" else np.exp(values)


def _in_per_mpc(path: Path, unit: str) -> float:
    bare, with_h = _LITTLE_H.subn("", unit.strip())
    bare = re.sub(r"(?i)inv(?:erse)? ?", "/", bare)
    # Astropy would take mpc for a milliparsec, which nobody means here.
    bare = re.sub("(?i)mpc", "Mpc", re.sub("(?i)nhz", "nHz", bare))
    # People write k/Mpc for k in 1/Mpc, and CAMB writes k/h for k in h/Mpc.
    if factor := 1.0 if bare in ("", "Mpc") else unit_factor(bare, "1/Mpc"):
        return factor * PLANCK_2018["h"] ** with_h
    if not with_h and (factor := unit_factor(bare, "Hz")):
        return factor / HZ_PER_WAVENUMBER
    raise InputError(f"{path}: unknown unit {quoted(unit)} of k: give 1/Mpc, h/Mpc or Hz")


def _headed_unit(text: str) -> str:
    """What is left of a heading without its logarithm, its name and their brackets."""
    text = re.sub(r"(?i)^\W*(?:log ?10|log|lg|ln) ?", "", without_markup(text))
    text = re.sub(rf"(?i)^\W*{_K}(?: ?\))?(?: in (?:units of )?)?", "", text)
    text = " ".join(re.sub(r"[()\[\]]", " ", text).replace("^ ", "^").split())
    # k Mpc, k/Mpc^-1, k/(h/Mpc) and f/Hz are all k over its unit.
    return re.sub(r"^[*/] ?", "", text)


def _unit(points: Curve) -> tuple[str, float] | None:
    """The unit of k, and its size in 1/Mpc, if the table states one."""
    path, heading = points.table.path, points.headings and points.headings[0]
    units, notes = [], [without_markup(note) for note in points.notes]
    if heading:
        notes += [f"k {without_markup(heading.description)}"]
        if heading.unit != heading.written_unit:  # Given apart.
            units += [str(heading.unit)]
        elif _NAMED_K.match(plain(heading.text)):
            units += filter(None, [_headed_unit(heading.text)])
        else:
            notes += [without_markup(heading.text)]
    units += [x["known"] or x["any"] for note in notes for x in _UNIT_STATED.finditer(note)]
    sizes = {unit: _in_per_mpc(path, unit) for unit in units}
    mentioned = [] if units else [x for note in notes for x in _UNIT_MENTIONED.findall(note)]
    doubts = [unit for unit in mentioned if _in_per_mpc(path, unit) != 1]
    if doubts or len(set(sizes.values())) > 1:
        raise InputError(
            f"{path} speaks of {' and of '.join(map(quoted, doubts[:1] or sizes))}: state one unit "
            "of k, in its heading, as in k [1/Mpc]"
        )
    if not sizes and heading and re.fullmatch(f"{_ANY_LOG}f(?:req(?:uency)?)?", heading.name):
        raise InputError(f"{path}: {quoted(heading.text)} needs its unit, as in f [Hz]")
    return next(iter(sizes.items()), None)


def _refuse_other_things(points: Curve) -> None:
    x, y = points.headings or (None, None)
    said = [*points.notes, x.text if x else ""]
    words = plain(f"{y.text} {y.unit or ''}") if y else ""
    if y and (_OTHER_THINGS.search(words) or _SCALED.match(words)):
        fault = f"{quoted(y.text)} is not the dimensionless spectrum of curvature itself"
    elif x and re.fullmatch(rf"{_ANY_LOG}(?:m|mass|mh|n|efolds?)(?:pbh)?(?:msun)?", x.name):
        fault = f"{quoted(x.text)} is not a wavenumber"
    elif scaled := [text for text in said if _SCALED_IN_COMMENT.search(plain(text))]:
        fault = f"{quoted(scaled[0])} says that a column is scaled"
    else:
        return
    raise InputError(f"{points.table.path}: {fault}: give k and P(k)")


def _on_curve(curve: Callable[[Array], Array], k: Array) -> Array:
    return np.exp(curve(np.log(k)))


def _curve(k: Array, power: Array) -> Callable[[Array], Array]:
    """Cubics in ln P and ln k, which overshoot the rows only where these trace a round peak."""
    from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

    x, y = np.log(k), np.log(np.maximum(power / power.max(), _FLOOR)) + np.log(power.max())
    slopes = PchipInterpolator(x, y)(x, 1)
    bends = -np.diff(np.diff(y) / np.diff(x)) / (x[2:] - x[:-2])
    near = np.array([bends[:-2], bends[1:-1], bends[2:]])
    is_round = np.flatnonzero(3 * near.min(0) > near.max(0).clip(0)) + 2
    slopes[is_round] = np.gradient(y, x)[is_round]
    return partial(_on_curve, CubicHermiteSpline(x, y, slopes))


def _check_peaks(path: Path, k: Array, power: Array, curve: Callable[[Array], Array]) -> list[str]:
    """The top of a peak can lie between rows, and its flanks take any course. Gives doubts."""
    logs, left, doubts = np.log(k), power.copy(), []
    halves = [_curve(k[i::2], power[i::2]) for i in (0, 1) if len(k) >= 12 and power[i::2].any()]
    for _ in range(_MOST_PEAKS):
        if left[top := left.argmax()] < power.max() / 2:
            break
        low = np.flatnonzero(power < power[top] / 2)
        before, after = low[low < top].max(initial=-1), low[low > top].min(initial=len(k))
        left[before + 1 : after], rows = 0, after - before - 1
        is_open = before < 0 or after == len(k)
        if is_open and (rows >= _LEAST_PEAK_ROWS or rows == len(k)):  # Its end is judged elsewhere.
            continue
        fine = np.linspace(logs[max(before, 0)], logs[min(after, len(k) - 1)], 4001)
        change = np.interp(fine, logs, power).sum() / curve(np.exp(fine)).sum() - 1
        is_top_hat = logs[after - 1] - logs[before + 1] > 0.9 * (fine[-1] - fine[0])
        if (rows < _LEAST_PEAK_ROWS and not is_top_hat) or abs(change) > _MOST_CHANGE:
            raise InputError(
                f"{path} is too coarse for its peak at k = {k[top]:.3g}/Mpc, where the rows above "
                f"half of its height number {rows}, and f_pbh goes as the 20th power of P: add "
                "rows on the peak and its flanks"
            )
        whole = curve(np.exp(fine))
        misses = [np.abs(half(np.exp(fine)) - whole).sum() / whole.sum() for half in halves]
        if not is_top_hat and max(misses, default=0) > _MOST_CHANGE_BY_HALF:
            doubts.append(
                f"{path.name} has so few rows on its peak at k = {k[top]:.3g}/Mpc that f_pbh may "
                "be off several times"
            )
    return doubts[:1]


def read_power_spectrum(path: Path, column: str | int | None, column_key: str) -> PowerTable:
    """`column` picks one of several curves, and `column_key` is its name in messages."""
    points = read_points(path, _K_NAMES, _P_NAMES, column, column_key)
    _refuse_other_things(points)
    (x, y), batch = points.columns, points.batch
    k_scale, p_scale = _scale(points, 0, "k"), _scale(points, 1, "P")
    stated = _unit(points)
    unit, size = stated or ("1/Mpc (assumed)", 1.0)
    k, power = _undone(k_scale, points.x) * size, _undone(p_scale, points.y)
    hint = "" if k_scale else ", or be headed as a logarithm, as in log10(k)"
    batch.require(
        x, (k > _WIDEST_K[0]) & (k < _WIDEST_K[1]), f"k must be a wavenumber above 0{hint}"
    )
    batch.require(y, np.isfinite(power), "P must be a finite number")
    hint = ", or be headed as a logarithm, as in log10(P)" if (power < 0).mean() > 0.5 else ""
    batch.require(y, power >= 0, f"a power cannot be negative: P must be 0 or more{hint}")
    demand = f"P is dimensionless and comes second, and must be under {_HIGHEST_POWER:g}"
    batch.require(y, power < _HIGHEST_POWER, demand)
    batch = in_order(path, batch.with_column(x, k).with_column(y, power), x, "k")
    k, power = batch.values[x], batch.values[y]
    low, high = k[[0, -1]].tolist()
    if not power.any():
        raise InputError(f"{path}: P is 0 at every k")
    if not (k_scale or stated) and high < _LEAST_REACH:
        raise InputError(
            f"{path}: k reaches only {high:.3g}, far below the scales of PBHs: head it log10(k) or "
            "ln(k) if it is a logarithm, or state its unit, as in k [1/Mpc] or f [Hz]"
        )
    name = path.name if column is None else f"{path.name}, {points.table.label(y)},"
    of_p, of_k = (f"{scale} " if scale else "" for scale in (p_scale, k_scale))
    little_h = f", with h = {PLANCK_2018['h']}" if _LITTLE_H.search(unit) else ""
    account = f"{name} is read as {of_p}P against {of_k}k in {unit}{little_h}"
    doubts = _check_peaks(path, k, power, curve := _curve(k, power))
    return PowerTable(curve, (low, high), account, doubts)
