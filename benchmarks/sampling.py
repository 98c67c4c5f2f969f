"""What weighted sampling saves, whether `converged` is, and whether the quoted errors are real."""

import numpy as np
import xarray as xr
from measuring import report, run, warm_up

_SEEDS = 20
# Precise enough that the work outweighs the ten seconds that any run takes to start and end.
_PRECISE = "population.target_error=0.0004"


def _report_gain() -> None:
    """Plain sampling would take too long, so its error is scaled by the root of its rows."""
    weighted = run("converged", _PRECISE, workers=1)
    plain = run(
        "paper", "population.horizon=inf", "population.size=3e5", *_converged_grid(), workers=1
    )
    errors = [float(own.cube.rate_total_error.sel(redshift=0)) for own in (weighted, plain)]
    needed = plain.timing["kernel_seconds"] * (errors[1] / errors[0]) ** 2
    report("weighted, error at z = 0, %", 100 * errors[0] / float(weighted.cube.rate_total[0]))
    report("weighted, CPU s of all processes", weighted.usage.cpu)
    report("plain to the same error, CPU s of its kernels alone", needed)
    report("plain over weighted", needed / weighted.usage.cpu, least=30)
    report("the same, for the kernels alone", needed / weighted.timing["kernel_seconds"])
    for name, doubled in (("shells", "halos.shells=40"), ("halos", "halos.masses.count=45")):
        change = run("converged", _PRECISE, doubled).cube.rate_total / weighted.cube.rate_total - 1
        report(
            f"converged with twice the {name}, largest change, %",
            100 * float(abs(change).max()),
            most=0.5,
        )


def _converged_grid() -> list[str]:
    return [
        "halos.masses.count=23",
        "halos.shells=20",
        "rates.accounting=conserved",
        "output.mergers=[]",
    ]


def _report_scatter(study: str) -> None:
    names = ["rate_total", "rate_total_error"]
    cubes = [run(study, f"seed={seed + 1}").cube[names] for seed in range(_SEEDS)]
    both = xr.concat(cubes, "seed").sel(redshift=slice(0, 12))
    ratio = both.rate_total.std("seed", ddof=1) / np.sqrt((both.rate_total_error**2).mean("seed"))
    # The scatter of 20 values is itself uncertain by 16%.
    for redshift in (0, 2, 10):
        label = f"{study}, scatter of {_SEEDS} seeds over quoted error, z = {redshift}"
        report(label, float(ratio.sel(redshift=redshift)), least=0.6, most=1.4)
    report(f"{study}, the same over all redshifts", float(np.sqrt((ratio**2).mean())), 0.8, 1.2)


def main() -> None:
    warm_up()
    _report_gain()
    for study in ("converged", "quick"):
        _report_scatter(study)


if __name__ == "__main__":
    main()
