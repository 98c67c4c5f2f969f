"""A limit from counts as text: a table for the terminal, and a CSV file."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from pbhdask.inference.limit_cautions import CAUTIONS
from pbhdask.inference.limit_curve import COLUMNS, SPECTRUM_COLUMNS, LimitCurve
from pbhdask.inference.other_bounds import OtherBounds
from pbhdask.inference.verdict import Verdict
from pbhdask.physics.constants import Array
from pbhdask.store.writing import writing


def cell(value: float, style: str) -> str:
    return format(value, style) if np.isfinite(value) else "-"


def aligned(columns: dict[str, list[str]]) -> list[str]:
    """The lines of a table, from its cells by heading."""
    widths = [max(map(len, [name, *cells])) for name, cells in columns.items()]
    return [
        "  ".join(text.rjust(width) for text, width in zip(row, widths, strict=True))
        for row in [columns, *zip(*columns.values(), strict=True)]
    ]


def _of_bounds(bounds: OtherBounds) -> tuple[dict[str, list[str]], list[str]]:
    """The columns for the tightest bound at each mass, and the notes on them all."""
    limits, names = [], []
    for row in range(len(bounds.masses)):
        found = bounds.at(row)
        name = min(found, key=found.__getitem__, default="-")
        weak = bool(found) and bounds.too_weak[bounds.names.index(name), row]
        limits.append(cell(found[name] if found else np.nan, ".2e"))
        names.append(name + " +" * int(weak))
    notes = ["other bound: the tightest of those given, recast to this mass function."]
    notes += ["+: its file ends while still strong."] * any(x.endswith(" +") for x in names)
    if silent := [bounds.names[k] for k in np.flatnonzero(~bounds.limiting)]:
        notes.append(f"No limit at these masses from {', '.join(silent)}.")
    notes += [f"{caution[0].upper()}{caution[1:]}." for caution in bounds.cautions()]
    return {"other bound": limits, "from": names}, notes


def table(
    curve: LimitCurve,
    bounds: OtherBounds | None = None,
    verdicts: Sequence[Verdict] = (),
    f_pbh: float | None = None,
) -> str:
    """With the description above it, and what its columns mean below."""
    values, attrs = curve.columns, curve.attrs
    marked = {caution: caution.applies(values) for caution in CAUTIONS.values()}
    marks = ["".join(x.mark for x in marked if marked[x][k]) for k in range(len(curve.masses))]
    columns = {
        "mass [Msun]": [f"{mass:.4g}" for mass in curve.masses],
        "f_PBH": [cell(limit, ".2e") for limit in values["f_pbh"]],
    }
    notes = [f"mass: the {attrs['mass_meaning']}."]
    if any(marks):
        columns["see"] = marks
    notes += [f"{caution.mark}: {caution.legend}." for caution in marked if marked[caution].any()]
    if "amplitude" in values:
        columns["amplitude"] = [cell(amplitude, ".3g") for amplitude in values["amplitude"]]
        columns["k [1/Mpc]"] = [cell(k, ".2e") for k in values["k_peak"]]
        notes.append("amplitude: that of the spectrum at the limit, with its peak at k.")
    if attrs["suppression"] == "s1s2":
        columns["without S2"] = [cell(limit, ".2e") for limit in values["f_pbh_without_s2"]]
        notes.append("without S2: the limit if that factor, which is a fit, is left out.")
    if not np.array_equal(values["f_pbh_at_other_cut"], values["f_pbh"], equal_nan=True):
        cut = f"{attrs['other_neighbour_cut']:g}"
        columns[f"cut {cut}"] = [cell(limit, ".2e") for limit in values["f_pbh_at_other_cut"]]
        notes.append(
            f"cut {cut}: the limit if PBHs under {cut} of a pair's lighter mass cannot spoil it."
        )
    if attrs["primordial"] == "any":
        ends = zip(values["chirp_mass_low"], values["chirp_mass_high"], strict=True)
        columns["interval [Msun]"] = [f"{a:.3g} to {b:.3g}" if a > 0 else "-" for a, b in ends]
        columns["events"] = [cell(count, ".0f") for count in values["events"]]
        notes.append(
            "events: those observed with a chirp mass in the interval that sets the limit."
        )
    columns["untrusted"] = [cell(share, ".0%") for share in values["untrusted_share"]]
    notes.append(
        "untrusted: the share of predicted events left out, for want of a trusted sensitivity."
    )
    if bounds is not None:
        more, said = _of_bounds(bounds)
        columns, notes = columns | more, notes + said
    if verdicts:
        columns["verdict"] = [x.word + "?" * bool(x.doubts) for x in verdicts]
        doubt = " A ? marks a doubt, which --mass prints." * any(x.doubts for x in verdicts)
        notes.append(f"verdict: on f_PBH = {f_pbh:.3g}.{doubt}")
    causes = [_why_none(curve, k) for k in np.flatnonzero(np.isnan(values["f_pbh"])).tolist()]
    lacking = np.array(columns["mass [Msun]"])[np.isnan(values["f_pbh"])]
    for cause in dict.fromkeys(causes):
        masses = lacking[np.array(causes) == cause]
        where = ", ".join(masses if len(masses) < 5 else [*masses[:2], "...", masses[-1]])
        notes.append(f"A dash{f' at {where} Msun' * (len(set(causes)) > 1)}: {cause}.")
    return "\n".join([attrs["description"], "", *aligned(columns), "", *notes, *_as_given(curve)])


def _why_none(curve: LimitCurve, row: int) -> str:
    """The data are named as the cause only if no choice of ours would give a limit."""
    found = {name for name, values in curve.columns.items() if np.isfinite(values[row])}
    reasons = {
        "island_low": "an allowed island reaches f_PBH = 1",
        "f_pbh_at_other_cut": "light neighbours spoil too many pairs for a limit at this cut",
        "f_pbh_without_s2": "S2 removes too many binaries for a limit",
        "f_pbh_unsuppressed": "neighbours spoil too many pairs for a limit",
        "mean_mass": "the data give no limit",
    }
    return next((x for name, x in reasons.items() if name in found), "truncating leaves no PBHs")


def _as_given(curve: LimitCurve) -> list[str]:
    """The row of a user's own mass function where it stands, in words."""
    mean, limits = curve.attrs.get("own_mean_mass"), curve.columns["f_pbh"]
    return [
        f"\nAs given, with a mean mass of {mean:.4g} Msun: "
        + (f"f_PBH < {limits[k]:.2e}" if np.isfinite(limits[k]) else _why_none(curve, k))
        for k in np.flatnonzero(curve.masses == mean)[:1].tolist()
    ]


