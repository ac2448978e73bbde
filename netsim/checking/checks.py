"""The rules of the scheduler contract, each as a function that raises `Fault`."""

import random
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..campaign import checkpoint
from ..contract.allocation import Allocation, InfeasibleError
from ..contract.backhaul import BackhaulState
from ..contract.band import within_budget
from ..contract.network_state import PluginContext
from ..contract.outcome import Outcome, outcome_of
from ..contract.scheduler import Scheduler
from ..contract.slot import Slot, feasible, parts_of, rebuilt
from ..contract.transmissions import Grants, new_transmissions
from ..distributed.base import CellError
from ..engine.logs import Logs
from ..engine.scheduling import ScheduledDrop, SlotFailure
from ..mac.link import shannon_rates
from ..plugins.blame import own_traceback
from ..plugins.fingerprint import global_random_states
from ..plugins.isolation import watching_shared_state
from ..radio.receiver import make_receiver
from ..tools.arrays import Array
from .cases import awkward_slots, lively_drop, ordinary_slots

Make = Callable[[], Scheduler]
_ARRAYS = (
    "gain",
    "mean_gain",
    "serving_cell",
    "weight",
    "max_power_w",
    "average_rate_mbps",
    "backlog_bits",
)
_COPY = "A slot is read-only: work on a copy, such as slot.weight.copy()."


class Fault(Exception):
    pass


def _explained(message: str) -> Fault:
    return Fault(
        f"it modifies its input. {_COPY}\n{message}" if "read-only" in message else message
    )


def _outcome(slot: Slot, allocation: Allocation) -> Outcome:
    """What would come of the allocation, if the slot's channel were the true one."""
    user, power_w, beams = feasible(slot, allocation)
    parts, sent = parts_of(slot), new_transmissions(len(user))
    sent["user"], sent["power_w"] = np.where(power_w > 0, user, -1), power_w * (user >= 0)
    grants = Grants(user, power_w, beams, sent)
    make_receiver(parts["network"], slot.has_antennas).receive(grants, parts["channel"])
    shannon_rates.run(sent, parts["network"].data_mhz, slot.slot_ms)
    return outcome_of(slot, grants)


def try_slot(make: Make, slot: Slot, subbands: int = 0) -> Allocation:
    """Take a new scheduler through a slot as the engine would, or through a band of such."""
    network = replace(parts_of(slot)["network"], subbands=subbands)
    band = [rebuilt(slot, network=network, subband=n) for n in range(subbands)]
    try:
        scheduler = make()
        scheduler.start_drop(band[0] if band else slot)
        allocations = (
            within_budget(band, scheduler.schedule_band(band))
            if band
            else [scheduler.schedule(slot)]
        )
        for pair in zip(band or [slot], allocations, strict=True):
            scheduler.observe(_outcome(*pair))
    except CellError as error:
        raise Fault(error.reason) from None
    except InfeasibleError as error:
        raise Fault(f"its allocation is not feasible: {error.reason or error}") from None
    except (Exception, SystemExit) as error:
        raise _explained(f"it raised {type(error).__name__}.\n{own_traceback(error)}") from None
    return allocations[0]


def try_awkward_slots(make: Make, antennas: bool, subbands: int) -> None:
    for name, slot in awkward_slots(antennas):
        try:
            try_slot(make, slot, subbands)
        except Fault as fault:
            raise Fault(f"with {name}, {fault}") from None


def _contents(slot: Slot) -> dict[str, Any]:
    graph = slot.graph.graph, list(slot.graph.nodes(data=True)), list(slot.graph.edges(data=True))
    return {name: getattr(slot, name).tobytes() for name in _ARRAYS} | {"graph": repr(graph)}


def check_inputs(make: Make, slot: Slot) -> None:
    before = _contents(slot)
    try_slot(make, slot)
    for name, content in _contents(slot).items():
        if content != before[name]:
            raise Fault(f"it modifies its input slot.{name}. {_COPY}")


