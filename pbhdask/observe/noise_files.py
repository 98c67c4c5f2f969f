"""Noise curves in users' files: what their headings, titles and sizes say of them."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pbhdask.errors import InputError
from pbhdask.observe.noise import HeardNoise, check_curve
from pbhdask.physics.constants import Array
from pbhdask.tables.column_units import column_unit
from pbhdask.tables.curves import Curve, read_two_columns
from pbhdask.tables.headings import Heading, plain
from pbhdask.tables.text import quoted
from pbhdask.tables.units import unit_factor

# No detector has an ASD below this, or its best PSD above it.
_BETWEEN_ASD_AND_PSD = 1e-31
_AVERAGED = re.compile(r"sky\b.{0,30}averag|averag.{0,30}\bsky|sky_?averag", re.IGNORECASE)
# These two are searched for in text that `plain` has spelled.
_CHARACTERISTIC = re.compile(
    r"characteristic|\bh ?(?:c|n|char)\b|(?:sqrt ?\(?f|\bf ?\*) ?\*? ?s ?[nh]\b"
)
_TWO_SIDED = re.compile(r"(?:two|2|double)[ -]?sided")
_FREQUENCY = ("frequency", "frequencies", "f", "freq", "hz")
_NOISE = ("noise", "strain")
# A plain strain is often written for a strain per root hertz.
_UNITS = {"asd": ("Hz^(-1/2)", ""), "psd": ("1/Hz", "")}
_HAS_A_UNIT = re.compile(r"^(?![\d.]+ ?[a-z]{2})(?:.*(?:hz|hertz|/)|db$)", re.IGNORECASE)


def _check_headings(path: Path, curve: Curve) -> None:
    if curve.headings:
        frequency, noise = curve.headings
        if re.search(r"\w[kmnu]hz$", frequency.name) and not frequency.unit:
            raise InputError(f"{path}: put the unit of {quoted(frequency.text)} in brackets")
        if noise.name in ("hc", "hn") or _CHARACTERISTIC.search(plain(noise.text)):
            raise InputError(f"{path}: divide the characteristic strain by sqrt(f) to get an ASD")
        if "omega" in noise.name:
            raise InputError(
                f"{path}: {quoted(noise.text)} is a sensitivity to a background: give a strain"
            )


def _doubts(curve: Curve) -> Iterator[str]:
    """What the titles hint at. They may tell of other things than the columns."""
    _, noise = curve.headings or (None, None)
    notes = "\n".join(map(plain, curve.notes))
    named = noise is not None and ("asd" in noise.name or "psd" in noise.name)
    if not named and _CHARACTERISTIC.search(notes):
        yield "a characteristic strain: if it lists one, divide that by sqrt(f) to get an ASD"
    if _TWO_SIDED.search(notes) or (noise and _TWO_SIDED.search(plain(noise.text))):
        yield "a two-sided spectrum: if it lists one, double its PSD to get the one-sided one"


def _noise_units(heading: Heading, kind: str) -> list[str]:
    """The units in a heading, but not a label, as in S(f), ASD (O3) or CE_40km."""
    written = heading.written_unit
    apart = [heading.unit] if heading.unit and heading.unit != written else []
    if written and re.search(rf"/\s*{re.escape(written)}$", heading.text):
        inverse = f"1/{written}"  # As in strain/sqrt(Hz).
        written = written if unit_factor(written, *_UNITS[kind]) else inverse
    if written and (
        heading.text.endswith("]") or _HAS_A_UNIT.match(written) or re.match(r"1e|10\^", written)
    ):
        return [*apart, written]
    return apart


def _in_hertz(curve: Curve, kind: str) -> tuple[Array, Array]:
    """The frequencies in Hz, and the noise per Hz or per root Hz."""
    table, (x, y) = curve.table, curve.columns
    headed = _noise_units(table.headings[y], kind) if table.headings else []
    _, hertz = column_unit(table, x, _FREQUENCY, "Hz") or ("Hz", 1.0)
    names, units = (kind, *_NOISE), _UNITS[kind]
    _, scale = column_unit(table, y, names, *units, headed=headed, assumed=False) or ("", 1.0)
    return curve.x * hertz, curve.y * scale


def _check_size(path: Path, kind: str, least_psd: float) -> None:
    least = np.sqrt(least_psd) if kind == "asd" else least_psd
    looks_like = "asd" if least > _BETWEEN_ASD_AND_PSD else "psd"
    if looks_like != kind:
        raise InputError(
            f"{path} was given as {kind.upper()}, but its least value, {least:.1e}, "
            f"is that of {'an ASD' if looks_like == 'asd' else 'a PSD'}"
        )


def read_noise(
    path: Path, kind: str, band: tuple[float, float] | None, column: str | int | None = None
) -> tuple[Array, Array, bool]:
    """Frequencies, the PSD, and whether the curve may well be an average over the sky."""
    if kind not in ("asd", "psd"):
        raise InputError(f"a noise curve is an asd or a psd, not {quoted(kind)}")
    names, key = {"frequency": _FREQUENCY, kind: _NOISE}, "--column, or column= in Python"
    curve = read_two_columns(path, names, from_zero=True, column=column, column_key=key)
    _check_headings(path, curve)
    for doubt in _doubts(curve):
        warnings.warn(f"{path} speaks of {doubt}", stacklevel=3)
    with np.errstate(over="ignore"):
        frequency, values = _in_hertz(curve, kind)
        psd = values**2 if kind == "asd" else values
    check_curve(str(path), frequency, psd)
    noise = HeardNoise.of(str(path), frequency, psd, band)
    _check_size(path, kind, noise.best[1])
    texts = [*curve.notes, *(heading.text for heading in curve.headings or ())]
    return frequency, psd, noise.in_space or any(map(_AVERAGED.search, texts))
