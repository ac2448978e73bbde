"""The MAC's rules, one by one. A delay of 0 is nothing special among them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from tests.support import assert_same_tables, fixed_link, recorder, write

pytestmark = pytest.mark.usefixtures("quiet")
FOLDERS = itertools.count()


@st.composite
def scenarios(draw):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    queued = {"kind": one_of("poisson", "on_off"), "rate_mbps": one_of(1, 10), "packet_bytes": 900}
    queued |= one_of({}, {"deadline_ms": 4}, {"buffer_bytes": 4000})
    return {
        "seed": draw(st.integers(0, 1000)),
        "slots": 40,
        "schedulers": ["sefp", one_of("proportional_fair", "sefp_backlog", "interference_pricing")],
        "layout": {"rings": 0, "sectors": 3, "wrap_around": False, "site_distance_m": 500},
        "users.per_cell": 3,
        "layout.antennas": one_of(1, 1, 2),
        "users.power_limit": one_of("per_subband", "total"),
        "radio": {"link": one_of("mcs", "shannon"), "subbands": one_of(1, 3)},
        "mcs.block": one_of("subband", "user"),
        "channel": {"fading": "doppler", "speed_kmh": 60, "csi_delay_slots": one_of(0, 3)},
        "traffic": one_of([queued], [queued, {"kind": "full_buffer", "share": 0.2}]),
        "log": {"packets": True, "problems": True},
    }


@settings(max_examples=20)
@given(scenarios())
def test_vanishing_delays_give_the_tables_of_none(scenario):
    vanishing = {"mac.processing_ms": 1e-30, "backhaul.delay_ms": 1e-30}
    if "interference_pricing" in scenario["schedulers"]:
        scenario |= {"layout.antennas": 1}
    first, second = (
        netsim.run({}, f"out{next(FOLDERS)}", scenario | delays, jobs=1).folder
        for delays in ({}, vanishing)
    )
    assert_same_tables(first, second)


class FadesInOneSlot(netsim.Fading):
    """All gains are 1, but for the first subband in slot 5."""

    def __init__(self, amplitude: float):
        self.amplitude = amplitude

    def amplitudes(self, links):
        amplitude = np.ones(links.shape, complex)
        amplitude[0] = self.amplitude if links.index == 5 else 1
        return amplitude


@pytest.mark.parametrize("link", ["shannon", "mcs"])
def test_a_subbands_outcome_is_not_known_while_its_slot_is_decided(link):
    def seen(amplitude):
        fading = {"fading": FadesInOneSlot, "fading_options": {"amplitude": amplitude}}
        sim = netsim.Simulation(
            fixed_link(100)
            | {
                "slots": 7,
                "radio.link": link,
                "radio.subbands": 3,
                "channel": fading | {"csi_delay_slots": 2},
                "mcs.max_retransmissions": 0,
                "traffic": {"kind": "periodic", "period_ms": 1, "packet_bytes": 9000},
            }
        )
        while not sim.done:
            told, slot = [outcome.sinr.tolist() for outcome in sim.take_feedback()], sim.slot
            known = slot.backlog_bits, slot.head_of_line_delay_ms, slot.link.offset_db, slot.weight
            yield slot.index, np.array(known).tolist(), told
            sim.step(slot.full_power([0]))

    for one, other in zip(seen(1), seen(0.01), strict=True):
        assert (one == other) == (one[0] <= 5)


def test_later_subbands_see_the_backlog_less_the_room_of_the_earlier_grants(run):
    """At an SNR of 15, each of four subbands of 2.5 MHz has room for 10,000 bits."""
    write("one.csv", "time_ms,bytes\n0,3200\n")
    traffic, seen = {"kind": "trace", "file": "one.csv", "random_offset": False}, []
    band = {"radio.subbands": 4, "schedulers": [recorder(seen)], "slots": 1}
    run(fixed_link(15) | band | {"traffic": traffic})
    backlogs = [outcome.slot.backlog_bits[0] for outcome in seen]
    assert backlogs == pytest.approx([25_600, 15_600, 5_600, 0], abs=2)


@pytest.mark.parametrize("grant_delay", [0, 2])
@pytest.mark.parametrize("deadline_ms", [5.5, 100])
def test_an_expired_block_is_not_due(grant_delay, deadline_ms):
    """The block fails, since its MCS is far too high, and is due six slots later."""
    mac = {"grant_delay_slots": grant_delay, "harq_round_trip_slots": 6}
    traffic = {"kind": "application", "deadline_ms": deadline_ms}
    sim = netsim.Simulation(fixed_link(10) | {"radio.link": "mcs", "mac": mac, "traffic": traffic})
    sim.send(0, 100)
    for _ in range(grant_delay + 6):
        sim.step(netsim.Allocation([0], sim.slot.max_power_w, mcs=[28]))
    due_bits = 800 * (deadline_ms == 100)
    assert (sim.slot.retransmission_bits[0], sim.slot.backlog_bits[0]) == (due_bits, due_bits)


def test_a_block_whose_packet_went_with_a_lost_one_is_due_until_the_cell_knows():
    """A packet's two blocks go out in slots 3 and 4, and the first is lost for good in slot 7."""
    mac, mcs = {"grant_delay_slots": 3}, {"max_retransmissions": 1, "index": 20}
    link = {"radio.link": "mcs", "mac": mac, "mcs": mcs, "traffic.kind": "application"}
    weak = {"fading": Collapses, "csi_delay_slots": 50}
    sim, due = netsim.Simulation(fixed_link(1000) | link | {"channel": weak}), []
    sim.send(0, 6000)
    for index in range(14):
        due += [index] * bool(sim.slot.retransmission_bits[0])
        sim.step(sim.slot.full_power([0 if index <= 7 else -1]))
    assert due == [7, 8, 9, 10]


