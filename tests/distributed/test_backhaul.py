"""Messages between cells, and what central schedulers wait for."""

import copy
import pickle
import threading
from collections import Counter, deque
from dataclasses import dataclass
from http import HTTPStatus

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim import CellScheduler, NetsimWarning, SchedulerError, Simulation
from netsim.distributed.payloads import copied, size_bytes
from netsim.learning import CellsEnv, Policy, UplinkEnv
from netsim.results.verdict import verdict
from tests.support import EVERYTHING, assert_same_tables, recorder

SMALL = {"users.per_cell": 2, "slots": 40}
LINE = {"layout": {"rings": 1, "wrap_around": False}}  # Cell 0 is in the middle.


class Caller(CellScheduler):
    """Sends each slot's number, and notes the slot in which each message is first seen."""

    def __init__(self):
        self.inbox, self.seen, self.asked = [], [], []

    def schedule(self, view):
        self.seen += [(view.index, message) for message in self.inbox]
        self.inbox.clear()
        self.asked.append(view.index)
        self.send(view.index)
        return view.full_power(view.best_user(view.weight))

    def receive(self, message):
        self.inbox.append(message)


def stepped(cls, settings):
    sim = Simulation(SMALL | settings, central=False)
    scheduler = netsim.make_scheduler(cls)
    while not sim.done:
        sim.step(scheduler.schedule(sim.slot))
    return scheduler.cells, sim


@pytest.mark.parametrize(
    ("delay_ms", "slot_ms", "slots"),
    [(0, 1, 1), (0.3, 1, 1), (5, 1, 5), (5.1, 1, 6), (2.1, 0.3, 7)],
)
def test_a_message_takes_the_delay_rounded_up_and_at_least_one_slot(delay_ms, slot_ms, slots):
    cells, sim = stepped(Caller, LINE | {"backhaul.delay_ms": delay_ms, "slot_ms": slot_ms})
    graph = Simulation(LINE).slot.graph
    for number, cell in enumerate(cells):
        assert {index - message.payload for index, message in cell.seen} == {slots}
        senders = Counter(message.sender for _, message in cell.seen)
        assert senders == dict.fromkeys(graph[number], 40 - slots)
    assert sim.summary["messages"] == 40 * 2 * graph.number_of_edges()
    # Each of them is one number of 64 bits.
    assert sim.summary["backhaul_kbps"] == pytest.approx(2 * 12 * 64 / slot_ms)


def test_jitter_is_uniform_and_loss_takes_its_share():
    backhaul = {"delay_ms": 3, "jitter_ms": 4, "loss": 0.25}
    cells, _ = stepped(Caller, {"backhaul": backhaul, "slots": 307})
    delays = [n - m.payload for cell in cells for n, m in cell.seen if m.payload < 300]
    shares = pd.Series(delays).value_counts().sort_index() / (300 * 42)
    assert shares.to_dict() == pytest.approx(dict.fromkeys([4, 5, 6, 7], 0.75 / 4), abs=0.012)


def test_the_senders_lose_their_messages_independently():
    """With shared luck, each cell's first neighbour would hear it in the same slots."""
    cells, _ = stepped(Caller, {"backhaul.loss": 0.5, "slots": 401})
    heard = np.zeros((7, 7, 400))
    for receiver, cell in enumerate(cells):
        for _, message in cell.seen:
            heard[message.sender, receiver, message.payload] = 1
    correlation = np.corrcoef(heard[~np.eye(7, dtype=bool)])
    assert np.abs(correlation - np.eye(42)).max() < 5 / 400**0.5


def test_what_one_cell_sends_does_not_change_anothers_losses():
    class Chatty(Caller):
        def schedule(self, view):
            if view.cell == 0:
                self.send(-1)
            return super().schedule(view)

    def heard_from_others(cls):
        cells, _ = stepped(cls, {"backhaul.loss": 0.5})
        return [[seen for seen in cell.seen if seen[1].sender != 0] for cell in cells]

    assert heard_from_others(Chatty) == heard_from_others(Caller)


