"""The searches' sensitivity, from the simulated signals that the collaborations injected.

Of N signals drawn from a density p during a time T, each that is found has the weight

    w = (T / N) weights V(z) p_iso(spins) / p(m1, m2, z, spins),

where `weights` is the file's own, and p_iso is isotropic and uniform in size from 0 to 1.
Rows of other runs are dropped while T and N stay, since the sum is one integral over time.
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from pbhdask.errors import InputError
from pbhdask.inference.event_list import HIGHEST_FALSE_ALARM_RATE
from pbhdask.inference.fit.catalog import WINDOW, Catalog, Points, in_window
from pbhdask.inference.fit.distances import observed_volume
from pbhdask.inference.fit.official_tables import Columns, Rows, chosen, effective_spin, opened
from pbhdask.observe.searches import RUNS, ObservingRun
from pbhdask.paths import readable, user_path
from pbhdask.physics.constants import MYR_IN_S, YEARS_PER_MYR, Array

MOST_FOUND = 5_000_000
_DAY = 86400
# In days. Injections may start a little after a run does, and O3 paused for a month.
_LONGEST_AT_ENDS, _LONGEST_PAUSE = 10, 35
# A set for black holes has a heavier mass under the first, and a lighter one over the second.
_REACHED_MASSES = (6.0, 50.0)
_MASSES = ("mass1_source", "mass2_source")
_CARTESIAN = tuple(f"spin{k}{axis}" for k in "12" for axis in "xyz")
_POLAR = tuple(f"spin{k}_{part}" for k in "12" for part in ("magnitude", "polar_angle"))
_JOINT = "lnpdraw_mass1_source_mass2_source_redshift_"
_ANGLES = "spinK_magnitude_spinK_polar_angle_spinK_azimuthal_angle"


class _Draw(NamedTuple):
    """The columns whose product is p, or whose sum is ln p, and the spins that it is over."""

    density: tuple[str, ...]
    spins: tuple[str, ...]
    azimuths: float = 1.0
    """The range of each azimuth that a density over polar spins includes."""


_FACTORS = ("mass1_source", "mass2_source_GIVEN_mass1_source", "z", *_POLAR)
_DRAWS = (
    _Draw(("sampling_pdf",), _CARTESIAN),
    _Draw((_JOINT + "_".join(_CARTESIAN),), _CARTESIAN),
    _Draw((_JOINT + "_".join(_ANGLES.replace("K", k) for k in "12"),), _POLAR, 2 * np.pi),
    _Draw(tuple(f"lnpdraw_{name}" for name in _FACTORS), _POLAR),
)


def _spins(draw: _Draw, rows: Rows) -> tuple[Array, Array]:
    """Each spin's part along the orbit's axis, and its p_iso.

    That is 1 / (4 pi a^2) per d^3s, and sin(tilt) / 2 per da dtilt, spread over any azimuth.
    """
    spins = np.array([rows[name] for name in draw.spins])
    if draw.spins == _CARTESIAN:
        return spins[2::3], 1 / (
            4 * np.pi * (spins[::3] ** 2 + spins[1::3] ** 2 + spins[2::3] ** 2)
        )
    return spins[::2] * np.cos(spins[1::2]), np.sin(spins[1::2]) / (2 * draw.azimuths)


def _attribute(path: Path, nodes: Sequence[h5py.HLObject], *names: str) -> float:
    values = [node.attrs[name] for node in nodes for name in names if name in node.attrs]
    if not values or not 0 < (value := float(np.squeeze(values[0]))) < np.inf:
        raise InputError(f"{path} has no positive {names[0]}: give a file as it was released")
    return value


class _InjectionFile:
    def __init__(self, path: Path, root: h5py.File) -> None:
        if (node := root.get("injections", root.get("events"))) is None:
            raise InputError(f"{path} has neither `injections` nor `events`: give the injections")
        self._path, self._table = path, Columns(path, node)
        names, nodes = self._table.names, (node, root)
        seconds = _attribute(path, nodes, "analysis_time_s", "total_analysis_time", "analysis_time")
        years = seconds / (MYR_IN_S / YEARS_PER_MYR)
        self._years_each = years / _attribute(path, nodes, "total_generated")
        draws = [draw for draw in _DRAWS if {*draw.density, *draw.spins} <= {*names}]
        self._rates = [x for x in names if x.startswith("ifar_")] or [
            x for x in names if x.startswith("far_") or x.endswith("_far")
        ]
        if not draws or not self._rates:
            lacked = (
                "false-alarm rates" if draws else "density of the draw over masses, z and spins"
            )
            raise InputError(f"{path} has no {lacked}: give a release of GWTC-3 or later")
        self._draw = draws[0]
        self._redshift = "z" if "z" in names else "redshift"
        self._weights = [x for x in ("weights", "mixture_weight") if x in names][:1]
        clocks = [x for x in ("time_geocenter", "gps_time", "name") if x in names]
        self._clocks = clocks or ["gps_time"]

    def _times(self, rows: Rows) -> Array:
        """The mixture of O1 to O3 names each row's run. Without times, it has the whole of O3."""
        times = rows[self._clocks[0]]
        if "name" not in rows:
            return times
        runs = np.char.lower(rows["name"].astype("S2"))
        if self._clocks[0] == "name":
            return np.where(runs == b"o3", np.resize(RUNS[0].gps, len(runs)), np.nan)
        return np.where(np.isin(runs, [b"o1", b"o2"]), np.nan, times)

    def _found(self, rows: Rows) -> np.ndarray:
        """By any search. A search that did not run leaves a row an infinite or undefined rate."""
        rates = np.array([1 / rows[x] if x.startswith("ifar_") else rows[x] for x in self._rates])
        return np.logical_or.reduce((rates >= 0) & (rates < HIGHEST_FALSE_ALARM_RATE))

    def _points(self, rows: Rows) -> Points:
        m1, m2, redshift = (rows[name] for name in (*_MASSES, self._redshift))
        along, isotropic = _spins(self._draw, rows)
        factors = [np.exp(rows[x]) if x.startswith("ln") else rows[x] for x in self._draw.density]
        weight = self._years_each * np.prod([rows[name] for name in self._weights], axis=0)
        weight *= observed_volume(redshift) * isotropic.prod(axis=0) / np.prod(factors, axis=0)
        columns = np.array([m1, m2, redshift, effective_spin(m1, m2, *along), weight], np.float32)
        if not (np.isfinite(columns).all() and (weight >= 0).all() and (m1 >= m2).all()):
            raise InputError(
                f"{self._path} has a found injection whose masses, redshift, spins or density "
                "are impossible: download it again"
            )
        return Points(*columns)

    def chunks(self, runs: Sequence[ObservingRun]) -> Iterator[tuple[str, Array, Points]]:
        """A run's name, the first and last time of its rows, and those found in the window."""
        numbers = [*_MASSES, self._redshift, *self._weights, *self._draw.density, *self._draw.spins]
        for rows in self._table.chunks([*numbers, *self._rates, *self._clocks]):
            times = self._times(rows)
            # A mass that is undefined stays in, to be refused.
            m1, m2 = (rows[name] for name in _MASSES)
            kept = self._found(rows) & (in_window(m1, m2) | np.isnan(m1 + m2))
            for run in runs:
                if (during := (times >= run.gps[0]) & (times <= run.gps[1])).any():
                    ends = np.array([times[during].min(), times[during].max()], dtype=float)
                    yield run.name, ends, self._points(chosen(rows, kept & during, numbers))