class Collapses(netsim.Fading):
    def amplitudes(self, links):
        return np.full(links.shape, 1 if links.index == 0 else 0.01, complex)


def test_a_report_tells_the_age_of_the_oldest_packet_that_is_left():
    """5,000 bytes go in each slot, so the block of slot 2 finishes the first packet."""
    mac = {"request_period_slots": 1}
    sim = netsim.Simulation(fixed_link(15) | {"mac": mac, "traffic.kind": "application"})
    ages_ms = []
    for index in range(5):
        if index < 2:
            sim.send(0, 9000)
        ages_ms.append(sim.slot.head_of_line_delay_ms[0])
        sim.step(sim.slot.full_power([0]))
    assert ages_ms == [0, 1, 2, 3 - 1, 4 - 1]


@pytest.mark.parametrize("named", [(3, 9, 5), (9, 5, 3), (-1, 3, 9)])
def test_the_lowest_mcs_that_is_named_holds_for_a_whole_block(named):
    sim = netsim.Simulation(
        fixed_link(1000) | {"radio.link": "mcs", "radio.subbands": 3, "mcs.block": "user"}
    )
    outcomes = sim.step_band([netsim.Allocation([0], [0.03], mcs=[mcs]) for mcs in named])
    qpsk_251_mbps = 2 * 251 / 1024 * 10 / 3
    assert [o.rate_mbps[0] for o in outcomes] == pytest.approx([qpsk_251_mbps] * 3)


def test_a_user_has_no_weight_on_the_subbands_beyond_its_retransmission():
    """Its block failed on two of four subbands, and it may send nothing beside that."""
    blocks = {"radio.link": "mcs", "radio.subbands": 4, "mcs.block": "user"}
    sim, has_weight = netsim.Simulation(fixed_link(10) | blocks), []
    for user in 0, 0, -1, -1:
        sim.step(netsim.Allocation([user], sim.slot.max_power_w * (user >= 0), mcs=[28]))
    for _ in range(4):
        has_weight.append(sim.slot.weight[0] > 0)
        sim.step(sim.slot.full_power([0]))
    assert has_weight == [True, True, False, False]