def simulate(
    make: Make,
    slots: int,
    pause: Callable[[ScheduledDrop], ScheduledDrop] | None = None,
    drop: int = 0,
    changes: dict[str, Any] | None = None,
) -> Array:
    """The slot log of a short run, with `pause` applied halfway."""
    world = lively_drop(drop, changes)
    logs = Logs(world.deployment)
    try:
        simulation = ScheduledDrop(world, make(), logs)
        simulation.run(slots // 2)
        (pause(simulation) if pause else simulation).run(slots - slots // 2)
    except SlotFailure as failure:
        raise _explained(f"slot {getattr(failure.slot, 'index', 0)}: {failure.reason}") from None
    return np.array(list(logs.drain()[0].get("slots", {}).values()))


def check_global_random(make: Make, slots: int) -> None:
    # A draw first, or a scheduler that seeds with a constant could leave the state as it found it.
    np.random.random(), random.random()
    before = global_random_states()
    simulate(make, slots)
    for name, state in global_random_states().items():
        if state != before[name]:
            raise Fault(f"it uses {name}. Draw from slot.rng instead.")


def check_determinism(make: Make, slots: int) -> None:
    if not np.array_equal(simulate(make, slots), simulate(make, slots)):
        raise Fault(
            "it is not deterministic: two runs with one seed differ. Draw from slot.rng, read no "
            "clock, and keep state in self, not in the class or module."
        )


def check_checkpoint(make: Make, slots: int, changes: dict[str, Any] | None = None) -> None:
    def pause(simulation: ScheduledDrop) -> ScheduledDrop:
        try:
            saved = checkpoint.save(simulation)
            simulate(make, 3, drop=1)  # A worker does other things in between.
            return checkpoint.restore(saved, simulation.drop, simulation.logs)
        except Fault:
            raise
        except Exception as error:
            raise Fault(
                f"it cannot be checkpointed with pickle ({error}). Leave such attributes out in "
                "__getstate__, and rebuild them in __setstate__."
            ) from None

    paused, undisturbed = (simulate(make, slots, how, 0, changes) for how in (pause, None))
    if not np.array_equal(paused, undisturbed):
        raise Fault(
            "it decides differently after a checkpoint. Keep all state in self, not in the class "
            "or module, and let __getstate__ save all of it."
        )


def check_isolation(make: Make, slots: int) -> None:
    """With every message lost, a cell must not notice what changes in the other cells."""
    first, rng = next(ordinary_slots(1)), np.random.default_rng(0)
    watched = first.cells // 2

    def decisions(others_scale: Array) -> list[tuple[Array, Array]]:
        network = parts_of(first)["network"]
        context = PluginContext(network.context.new_rng, backhaul=BackhaulState(loss=1.0))
        weight = first.weight * np.where(first.serving_cell == watched, 1, others_scale)
        gain = first.gain * np.where(np.arange(first.cells)[:, None] == watched, 1, others_scale)
        slot = rebuilt(first, network=replace(network, context=context))
        slot, scheduler = slot.replace(weight=weight, gain=gain), make()
        allocations = [scheduler.schedule(rebuilt(slot, index=n)) for n in range(slots)]
        return [(a.user[watched].flat[0], a.power_w[watched].flat[0]) for a in allocations]

    try:
        with warnings.catch_warnings(action="ignore"):  # It is given no outcomes, on purpose.
            usual, changed = decisions(np.ones(1)), decisions(rng.lognormal(2, 2, first.users))
    except Exception as error:
        raise _explained(f"it raised {type(error).__name__}.\n{own_traceback(error)}") from None
    if usual != changed:
        raise Fault(
            "a cell's decision depends on other cells, though no message reached it. Keep state "
            "in self, not in the class or module, and share it with self.send."
        )


def check_own_state(make: Make, cls: type, slots: int) -> None:
    def complain(text: str) -> None:
        raise Fault(text)

    with watching_shared_state(cls, complain):
        simulate(make, slots)
