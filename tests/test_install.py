import os
import subprocess
import sys
from pathlib import Path

import pytest

import pbhdask

ROOT = Path(__file__).parents[1]
OFFLINE = ["--quiet", "--no-deps", "--no-build-isolation", "--no-index"]


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *OFFLINE], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_quick_runs_outside_the_checkout(source, tmp_path):
    if source == "wheel":
        pip("wheel", ROOT, "--wheel-dir", tmp_path)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is no git checkout")
    site = tmp_path / "site"
    pip("install", package, "--target", site)
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {
        "bin",
        "pbhdask",
    }

    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
    script = "import pbhdask; pbhdask.open_catalog('converged'); print(pbhdask.__file__)"
    assert subprocess.check_output([sys.executable, "-c", script], **options).startswith(str(site))
    command = [site / "bin" / "pbhdask", "run", "quick", "--out", "run", "--workers", "1"]
    assert "binary_single" in subprocess.check_output(command, **options)
    today = pbhdask.open_rates(tmp_path / "run").sel(redshift=0)
    assert (today.rate_total / today.rate_isolated).item() == pytest.approx(1.244, rel=0.02)
