"""The parts of the model that a study chooses by name."""

from collections.abc import Callable, Iterator, MutableMapping
from importlib import import_module
from pkgutil import resolve_name
from typing import Any


class Registry(MutableMapping[str, Any]):
    """Built-in entries are imported on first use, so that checking a study's names is quick.

    They are named here by where they are, or add themselves when the module `home` is imported.
    """

    def __init__(self, home: str = __name__, /, **built_in: str) -> None:
        self._home = home
        self._known: dict[str, Any] = dict(built_in)

    @property
    def _entries(self) -> dict[str, Any]:
        import_module(self._home)
        return self._known

    def add(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A decorator that registers a function under its own name."""
        self[function.__name__] = function
        return function

    def __getitem__(self, name: str) -> Any:
        entry = self._entries[name]
        return resolve_name(entry) if isinstance(entry, str) else entry

    def __setitem__(self, name: str, entry: Any) -> None:
        self._entries[name] = entry

    def __delitem__(self, name: str) -> None:
        del self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


FAMILIES = Registry("pbhdask.masses.families")
"""For `pbh.mass_function`: a `masses.families.Family`."""

FORMATIONS = Registry("pbhdask.channels.formation")
"""For `pbh.formation`: a law as `channels.formation` describes it."""

SUPPRESSIONS = Registry("pbhdask.channels.suppression")
"""For `pbh.suppression`: a law as `channels.suppression` describes it."""

ENCOUNTER_MODELS = Registry(
    drift="pbhdask.model.encounter_models:drift_model",
    kicks="pbhdask.model.encounter_models:kicks_model",
)
"""For `encounters.model`: (study, physics) -> a `kernels.evolver.Evolver`."""

HALO_MODELS = Registry(nfw="pbhdask.model.halo_models:nfw_halos")
"""For `halos.model`: (study, physics, mean PBH mass, f_pbh) -> a `physics.shells.HaloModel`."""
