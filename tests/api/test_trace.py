"""`trace` against scipy, on equations that are written out again here."""

import numpy as np
import pytest
from astropy import constants, units
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import pbhdask
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.physics.encounters import SESANA_TABLE
from pbhdask.physics.halo_history import ACCRETION_HISTORIES, CONCENTRATIONS
from pbhdask.physics.shells import HaloModel

G = constants.G.to_value("pc3 / (Msun Myr2)")
C = constants.c.to_value("pc / Myr")
BORN, START, TODAY = PLANCK18.age([3400, 12, 0])


def surroundings(halo_mass, shell):
    """Density and dispersion by time, in one of ten shells."""
    times = np.geomspace(START, TODAY, 600)
    model = HaloModel(CONCENTRATIONS["ludlow"], ACCRETION_HISTORIES["correa"])
    shells = model.shells(halo_mass, 10, PLANCK18.redshift_at(times))
    return CubicSpline(times, np.array([shells.density[shell - 1], shells.speed[shell - 1]]).T)


def growth(e, x, rule):
    rows = [(row[0], row[1] * (1 + x / row[2]) ** row[3] + row[4]) for row in SESANA_TABLE]
    held = np.interp(e, *np.transpose([(0, 0), *rows]))
    return {"hold": held, "taper": held * min((1 - e * e) / 0.19, 1), "none": 0}[rule]


def integrate(a, j, m1, m2, m3, *, halo_mass, shell, entry_redshift, rule="hold", f_pbh=1):
    """The merger time or NaN, and a function from times to a and j."""
    medium, beta = surroundings(halo_mass, shell), G**3 * m1 * m2 * (m1 + m2) / C**5

    def slopes(time, state, inside):
        a, j2 = np.exp(np.clip(state, -40, 0))
        e2 = 1 - j2
        log_a = -64 / 5 * beta / (a**4 * j2**3.5) * (1 + 73 / 24 * e2 + 37 / 96 * e2**2)
        de = -304 / 15 * beta * np.sqrt(e2) / (a**4 * j2**2.5) * (1 + 121 / 304 * e2)
        if inside:
            density, v = medium(time)
            s, hard = np.sqrt(3) / 2 * G * f_pbh * density * a / v, G * m1 * m2 / (2 * m3 * v * v)
            coulomb = max(np.log(1.1 * a * v * v / (G * m1)), 0)
            w = -7.6 * s * (a <= hard) + 16 * np.sqrt(np.pi / 3) * s * coulomb * (a > 1.81 * hard)
            log_a += w
            de -= growth(np.sqrt(e2), 4 * a * v * v / (G * m2), rule) * w
        return log_a, -2 * np.sqrt(e2) * de / j2

    def merged(time, state, inside):
        return state[0] - np.log(2e-8)  # Under 0.01 Myr is left.

    merged.terminal = True
    entry, options = PLANCK18.age(entry_redshift), {"rtol": 1e-9, "atol": 1e-9}
    options |= {"events": merged, "dense_output": True, "max_step": 100}
    legs = [solve_ivp(slopes, (BORN, entry), np.log([a, j * j]), args=(False,), **options)]
    if legs[0].status == 0:
        legs.append(solve_ivp(slopes, (entry, TODAY), legs[0].y[:, -1], args=(True,), **options))
    assert legs[-1].success

    def orbit(times):
        states = np.array([legs[-1 if time > entry else 0].sol(time) for time in times]).T
        return np.exp(states[0]), np.exp(states[1] / 2)

    return (legs[-1].t[-1] if legs[-1].status == 1 else np.nan), orbit


