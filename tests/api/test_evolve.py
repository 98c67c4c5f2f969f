import csv
import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import reference
from reference import ARGUMENTS, random_binaries

import pbhdask

with (Path(__file__).parents[1] / "data" / "tracks.csv").open() as file:
    TRACKS = list(csv.DictReader(line for line in file if not line.startswith("#")))


@pytest.mark.parametrize("track", TRACKS)
def test_stored_tracks(track):
    result = pbhdask.evolve(**{key: float(track[key]) for key in ARGUMENTS}, growth=track["growth"])
    if track["t_merge"]:
        assert result.fate == "merged"
        assert result.t_merge == pytest.approx(float(track["t_merge"]), rel=2e-3)
    else:
        assert result.fate == "survived"
        assert np.isnan(result.t_merge)
        assert result.a == pytest.approx(float(track["a_end"]), rel=5e-3)
        assert result.j == pytest.approx(float(track["j_end"]), rel=5e-3)


@pytest.mark.parametrize(("seed", "growth"), [(0, "hold"), (1, "taper"), (2, "none")])
def test_random_binaries_against_scipy(seed, growth):
    binaries = random_binaries(80, seed)
    result = pbhdask.evolve(**binaries, growth=growth)
    fate, t_merge, a, j = reference.evolve_binaries(binaries, growth)
    assert set(fate) >= {"merged", "survived"}
    assert list(result.fate.values) == list(fate)
    np.testing.assert_allclose(result.t_merge, t_merge, rtol=2e-3)
    kept = a > binaries["a"] / 2
    np.testing.assert_allclose([result.a[kept], result.j[kept]], [a[kept], j[kept]], rtol=5e-3)


def test_ionization_is_exponential_in_a_constant_medium():
    # So light a perturber's a_h is far inside Lambda = 1: the binary is soft, yet keeps its a.
    a, density, dispersion, count = 0.1, 0.02, 1.0, 100_000
    w, rate = reference.encounter_rates(reference.SOFT, a, 30, density, dispersion * reference.KM_S)
    assert w == 0
    for duration in (0.2 / rate, 1 / rate, 3 / rate):
        medium = {"density": density, "dispersion": dispersion, "duration": duration}
        result = pbhdask.evolve(np.full(count, a), 0.9, m3=100, **medium, ionize=True)
        expected = np.exp(-rate * duration)
        sigma = np.sqrt(expected * (1 - expected) / count)
        assert (result.fate == "survived").mean() == pytest.approx(expected, abs=4 * sigma)
        assert pbhdask.evolve(a, 0.9, m3=100, **medium).fate == "survived"


def test_a_binary_does_not_depend_on_its_neighbours():
    binaries = random_binaries(1000, seed=5)
    order = np.random.default_rng(0).permutation(1000)[:333]
    shuffled = pbhdask.evolve(**{name: values[order] for name, values in binaries.items()})
    assert shuffled.identical(pbhdask.evolve(**binaries).isel(binary=order))


def test_without_encounters_even_a_plunge_takes_peters_time():
    a, j = np.meshgrid([1e-7, 1e-4, 1e-2], [1e-8, 1e-4, 1e-3])
    result = pbhdask.evolve(a, j, density=0, dispersion=1, duration=1e4)
    np.testing.assert_allclose(result.t_merge, pbhdask.merger_time(a, j), rtol=1e-5)


def test_no_binaries_and_no_time():
    assert pbhdask.evolve([], 0.1, density=1, dispersion=1, duration=1).sizes == {"binary": 0}
    assert pbhdask.evolve(0.01, 0.1, density=1, dispersion=1, duration=0).a == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"growth": "held"}, "hold, taper, none"),
        ({"density": -1}, "density"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(pbhdask.InputError, match=message):
        pbhdask.evolve(0.01, 0.1, **{"density": 1, "dispersion": 1, "duration": 1} | change)


@pytest.mark.system
@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86 CPUs")
@pytest.mark.parametrize(("cpu", "features"), [("generic", ""), ("haswell", "+avx2,+fma")])
def test_other_cpus_give_the_same_binaries(cpu, features, tmp_path):
    if features and not np._core._multiarray_umath.__cpu_features__["AVX2"]:
        pytest.skip("this CPU lacks AVX2")
    binaries = {name: list(values) for name, values in random_binaries(200, seed=6).items()}
    script = "import json, pbhdask; print(*pbhdask.evolve(**json.loads(input())).t_merge.values)"
    target = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    env = os.environ | target | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", script]
    printed = subprocess.check_output(command, input=json.dumps(binaries), env=env, text=True)
    times = np.array(printed.split(), dtype=float)
    np.testing.assert_allclose(times, pbhdask.evolve(**binaries).t_merge, rtol=1e-3)
