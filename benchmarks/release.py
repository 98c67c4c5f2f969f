"""CPU times beside those of release 0.2.0: `paper`, and RateModel's `rate` and `density`."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import report, run

RELEASE = "8daaf4c"
ROOT = Path(__file__).parents[1]


def environment(code: Path) -> dict[str, str]:
    """From that folder, which `python -m` searches first, and with bytecode kept, as for users."""
    os.chdir(code)
    return {"PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": "", "OPENBLAS_NUM_THREADS": "1"}


def cpu_times(code: Path) -> dict[str, float]:
    command = [sys.executable, str(ROOT / "benchmarks" / "rate_model.py"), "--calls"]
    calls = json.loads(subprocess.check_output(command, env=os.environ | environment(code)))
    return calls | {"paper, s": run("paper", env=environment(code)).usage.cpu}


def main(repeats: int = 3) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        versions = (Path(folder), ROOT)
        for code in versions:
            run("paper", "population.size=1000", env=environment(code))  # To compile.
        # In turn, since a shared machine's speed drifts.
        times = [[cpu_times(code) for code in versions] for _ in range(repeats)]
        os.chdir(ROOT)
    for name in times[0][0]:
        old, new = np.median([[one[name] for one in both] for both in times], axis=0)
        report(f"{name}: release 0.2.0", old)
        report("  now", new)
        report("  now over then", new / old, most=1.1 if name.startswith("paper") else 2)


if __name__ == "__main__":
    main()