def write_columns(
    path: Path, overwrite: bool, comments: Iterable[str], columns: Sequence[tuple[str, Array]]
) -> None:
    """An empty cell is no value."""
    headings, values = zip(*columns, strict=True)
    with writing(path, overwrite) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        # No part of a file's name may start a cell, where it could be a formula.
        file.writelines(f"# {re.sub('[,;]', '', line)}\n" for line in comments)
        writer.writerow(re.sub("[,;#]", "", heading) for heading in headings)
        rows = np.column_stack(values)
        writer.writerows([f"{x:.6g}" if np.isfinite(x) else "" for x in row] for row in rows)


def write_table(curve: LimitCurve, path: Path, overwrite: bool) -> None:
    """Every column, under the description as comments."""
    columns = [("pbh_mass [Msun]", curve.masses)] + [
        (name if unit == "1" else f"{name} [{unit}]", curve.columns[name])
        for name, (unit, _) in (COLUMNS | SPECTRUM_COLUMNS).items()
        if name in curve.columns
    ]
    write_columns(path, overwrite, curve.attrs["description"].splitlines(), columns)


def write_bounds(bounds: OtherBounds, path: Path, overwrite: bool) -> None:
    """A column for each bound that gives a limit, under its source."""
    attrs, columns = bounds.attrs, [("pbh_mass [Msun]", bounds.masses)]
    text = f"pbhdask {attrs['pbhdask_version']}: other bounds, recast to {attrs['mass_function']}"
    comments = [text, *bounds.cautions()]
    for k in np.flatnonzero(bounds.limiting):
        columns.append((f"f_pbh of {bounds.names[k]}", bounds.f_pbh[k]))
        comments.append(f"{bounds.names[k]}: {bounds.sources[k]}")
    write_columns(path, overwrite, (" ".join(line.split()) for line in comments), columns)
