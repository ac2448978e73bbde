"""What a slot says of the link is what the engine then does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.contract.link_curve import curve_of, table_along

LIVELY = {
    "radio.link": "mcs",
    "mcs": {"overhead": 0.2, "bler_target": 0.3},
    "channel.fading": "iid",
    "traffic": {"kind": "poisson", "rate_mbps": 3, "deadline_ms": 40},
    "slots": 150,
}


def test_new_blocks_have_the_links_rate_and_retransmissions_the_bits_that_were_due():
    sim, scheduler, repeats = netsim.Simulation(LIVELY), netsim.make_scheduler("round_robin"), 0
    while not sim.done:
        outcome = sim.step(allocation := scheduler.schedule(slot := sim.slot))
        link, user, expected = slot.link, outcome.user, slot.sinr(allocation)
        due_bits = slot.retransmission_bits[user]
        is_new = (due_bits == 0) & (expected > 10 ** (link.table.threshold_db[0] / 10))
        np.testing.assert_allclose(
            link.rate_mbps(expected, user)[is_new], outcome.rate_mbps[is_new]
        )
        repeated = (due_bits > 0) & (outcome.served_bits > 0)
        np.testing.assert_array_equal(outcome.served_bits[repeated], due_bits[repeated])
        repeats += repeated.sum()
    assert repeats > 20
    assert (np.ptp(link.offset_db) > 1, slot.deadline_ms[0]) == (True, 40)


@given(st.sampled_from(["shannon", "qam64", "qam256", "qam64_low_se"]), st.floats(0.01, 44))
def test_the_needed_sinr_is_the_least_that_gives_the_rate(table, rate_mbps):
    settings = {} if table == "shannon" else {"radio.link": "mcs", "mcs.table": table}
    link = netsim.Simulation(settings).slot.link
    sinr = link.needed_sinr(rate_mbps)
    assert link.rate_mbps(sinr * (1 + 1e-9)) >= rate_mbps
    is_lowest = link.table and rate_mbps < 10 * link.table.efficiency[0]
    assert is_lowest or link.rate_mbps(sinr * (1 - 1e-6)) < rate_mbps


def test_a_stored_problem_and_a_saved_slot_give_the_same_decision_again(run):
    results = run(LIVELY | {"schedulers": ["sefp_backlog"], "slots": 30, "log.problems": True})
    for slot, allocation in results.problems("sefp_backlog"):
        slot.save("slot.npz")
        for stored in slot, netsim.Slot.load("slot.npz"):
            again = netsim.make_scheduler("sefp_backlog").schedule(stored)
            np.testing.assert_array_equal(again.power_w, allocation.power_w)
    assert slot.retransmission_bits.any()


def test_a_curve_stored_by_release_0_2_gives_nearly_the_tables_rates():
    link = netsim.Simulation(LIVELY).slot.link
    table = table_along(curve_of(link.table))
    along = type(link)(10, table, link.offset_db, link.retransmission_sinr)
    sinr = np.logspace(0.5, 3, 50)
    assert along.rate_mbps(sinr) == pytest.approx(link.rate_mbps(sinr), rel=0.25)
    assert table.min_sinr == pytest.approx(link.min_sinr)
