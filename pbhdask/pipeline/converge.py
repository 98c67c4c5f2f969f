"""Simulate in rounds, until every population has the rows that its study asks for."""

from pbhdask.model.ensemble import Ensemble
from pbhdask.model.isolated import Isolated, from_quadrature, from_sample
from pbhdask.model.populations import Population
from pbhdask.pipeline.simulation import Simulation
from pbhdask.rates.allocation import first_sizes, next_sizes
from pbhdask.rates.assembly import Census
from pbhdask.rates.in_halos import in_halos
from pbhdask.rates.mergers import population_mergers


def left_alone(simulation: Simulation, population: Population, sizes: list[int]) -> Isolated:
    """An imported population must be read for this."""
    if population.formation is not None:
        return from_quadrature(population, population.formation)
    simulation.draw({population: sizes})
    return from_sample(population, simulation.inventory.isolated_sums(population))


def simulate(ensemble: Ensemble, simulation: Simulation) -> list[Census]:
    """The rounds follow from the study alone, so a resumed run goes through the same ones."""
    settings, inventory, censuses = ensemble.study.population, simulation.inventory, {}
    pending = {one: first_sizes(one, settings) for one in ensemble.populations}
    alone = {one: left_alone(simulation, one, sizes) for one, sizes in pending.items()}
    while pending:
        for population, sizes in pending.items():
            inventory.name_pieces(population, sizes, alone[population].merged)
        simulation.draw_and_evolve(pending)
        for population, sizes in list(pending.items()):
            tallies = inventory.tallies(population)
            result = in_halos(population, alone[population], sizes, tallies)
            wanted = next_sizes(
                population.sample, settings, sizes, result, ensemble.evolver.work_cost
            )
            if wanted != sizes:
                pending[population] = wanted
                continue
            del pending[population]
            chunks = inventory.chunks(population, max(sizes))
            mergers = population_mergers(population, sizes, tallies, chunks)
            sums = inventory.isolated_sums(population)
            censuses[population] = Census(population, sizes, sums, result, mergers)
    return [censuses[population] for population in ensemble.populations]
