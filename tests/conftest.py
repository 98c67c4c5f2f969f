from pathlib import Path

import matplotlib
import pytest
from distributed import Client

import pbhdask

matplotlib.use("Agg")

# Two chunks of binaries in 27 shells: the smallest study with every kind of file.
SMALL = {
    "population": {"size": 300_000},
    "halos": {"masses": [1e4, 1e6, 1e9, 1e12], "shells": "paper"},
    "output": {"mergers": "paper"},
}

# A test takes the tier of its file, or else of the nearest folder named here, or else `physics`.
TIERS = {
    "unit": """
        cube masses model physics rates store study tables
        api/test_import.py cli/test_help.py cluster/test_cluster_file.py
        test_layers.py test_public_functions.py test_release_interface.py test_start_up.py
    """,
    "physics": """
        physics/test_cosmology.py physics/test_formation.py physics/test_kicks.py
        cube/test_accessor_on_runs.py rates/test_cube.py rates/test_mergers.py
        rates/test_rate_model.py rates/test_wide_mass_functions.py
    """,
    "system": """
        cluster pipeline test_install.py
        store/test_lock.py store/test_other_systems.py store/test_shared_file_systems.py
        store/test_stored_formats.py
    """,
}
TIER_OF_PATH = {Path(path): tier for tier, paths in TIERS.items() for path in paths.split()}


def tier_by_path(file):
    path = file.relative_to(Path(__file__).parent)
    return next((TIER_OF_PATH[x] for x in (path, *path.parents) if x in TIER_OF_PATH), "physics")


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects.
def pytest_collection_modifyitems(items):
    """Give each test one tier. Its own marker wins, but a test with workers is never `unit`."""
    for item in items:
        has_workers = "client" in item.fixturenames  # `run` and `small_run` bring it too.
        marked = {mark.name for mark in item.iter_markers()} & TIERS.keys()
        if len(marked) > 1:
            raise pytest.UsageError(f"{item.nodeid} has several tiers: {', '.join(sorted(marked))}")
        if has_workers and "unit" in marked:
            raise pytest.UsageError(f"{item.nodeid} starts workers, so it cannot be `unit`")
        if not marked:
            tier = tier_by_path(item.path)
            item.add_marker("physics" if has_workers and tier == "unit" else tier)


@pytest.fixture(scope="session")
def client():
    """Workers in this process, so that a run in a test starts at once."""
    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=2,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        memory_limit=0,
        set_as_default=False,
    ) as client:
        yield client


@pytest.fixture(scope="session")
def run(client, tmp_path_factory):
    """run(overrides, study=SMALL, out=a new folder, **options) gives the cube."""

    def run(overrides=None, study=SMALL, out=None, **options):
        out = out or tmp_path_factory.mktemp("run")
        return pbhdask.run(study, out, client, overrides=overrides, quiet=True, **options)

    return run


@pytest.fixture(scope="session")
def small_run(run, tmp_path_factory):
    """The folder of a finished run of SMALL. Copy it before changing it."""
    out = tmp_path_factory.mktemp("small")
    run(out=out)
    return out
