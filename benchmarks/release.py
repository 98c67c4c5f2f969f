"""The CPU time of `paper` beside that of the first release, and what is spent outside kernels."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from measuring import report, run

FIRST_RELEASE = "85dee8c"
ROOT = Path(__file__).parents[1]


def cpu(code: Path, *settings: str) -> float:
    """From that folder, which `python -m` searches first."""
    os.chdir(code)
    # With bytecode kept, as it is for users.
    env = {"PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": ""}
    return run("paper", *settings, env=env).usage.cpu


def main(repeats: int = 3) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        versions = (Path(folder), ROOT)
        for code in versions:
            cpu(code, "population.size=1000")  # To compile.
        for label, settings in (("paper", ()), ("with 1000 binaries", ("population.size=1000",))):
            # In turn, since a shared machine's speed drifts.
            times = [[cpu(code, *settings) for code in versions] for _ in range(repeats)]
            old, new = np.median(times, axis=0)
            report(f"{label}: CPU s at {FIRST_RELEASE}", old)
            report(f"{label}: CPU s now", new)
            report(f"{label}: now over then", new / old, most=0.5 if settings else 0.7)
        os.chdir(ROOT)


if __name__ == "__main__":
    main()
