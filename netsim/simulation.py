"""`netsim.Simulation`: the engine for a user's own loop."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .contract.allocation import Allocation
from .contract.band import EQUAL_SHARES
from .contract.outcome import Outcome
from .contract.slot import Slot
from .engine.builder import Builder
from .engine.deployment import Deployment
from .engine.drop import make_drop
from .engine.engine import Engine
from .engine.logs import Logs
from .errors import InputError, warn
from .scenario.sweep import Source, blaming, load_sweep

if TYPE_CHECKING:
    import pandas as pd


def load_deployment(scenario: Source, overrides: Mapping[str, Any] | None) -> Deployment:
    sweep = load_sweep(scenario, overrides)
    with blaming(sweep.origin):
        if len(sweep.points) > 1:
            key, values = next(item for item in sweep.swept.items() if len(item[1]) > 1)
            raise InputError(
                f"it sweeps {key}, but one simulation is one point. Choose it with "
                f"overrides={ {key: values[0]}!r}, or run them all with netsim.run."
            )
        return Builder(sweep.folder, sweep.objects).deployment(sweep.points[0].scenario)


class Simulation(Engine):
    """One drop of a scenario, stepped from outside. It writes nothing.

        sim = netsim.Simulation("hex7.toml", overrides={"slots": 1000}, drop=0)
        while not sim.done:
            outcome = sim.step(scheduler.schedule(sim.slot))

    It gives the numbers of `netsim.run`, and `copy.deepcopy` makes one to look ahead with.

    Args:
        scenario: a TOML file, or a dict of the same shape, without a sweep.
        overrides: values by dotted key.
        drop: any number from 0 up, whatever the scenario's `drops`.
    """

    def __init__(
        self, scenario: Source, overrides: Mapping[str, Any] | None = None, drop: int = 0
    ) -> None:
        deployment = (
            scenario if isinstance(scenario, Deployment) else load_deployment(scenario, overrides)
        )
        if isinstance(drop, bool) or not hasattr(drop, "__index__") or not 0 <= drop < 2**63:
            raise InputError(f"drop must be a whole number from 0 up, not {drop!r}.")
        if drop >= deployment.distinct_drops and not deployment.scenario.layout.loop:
            raise InputError(
                f"drop must be below {deployment.distinct_drops}, the length of the matrix's drop "
                "axis."
            )
        logs = Logs(deployment, keep=False)
        super().__init__(make_drop(deployment, int(drop)), logs)
        self._warns_of_budget = deployment.scenario.shares_power

    def step(self, allocation: Allocation) -> Outcome:
        """Answer `slot`, and move on. A refused allocation raises, and changes nothing."""
        if self._warns_of_budget:
            self._warns_of_budget = False
            warn(
                f"step() decides one subband at a time, so {EQUAL_SHARES}. To use the budget, call "
                "sim.step_band(scheduler.schedule_band(sim.band))."
            )
        return super().step(allocation)

    def __repr__(self) -> str:
        done = f"{self._index:,} of {self._horizon:,} slots"
        return f"<Simulation of drop {self._drop.streams.drop}: {done}>"

    def _slot_beyond(self) -> Slot:
        """What would follow the last slot. It is taken from a copy, so no figure changes."""
        twin = copy.deepcopy(self)
        twin._horizon += 1
        return twin.slot

    def _table(self, name: str) -> pd.DataFrame:
        from .results import tables

        layout = tables.schema(name, self._drop.deployment.scenario.features, {})
        rows = tables.arrow(layout, self._closing_tables()[name], {"drop": self._drop.streams.drop})
        return rows.drop_columns(["point", "scheduler"]).to_pandas()

    @property
    def summary(self) -> pd.Series:
        """The drop's row of the `summary` table, over the slots so far."""
        return self._table("summary").iloc[0]

    @property
    def users(self) -> pd.DataFrame:
        """The drop's rows of the `users` table, over the slots so far."""
        return self._table("users")
