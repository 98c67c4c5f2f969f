"""The built-in models of encounters, as a study asks for them."""

from pbhdask.errors import InputError
from pbhdask.kernels.drift.evolver import Drift
from pbhdask.kernels.evolver import Evolver
from pbhdask.physics import encounters
from pbhdask.study.custom import Physics
from pbhdask.study.model import Study


def drift_model(study: Study, physics: Physics) -> Drift:
    table = encounters.SESANA_TABLE if physics.growth_table is None else physics.growth_table
    return Drift(encounters.growth_model(study.encounters.growth, table), study.encounters.ionize)


def kicks_model(study: Study, physics: Physics) -> Evolver:
    from pbhdask.kernels.kicks.evolver import Kicks
    from pbhdask.kernels.kicks.splitting import FOR_PLAIN, FOR_WEIGHTED

    if physics.growth_table is not None:
        raise InputError('physics.growth_table belongs to encounters.model = "drift", not "kicks"')
    if study.population.sampling == "weighted":
        return Kicks(FOR_WEIGHTED)
    # An imported table's weights may be in any unit, so all rows get the same effort.
    return Kicks(FOR_PLAIN, by_weight=False)