def test_messages_are_passed_on_in_downlink_slots_too():
    class Echo(Caller):
        def schedule(self, view):
            self.cell = view.cell
            if view.cell == 0 and view.uplink_index == 0:
                self.send(None, to=1)
            return -1, 0.0

        def receive(self, message):
            self.seen.append(message.arrival_slot)
            self.send(None, to=message.sender)

    cells, _ = stepped(Echo, {"backhaul.delay_ms": 3, "mac.tdd_pattern": "DDDSU", "slots": 20})
    assert (cells[1].seen, cells[0].seen) == ([7, 13, 19], [10, 16])


@pytest.mark.parametrize("passes_on", [False, True], ids=["by itself", "at once"])
def test_news_of_an_outcome_takes_the_grant_delay_and_then_the_backhaul(passes_on):
    class Reporter(Caller):
        def send(self, payload, to=None):
            pass

        def observe(self, outcome):
            CellScheduler.send(self, outcome.slot.index)

    sim = Simulation(SMALL | {"backhaul.delay_ms": 5, "mac.grant_delay_slots": 3}, central=False)
    scheduler = netsim.make_scheduler(Reporter)
    while not sim.done:
        outcome = sim.step(scheduler.schedule(sim.slot))
        if passes_on:
            scheduler.observe(outcome)
    assert {index - message.payload for index, message in scheduler.cells[0].seen} == {3 + 5}


def test_a_cell_that_is_off_neither_decides_nor_sends_nor_receives():
    events = [{"time_s": t, "cell": 2, "action": a} for t, a in ((0.01, "off"), (0.02, "on"))]
    cells, sim = stepped(Caller, {"events": events, "backhaul.delay_ms": 4})
    on = [*range(10), *range(20, 40)]
    assert cells[2].asked == on
    assert sorted({message.arrival_slot for _, message in cells[2].seen}) == on[4:]
    assert [message.payload for _, message in cells[0].seen if message.sender == 2] == on[:-4]
    assert sim.summary["messages"] == 6 * (7 * 40 - 10)


def test_each_receiver_gets_the_payload_as_it_was_when_it_was_sent():
    class Scribbler(Caller):
        def schedule(self, view):
            self.send(payload := {"numbers": [np.ones(2)]})
            payload["numbers"][0][:] = 7
            return -1, 0.0

        def receive(self, message):
            self.seen.append(message.payload["numbers"][0].sum())
            message.payload["numbers"].pop()[:] = 9

    assert {total for cell in stepped(Scribbler, {})[0] for total in cell.seen} == {2}


@dataclass
class Note:
    text: str
    levels: np.ndarray


@pytest.mark.parametrize(
    ("payload", "size"),
    [
        (None, 0),
        (deque([HTTPStatus.OK] * 2), 16),
        ((1, 2.0, True), 17),
        ({"ab": np.zeros((2, 3), np.float32)}, 2 + 24),
        ([np.int16(1), b"xyz", "\u00e9"], 2 + 3 + 2),
        (Note("hi", np.zeros(4)), 2 + 32),
        (netsim.Message(1, np.array([[1], "x"], object), 2, 3), 3 * 8 + 8 + 1),
    ],
)
def test_a_payload_counts_its_data_alone(payload, size):
    assert size_bytes(payload) == size
    assert repr(copied(payload)) == repr(payload)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda s: s.send(1, to=99), r"sent a message to cell 99, which is no neighbour"),
        (lambda s: s.send(1, to=[0, 3]), r"sent a message to cell 3, which is no neighbour"),
        (lambda s: s.send(1, to="all"), r"sent a message to 'all'"),
        (lambda s: s.send(threading.Lock()), "sent a payload that cannot be copied"),
        (lambda s: s.send([lambda: s]), "sent a payload that cannot be copied"),
        (lambda s: None, "returned None; return user, power_w"),
        (lambda s: ([-1, -1], [0, 0]), r"gave user in the shape \(2,\)"),
        (lambda s: (None, 0), "gave user = .*None.*, which is no number"),
    ],
)
def test_a_fault_names_its_cell_and_slot(run, act, message):
    class Faulty(CellScheduler):
        def schedule(self, view):
            return act(self) if (view.cell, view.index) == (3, 12) else (-1, 0)

    with pytest.raises(
        SchedulerError, match=f'^Scheduler "Faulty", drop 0, slot 12: cell 3 {message}'
    ):
        run({"schedulers": [Faulty]})
    with pytest.raises(SchedulerError, match=f"^Drop 0, slot 12: cell 3 {message}"):
        stepped(Faulty, {})


