"""Call a user's functions so that a failure or a senseless value is one line that names them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from tokenize import TokenError
from typing import Any, ClassVar

import numpy as np

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array, Values

_MOST_RECORDED_VALUES = 1000


@dataclass(frozen=True, eq=False)
class _Checked:
    function: Callable[..., Any]

    name: ClassVar[str]
    bounds: ClassVar[tuple[float, float]]
    advice: ClassVar[str] = ""

    def __call__(self, *arguments: Values) -> Array:
        grids = np.broadcast_arrays(*arguments)
        values = self._numbers(self._result(arguments), grids[0].shape)
        low, high = self.bounds
        bad = ~((values >= low) & (values <= high))
        if bad.any():
            place = self._place(*(grid[bad][0] for grid in grids))
            raise self.refusal(
                f"gives {values[bad][0]:g} at {place}, not a number from {low:g} to {high:g}"
            )
        return values

    def _place(self, mass: float, *redshift: float) -> str:
        return f"{mass:g} Msun" + "".join(f" and z = {z:.3g}" for z in redshift)

    def refusal(self, fault: str) -> InputError:
        return InputError(f"physics.{self.name} {fault}{self.advice}")

    def _result(self, arguments: tuple[Values, ...]) -> Any:
        # Copies, since the function may write to them.
        copies = [np.array(value) if np.ndim(value) else float(value) for value in arguments]
        try:
            with np.errstate(all="ignore"):  # The values are judged instead.
                return self.function(*copies)
        except Exception as error:
            cause = ": ".join([type(error).__name__, *str(error).splitlines()[:1]])
            raise self.refusal(f"was called with arrays, and raised {cause}") from error

    def _numbers(self, result: Any, shape: tuple[int, ...]) -> Array:
        if hasattr(result, "unit") or hasattr(getattr(result, "data", None), "unit"):
            raise self.refusal("must return plain numbers, not a quantity: masses are in Msun")
        try:
            values = np.asarray(result)
        except (TypeError, ValueError):
            values = np.asarray(None)
        if values.dtype.kind not in "fiub":
            kind = values.dtype if isinstance(result, np.ndarray) else type(result).__name__
            raise self.refusal(f"must return real numbers, not {kind}")
        if values.shape not in (shape, ()):
            raise self.refusal(f"returns the shape {values.shape} for arguments of shape {shape}")
        return np.full(shape, values, dtype=float)


class Psi(_Checked):
    name, bounds = "mass_function", (0.0, 1e200)
    advice = " (pbh.truncate sets the masses at which it is called)"


class Concentration(_Checked):
    name, bounds = "concentration", (0.1, 1e4)


class Accretion(_Checked):
    name, bounds = "accretion", (1e-100, 1e18)

    def __call__(self, *arguments: Values) -> Array:
        mass_today = arguments[0]
        reached = super().__call__(mass_today, np.zeros(1))[0]
        if abs(reached / mass_today - 1) > 1e-3:
            raise self.refusal(
                f"must give the present-day mass at z = 0, but gives {reached:g} for "
                f"{mass_today:g} Msun"
            )
        return super().__call__(*arguments)


class PriorDensity(_Checked):
    bounds = (0.0, 1e200)

    def _place(self, *values: float) -> str:
        return f"f_pbh = {values[0]:.3g}"

    def refusal(self, fault: str) -> InputError:
        return InputError(f"the prior {fault}")


class CurvaturePower(_Checked):
    bounds = (0.0, 1e200)

    def _place(self, *values: float) -> str:
        return f"k = {values[0]:.3g}/Mpc"

    def refusal(self, fault: str) -> InputError:
        return InputError(f"the spectrum {fault} (k_min and k_max set where it is called)")


class AstrophysicalRate(_Checked):
    """Of a `partial` with the values of the model's parameters."""

    bounds = (0.0, 1e200)

    def _place(self, *values: float) -> str:
        return "masses of {:.3g} and {:.3g} Msun and z = {:.3g}".format(*values)

    def refusal(self, fault: str) -> InputError:
        values = getattr(self.function, "keywords", {})
        listed = "".join(f", with {name} = {value}" for name, value in values.items())
        return InputError(f"the astrophysical model {fault}{listed}")


def describe(function: Any) -> dict[str, Any]:
    """The source alone would not tell apart the functions that one loop makes."""
    outside: dict[str, Any] = {}
    if isinstance(function, partial):
        outside = {f"argument {k + 1}": value for k, value in enumerate(function.args)}
        outside, function = outside | function.keywords, function.func
    if inspect.isfunction(function) or inspect.ismethod(function):
        used, parameters = inspect.getclosurevars(function), inspect.signature(function).parameters
        defaults = {name: parameter.default for name, parameter in parameters.items()}
        outside = {**used.globals, **used.nonlocals, **defaults, **outside}
    outside |= getattr(getattr(function, "__self__", function), "__dict__", {})
    try:
        source = inspect.getsource(function if inspect.isroutine(function) else type(function))
    except (OSError, TypeError, SyntaxError, TokenError):  # No file, or one edited since.
        source = getattr(function, "__qualname__", type(function).__qualname__)
    numbers = {name: _recorded(value) for name, value in outside.items()}
    return {"source": source, "numbers": {name: x for name, x in numbers.items() if x is not None}}


def _recorded(value: Any) -> Any:
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        value = np.asarray(value)
        return value.tolist() if value.size <= _MOST_RECORDED_VALUES else None
    listed = isinstance(value, list | tuple) and len(value) <= _MOST_RECORDED_VALUES
    return list(map(float, value)) if listed and all(isinstance(x, Real) for x in value) else None