EQUAL = (30, 30, 30)
TRACED = {
    "hardens": ((4e-4, 0.0309, *EQUAL), 1e7, 5, 12, "hold"),
    "enters late": ((4e-4, 0.0329, *EQUAL), 1e7, 5, 4, "hold"),
    "softens": ((1.82e-3, 0.01269, *EQUAL), 1e12, 3, 12, "hold"),
    "soft and driven to merge": ((3e-3, 0.0095, *EQUAL), 1e12, 7, 12, "hold"),
    "unequal masses": ((3e-4, 0.035, 50, 12, 20), 1e8, 4, 8, "hold"),
    "tapered": ((1e-3, 0.0183, *EQUAL), 1e7, 2, 12, "taper"),
    "within the table": ((1e-3, 0.7, *EQUAL), 1e7, 1, 12, "hold"),
    "merges before entry": ((4e-4, 0.02, *EQUAL), 1e7, 5, 4, "hold"),
}


@pytest.mark.parametrize(("binary", "halo", "shell", "entry", "rule"), TRACED.values(), ids=TRACED)
def test_the_track_is_that_of_scipy(binary, halo, shell, entry, rule):
    place = {"halo_mass": halo, "shell": shell, "entry_redshift": entry}
    track = pbhdask.trace(*binary, **place, study={"encounters": {"growth": rule}})
    merger, orbit = integrate(*binary, **place, rule=rule)
    assert track.fate == ("survived" if np.isnan(merger) else "merged")
    np.testing.assert_allclose(track.t_merge, merger, rtol=1e-3)
    assert track.time[0] == BORN
    assert track.time[-1] == pytest.approx(np.fmin(merger, TODAY), rel=2e-3)
    # In the last plunge a small error in time is a large one in a.
    early = track.isel(time=~(track.time.values > 0.9 * merger))
    a, j = orbit(early.time.values)
    np.testing.assert_allclose(early.a, a, rtol=1e-2)
    np.testing.assert_allclose(early.j, j, rtol=1e-2)


PLACE = {"halo_mass": 1e7, "shell": 5, "entry_redshift": 12}


def test_abundance_at_formation_thins_the_perturbers():
    study = {"pbh": {"abundance": "formation", "f_pbh": 0.1}}
    track = pbhdask.trace(4e-4, 0.0309, **PLACE, study=study)
    merger, _ = integrate(4e-4, 0.0309, *EQUAL, **PLACE, f_pbh=0.1)
    assert track.t_merge.item() == pytest.approx(merger, rel=1e-3)


def test_without_encounters_it_merges_as_if_alone():
    track = pbhdask.trace(4e-4, 0.0309, **PLACE, study={"encounters": {"enabled": False}})
    assert track.t_merge.item() == pytest.approx(BORN + pbhdask.merger_time(4e-4, 0.0309))


def test_it_takes_the_users_physics_and_units():
    no_growth = pbhdask.Physics(growth_table=[(0.5, 0, 1, 0, 0)])
    own = pbhdask.trace((4e-4 * units.pc).to("au"), 0.0309, **PLACE, physics=no_growth)
    merger, _ = integrate(4e-4, 0.0309, *EQUAL, **PLACE, rule="none")
    assert own.t_merge.item() == pytest.approx(merger, rel=1e-3)


@pytest.mark.parametrize(("a", "j", "fate"), [(0.5, 0.9, "ionized"), (1e-12, 1e-3, "merged")])
def test_a_track_stops_where_the_binary_ends(a, j, fate):
    track = pbhdask.trace(a, j, halo_mass=1e9, shell=2)
    assert track.fate == fate
    assert track.a[0] == a and track.time[-1] < TODAY
    assert np.isfinite(track.a).all() and (np.diff(track.time) > 0).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"a": [1e-3, 1e-4]}, "one binary"),
        ({"j": 1.5}, "j must be"),
        ({"shell": 11}, "from 1 to 10"),
        ({"shell": "3"}, "from 1 to 10"),
        ({"entry_redshift": 13}, "entry_redshift must be"),
        ({"entry_redshift": "early"}, "entry_redshift must be a number"),
        ({"halo_mass": 1e18}, "halos.masses"),
        ({"study": {"pbh": {"abundance": "formation", "f_pbh": [0.1, 1]}}}, "one pbh.f_pbh"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(pbhdask.InputError, match=cause):
        pbhdask.trace(**{"a": 4e-4, "j": 0.03} | PLACE | change)
