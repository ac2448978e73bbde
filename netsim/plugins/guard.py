"""Calls into a user's model, whose faults are named with the model, the drop and the slot."""

from typing import Any

import numpy as np

from ..tools.arrays import Array, has_masked
from ..tools.errors import RunError, warn
from .blame import own_traceback
from .configured import ConfiguredPlugin
from .families import FAMILIES
from .fingerprint import global_random_states, shared_fingerprints

# A drop's first calls are watched for state outside the model.
_WATCHED_CALLS = 2


class ModelError(RunError):
    """A user's model raised, or returned what cannot be used."""


class GuardedModel:
    """One drop's instance of a user's model."""

    def __init__(self, configured: ConfiguredPlugin, drop: int) -> None:
        noun = FAMILIES[configured.plugin.family].noun.capitalize()
        self._name, self._drop = f'{noun} "{configured.label.removeprefix("class:")}"', drop
        self._is_live, self._calls = isinstance(configured.plugin.home, type), 0
        try:
            self.model = configured.build()
        except (Exception, SystemExit) as error:
            raise self.fault(0, f"it could not be built.\n{own_traceback(error)}") from None

    def fault(self, slot: int, reason: str) -> ModelError:
        return ModelError(f"{self._name}, drop {self._drop}, slot {slot}: {reason}")

    def call(self, slot: int, method: str, argument: Any) -> Any:
        self._calls += 1
        before = self._outside() if self._calls <= _WATCHED_CALLS else {}
        try:
            found = getattr(self.model, method)(argument)
        except (Exception, SystemExit) as error:
            reason = f"{method} raised {type(error).__name__}.\n{own_traceback(error)}"
            raise self.fault(slot, reason) from None
        for name, state in self._outside().items() if before else ():
            if state != before.get(name):
                self.warn(
                    f"it changes {name}, so its results depend on the workers and the order of "
                    "runs. Keep state in self, and draw from the rng that it is given."
                )
        return found

    def _outside(self) -> dict[str, object]:
        """What the model must not change. A class from a script may share that script's data."""
        shared = {} if self._is_live else shared_fingerprints(type(self.model))
        return {**global_random_states(), **shared}

    def warn(self, remark: str) -> None:
        warn(f"{self._name}: {remark}")

    def numbers(
        self,
        slot: int,
        what: str,
        value: Any,
        shape: tuple[int, ...],
        low: float = -1e100,
        high: float = 1e100,
        dtype: type = float,
    ) -> Array:
        """A copy of what the model gave for `what`, if it has that shape and lies in that range."""
        if has_masked(value):
            raise self.fault(slot, f"{what} gave masked entries; fill them with .filled(value).")
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in ("biufc" if dtype is complex else "biuf"):
            found = "complex numbers" if array.dtype.kind == "c" else type(value).__name__
            raise self.fault(slot, f"{what} gave {found}; it must give an array of real numbers.")
        if array.shape != shape:
            raise self.fault(slot, f"{what} gave the shape {array.shape}; it must be {shape}.")
        array = array.astype(dtype)
        size = np.abs(array) if dtype is complex else array
        if array.size and not low <= size.min() <= size.max() <= high:
            index = np.unravel_index(np.argmin((low <= size) & (size <= high)), shape)
            raise self.fault(
                slot,
                f"{what} gave {array[index]:g} at {list(map(int, index))}; it must give numbers "
                f"from {low:g} to {high:g}.",
            )
        return array