def test_an_exception_in_a_cell_says_which(run):
    class Broken(Caller):
        def receive(self, message):
            return 1 / (message.sender - 4)

    with pytest.raises(SchedulerError, match=r"(?s)slot 1: it raised ZeroDiv.*of cell 0"):
        run({"schedulers": [Broken]})


def test_a_copy_keeps_the_messages_on_their_way():
    settings = SMALL | {"backhaul": {"delay_ms": 3, "jitter_ms": 6, "loss": 0.1}}
    whole, _ = stepped(Caller, settings)
    sim, scheduler = Simulation(settings, central=False), netsim.make_scheduler(Caller)
    while not sim.done:
        sim.step(scheduler.schedule(sim.slot))
        sim, scheduler = copy.deepcopy(sim), pickle.loads(pickle.dumps(scheduler))
    assert [cell.seen for cell in scheduler.cells] == [cell.seen for cell in whole]
    assert sim.summary["messages"] == 40 * 42


def test_messages_of_the_warm_up_do_not_count(run):
    summary = run({"schedulers": [Caller], "warmup_slots": 20}).summary
    assert (summary["messages"][0], summary["backhaul_kbps"][0]) == (30 * 42, 42 * 64)


def test_a_central_scheduler_waits_as_for_a_grant_delay_of_the_round_trip(run, quiet):
    settings = EVERYTHING | {"slots": 80, "mac.grant_delay_slots": 1}
    late = run(settings | {"backhaul.delay_ms": 2.2})
    same = run(settings | {"mac.grant_delay_slots": 1 + 5})
    for table in "slots", "packets", "users":
        pd.testing.assert_frame_equal(late.table(table), same.table(table), check_exact=True)
    assert late.summary["backhaul_wait_ms"][0] == 5


def test_local_schedulers_pay_nothing_and_the_verdict_says_who_did(run, quiet):
    policy = Policy(lambda observation: 1, CellsEnv({}), "cells")
    local = ["proportional_fair", "round_robin", "reuse", policy]
    late = run(EVERYTHING | {"schedulers": local, "backhaul.delay_ms": 5})
    assert_same_tables(late.folder, run(EVERYTHING | {"schedulers": local}).folder)

    seen, whole = [], Policy(lambda observation: np.ones(7, int), UplinkEnv({}), "whole")
    mixed = run({"schedulers": [recorder(seen), whole, "reuse"], "backhaul.delay_ms": 5})
    assert seen[0].slot.age_slots == 10
    assert "(Recorder, whole) waited 10 ms for the backhaul's round trip; the others (reuse)" in (
        verdict(mixed)
    )


def test_a_loop_chooses_whether_it_waits_and_is_told_if_it_has_not():
    late = {"backhaul.delay_ms": 2}
    ages = [Simulation(late, central=central).slot.age_slots for central in (True, False)]
    assert ages == [env(late).sim.slot.age_slots for env in (UplinkEnv, CellsEnv)] == [4, 0]
    with pytest.warns(NetsimWarning, match="waits 4 slots for the backhaul"):
        slot = Simulation(late).slot
    with pytest.warns(NetsimWarning, match="Pass central=False"):
        netsim.make_scheduler(Caller).schedule(slot)


def test_messages_that_no_one_reads_and_a_loss_that_no_one_suffers_are_pointed_out(run):
    with pytest.warns(NetsimWarning, match="Deaf sends messages, but has no method receive"):
        results = run({"schedulers": [type("Deaf", (Caller,), {"receive": CellScheduler.receive})]})
    assert "Deaf sent 2.69 Mbps of messages" in verdict(results)  # 42 x 64 bits a millisecond
    with pytest.warns(NetsimWarning, match="backhaul.loss has no effect"):
        run({"schedulers": ["sefp", "reuse"], "backhaul.loss": 0.5})