class _Part(NamedTuple):
    """What one file has of one run."""

    start: float
    end: float
    path: Path
    run: str
    found: Points


def _parts(path: Path, runs: Sequence[ObservingRun], room: int) -> Iterator[_Part]:
    chunks = []
    with opened(path) as root, np.errstate(all="ignore"):
        for chunk in _InjectionFile(path, root).chunks(runs):
            chunks.append(chunk)
            if (room := room - len(chunk[2].weight)) < 0:
                raise InputError(
                    f"{path} takes the found injections past the limit, {MOST_FOUND:,}"
                )
    for run in runs:
        if own := [chunk[1:] for chunk in chunks if chunk[0] == run.name]:
            ends, points = zip(*own, strict=True)
            yield _Part(np.min(ends), np.max(ends), path, run.name, Points.joined(points))


def _check_cover(run: ObservingRun, parts: Sequence[_Part]) -> None:
    """Time or masses that are left out would count as if nothing could be found there."""
    advice = "add its injections, or choose the runs with runs= or --runs"
    if not parts:
        raise InputError(f"no injections cover {run.name}, whose events are in the fit: {advice}")
    parts = sorted(parts, key=lambda part: part.start)
    edges = [run.gps[0], *(time for part in parts for time in (part.start, part.end)), run.gps[1]]
    gaps = np.diff(edges)[::2] / _DAY
    if gaps.min() < 0:
        first, second = parts[gaps.argmin() - 1], parts[gaps.argmin()]
        raise InputError(f"{first.path} and {second.path} both cover {run.name}: give only one")
    if max(gaps[0], gaps[-1]) > _LONGEST_AT_ENDS or gaps.max() > _LONGEST_PAUSE:
        raise InputError(f"the injections miss {gaps.sum():.0f} days of {run.name}: {advice}")
    light, heavy = _REACHED_MASSES
    for part in parts:
        if not ((part.found.m1 < light).any() and (part.found.m2 > heavy).any()):
            raise InputError(
                f"the injections of {part.path} that were found in {run.name} do not span "
                f"{WINDOW[0]:g} to {WINDOW[1]:g} Msun: give the set for binary black holes"
            )


def with_injections(
    catalog: Catalog, paths: Sequence[str | os.PathLike] | str | os.PathLike, seed: int = 0
) -> Catalog:
    listed = paths if np.iterable(paths) and not isinstance(paths, str) else [paths]
    files = [user_path(path, "injections") for path in listed]
    runs = [run for run in RUNS if run.name in catalog.runs]
    parts: list[_Part] = []
    for path in files:
        parts += _parts(path, runs, MOST_FOUND - sum(len(part.found.weight) for part in parts))
    for run in runs:
        _check_cover(run, [part for part in parts if part.run == run.name])
    # So that the order in which the files are given changes nothing.
    parts.sort(key=lambda part: part.start)
    found = Points.joined([part.found for part in parts])
    used = ", ".join(readable(path.name) for path in dict.fromkeys(part.path for part in parts))
    return replace(
        catalog,
        injections=found.only(np.random.default_rng(seed).permutation(len(found.weight))),
        sensitivity=f"{len(found.weight):,} found injections of {used}",
    )
