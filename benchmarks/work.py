"""A sample of the work of `paper`, shell by shell, for timing kernels outside Dask."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import pbhdask
from pbhdask.kernels import sampling
from pbhdask.kernels.drift import evolution
from pbhdask.kernels.drift.environment import Environment, tabulate
from pbhdask.kernels.drift.stepping import Rules, make_rules
from pbhdask.kernels.infall import Block, entry_table, fall_in
from pbhdask.kernels.shell import ShellInputs, tally_shell
from pbhdask.model import isolated_sums
from pbhdask.model.ensemble import Ensemble
from pbhdask.model.halos import Shell
from pbhdask.physics.constants import Array
from pbhdask.pipeline import tasks

SETUP = Ensemble(pbhdask.load_study("paper"), pbhdask.Physics())
(POPULATION,) = SETUP.populations


class Work(NamedTuple):
    shell: Shell
    inputs: ShellInputs
    block: Block

    def tally(self) -> dict[str, Array]:
        return tally_shell(self.inputs, self.block)

    def arguments(self) -> tuple[Environment, Rules]:
        """The first two of `evolve_batch`."""
        medium, rules = self.inputs.medium, make_rules(self.inputs.evolver.growth, False)
        return tabulate(medium.times, medium.density, medium.speed), rules

    def batch(self) -> Array:
        """The same binaries as input for `evolve_batch`."""
        inputs, count = self.inputs, len(self.block.a)
        table = entry_table(inputs.medium.times, inputs.entered, inputs.refill)
        binaries, _ = fall_in(inputs.infall, table, self.block)
        batch = evolution.empty_batch(count)
        batch[[evolution.M1, evolution.M2, evolution.M3]] = inputs.infall.pbh_mass
        batch[evolution.BORN], batch[evolution.END] = binaries.born, binaries.end
        batch[[evolution.A, evolution.J, evolution.ENTRY, evolution.HAZARD_LEFT], :count] = (
            binaries.a,
            binaries.j,
            binaries.entry,
            -np.log(binaries.quantile),
        )
        return batch


def shells(binaries: int, fresh: bool = False) -> Iterator[Work]:
    """This many evolved binaries in each shell: the same ones, or `fresh` ones for each."""
    sample, halos = POPULATION.sample, POPULATION.halos
    count = len(halos.shells) if fresh else 1
    drawn = np.empty((5, int(1.2 * binaries * count / POPULATION.evolved_share)))
    sampling.draw_plain(sample.distribution, 0, drawn)
    alone = isolated_sums.alone_times(sample, {"a": drawn[0], "j": drawn[1]})
    rows = np.flatnonzero(isolated_sums.is_evolved(sample, alone))
    for k, shell in enumerate(halos.shells):
        own = rows[k * fresh * binaries :][:binaries]
        block = tasks.unpack(tasks.pack(own, drawn[:2, own]), sample.columns)
        yield Work(shell, SETUP.shell_inputs(POPULATION, shell, np.zeros_like(halos.times)), block)
