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
