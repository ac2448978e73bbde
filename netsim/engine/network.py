"""Where the users are and who serves them, as it changes during a drop."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Bools, Floats2, Gains
from ..contract.network_state import NetworkState, PluginContext
from ..metrics import Columns, Pool
from ..network.attachment import Attachment, CellEvent
from .drop import Drop
from .logs import Logs


class FixedNetwork:
    def __init__(self, drop: Drop, logs: Logs) -> None:
        deployment, scenario = drop.deployment, drop.deployment.scenario
        geometry = deployment.layout.geometry
        new_rng = partial(drop.streams.generator, "scheduler")
        self.state = NetworkState(
            drop.mean_gain,
            drop.serving_cell,
            np.full(deployment.users, deployment.max_power_w),
            deployment.noise_w,
            scenario.radio.bandwidth_mhz / scenario.radio.subbands,
            drop.graph,
            PluginContext(new_rng, logs.slots.every, logs.values),
            np.array([traffic.name for traffic in scenario.traffic])[drop.member_of],
            scenario.slot_ms,
            scenario.radio.subbands,
            drop.streams.drop,
            drop.xy,
            geometry.site_xy[geometry.site] if geometry else None,
        )
        """Replaced, never changed, so that slots can share it."""

    def figures(self, pool: Pool) -> Columns:
        return {}


class ChangingNetwork(FixedNetwork):
    """With movement or outages."""

    def __init__(self, drop: Drop, logs: Logs) -> None:
        super().__init__(drop, logs)
        scenario, self._logs = drop.deployment.scenario, logs
        self._attachment = Attachment(
            drop.serving_cell, drop.graph, scenario.handover, scenario.slot_ms
        )

    def _publish(self, **changes: Floats2) -> None:
        self.state = replace(self.state, serving_cell=self._attachment.serving_cell, **changes)  # type: ignore[arg-type]
        self._logs.add_rows("events", CellEvent._fields, self._attachment.events)

    def move(self, slot: int, xy: Floats2, mean_gain: Gains) -> None:
        self._attachment.hand_over(slot, mean_gain)
        self._attachment.reselect(slot, mean_gain)
        self._publish(mean_gain=mean_gain, user_xy_m=xy)

    def switch(self, slot: int, cell: int, on: bool) -> Bools:
        """Switch a cell on or off, and return whether each user then has a working one."""
        self._attachment.switch(slot, cell, on, self.state.mean_gain)
        self._publish()
        return self._attachment.on[self.state.serving_cell]

    def figures(self, pool: Pool) -> Columns:
        return {
            "handovers": pool(np.add, self._attachment.handovers),
            "ping_pongs": pool(np.add, self._attachment.ping_pongs),
        }
