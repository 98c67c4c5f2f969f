"""What every model of encounters takes and gives. Units are Msun, pc and Myr."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pbhdask.physics.constants import Array

Singles = NDArray[np.float32]

SURVIVED, MERGED_INSIDE, IONIZED, MERGED_OUTSIDE, FAILED = range(5)
TIME_STEPS = 512


def table_times(start: float, end: float, steps: int = TIME_STEPS) -> Array:
    """Times even in sqrt(t), so that a kernel finds its place among them without a search."""
    times = np.linspace(np.sqrt(start), np.sqrt(end), steps + 1) ** 2
    times[[0, -1]] = start, end
    return times


class Medium(NamedTuple):
    """The single PBHs around a binary, at each of `times`, which come from `table_times`."""

    times: Array
    density: Array
    speed: Array
    """The halo model's typical speed, which the paper's equations call v."""
    dispersion: Array
    """The dispersion of each component of a PBH's velocity."""
    perturber_mass: float


class Binaries(NamedTuple):
    """Orbits at the time `born`, to be followed until `end`. Before `entry` they only radiate."""

    row: NDArray[np.uint32]
    """Each binary's row in its population. Its random numbers follow from this and the key."""
    a: Singles
    j: Singles
    m1: Singles
    """The heavier mass."""
    m2: Singles
    entry: Singles
    alone: Singles
    """When it would merge if left alone."""
    quantile: Singles
    """Uniform from 0 to 1, and stratified: use it for the chance that matters most."""
    weight: Singles
    """What each stands for. The tally applies it. Its mean is near 1, unless it is imported."""
    born: float
    end: float


class Histories(NamedTuple):
    """What became of the binaries, in their order.

    A model that splits or thins its binaries gives any number of histories for each, whose
    shares add up to 1 on average.
    """

    binary: NDArray[np.int32]
    """The place in `Binaries`."""
    share: Singles
    fate: NDArray[np.int8]
    """MERGED_OUTSIDE before entry, MERGED_INSIDE, IONIZED or SURVIVED; FAILED stops the run."""
    time: Singles
    """Of a merger. It is exactly `alone` for a binary that nothing disturbed."""
    a: Singles
    """With `j`, an orbit from which a merging binary only radiated."""
    j: Singles
    m1: Singles
    m2: Singles
    exchanged: NDArray[np.bool_]
    """Whether a perturber took the place of a member."""
    counts: Array
    """The work done, in units of the model's own, then what its `counted` names."""

    @classmethod
    def undisturbed(cls, binaries: Binaries) -> "Histories":
        """Each binary left alone, in new arrays that a model may change."""
        count, alone = len(binaries.a), binaries.alone
        fate = np.where(alone < binaries.entry, MERGED_OUTSIDE, MERGED_INSIDE).astype(np.int8)
        fate[alone > binaries.end] = SURVIVED
        return cls(
            binary=np.arange(count, dtype=np.int32),
            share=np.ones(count, np.float32),
            fate=fate,
            time=alone.copy(),
            a=binaries.a.copy(),
            j=binaries.j.copy(),
            m1=binaries.m1.copy(),
            m2=binaries.m2.copy(),
            exchanged=np.zeros(count, bool),
            counts=np.zeros(1),
        )


class Evolver(ABC):
    """A model of encounters. Its attributes, numbers or arrays, name the tallies that it makes."""

    version: ClassVar[int] = 1
    """Raise it with any change to the results, so that stored tallies are not reused."""
    work_cost: ClassVar[float] = 1.0
    """The cost of a unit of work, over that of a binary which needs none."""
    counted: ClassVar[tuple[str, ...]] = ()
    """The names of further `Histories.counts`, which are summed for the cube's attributes."""
    exchanges: ClassVar[bool] = False
    """Whether the cube is to say what share of mergers had an exchange."""
    rare_mergers: ClassVar[bool] = False
    """Whether any binary may merge, by a rare chance. There is then no horizon, and shells get
    rows by their mass, since the scatter of a few rows would miss those mergers."""

    @abstractmethod
    def evolve(self, medium: Medium, binaries: Binaries, key: np.uint64) -> Histories:
        """A binary's histories depend on it, the medium and the key, never on its neighbours."""

    def seconds(self, medium: Medium, entered: Array) -> float:
        """The rough cost of a binary that is inside by each time with the chance `entered`.

        It sizes tasks and feeds the plan. No result depends on it.
        """
        return 1e-6

    def caveats(self) -> list[str]:
        """What a user should be told before quoting a result of this model."""
        return []
