"""`pbhdask plan`."""

from pbhdask.cli import options


def plan(
    study: options.Study = "paper",
    settings: options.Settings = None,
    cluster: options.Cluster = None,
) -> None:
    """Print the cost and job script of a study, and start nothing."""
    from pbhdask.study.load import load_study, parse_settings

    checked = load_study(study, parse_settings(settings or []))

    from dask.utils import format_bytes

    from pbhdask.cluster.launch import Launch
    from pbhdask.model.ensemble import Ensemble
    from pbhdask.pipeline import plan as planning
    from pbhdask.rates.allocation import likely_sizes, plan_caveat
    from pbhdask.study.custom import Physics

    script = Launch(cluster=cluster).job_script()
    ensemble, keys = Ensemble(checked, Physics()), checked.population
    ensemble.check()
    sizes = {population: likely_sizes(population, keys) for population in ensemble.populations}
    total = planning.plan(ensemble, sizes)
    if account := ensemble.populations[0].mass_function.account:
        print(account)
    if caveat := plan_caveat(ensemble.populations[0].sample, keys):
        print(caveat)
    print(f"populations  {len(sizes):,}, of {max(map(max, sizes.values())):,} binaries")
    shells = ensemble.populations[0].halos.shells
    print(f"shells       {len(shells):,}, in {len(checked.halos.mass_list):,} halos")
    print(f"tasks        {total.tasks:,}")
    print(f"work a task  about {total.core_seconds / total.tasks:.2g} s")
    print(f"files        about {total.files:,}")
    print(f"bytes        about {format_bytes(int(total.bytes))}")
    print(f"core-hours   about {float(f'{total.core_seconds / 3600:.2g}'):g}")
    if warning := planning.cost_warning(ensemble):
        print(f"warning      {warning}")
    print(f"job script\n{script}" if script else "job script   none: give --cluster FILE to see it")
