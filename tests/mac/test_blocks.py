"""One block for each user, the MCS by measured interference, and a scheduler's own MCS."""

import numpy as np
import pytest

import netsim
from netsim import Allocation, RunError, SchedulerError, Simulation
from netsim.radio.mcs_tables import modulation_orders
from tests.radio import qam
from tests.support import EVERYTHING, assert_same_tables, fixed_link

pytestmark = pytest.mark.usefixtures("quiet")
MCS = {"radio.link": "mcs", "channel.fading": "iid"}
USER_BLOCKS = MCS | {"radio.subbands": 5, "mcs.block": "user"}


@pytest.mark.parametrize("timing", [{}, {"mac.grant_delay_slots": 2}])
def test_with_one_subband_both_kinds_of_block_are_the_same(run, timing):
    base = EVERYTHING | timing | {"radio.subbands": 1, "slots": 100}
    assert_same_tables(run(base).folder, run(base | {"mcs.block": "user"}).folder)


def test_a_block_has_one_mcs_which_follows_the_effective_sinr_over_its_subbands(run):
    settings = USER_BLOCKS | {"mcs.olla_step_db": 0, "users.per_cell": 2, "slots": 60}
    rows, table = run(settings).slots(), Simulation(settings).slot.link.table
    blocks = rows.groupby(["slot", "user"])
    assert set(blocks.size()) == {1, 2, 3, 4, 5}
    assert (blocks[["mcs", "attempt", "decoded", "effective_sinr_db"]].nunique() == 1).all(
        axis=None
    )
    orders = modulation_orders("qam64")
    for _, block in list(blocks)[::20]:
        first, sinr = block.iloc[0], 10 ** (block["sinr_db"] / 10)
        by_order = {m: 10 * np.log10(qam.effective_sinr(sinr, m)) for m in (2, 4, 6)}
        sinr_db = np.array([by_order[m] for m in orders])
        assert first["effective_sinr_db"] == pytest.approx(sinr_db[first["mcs"]], abs=0.05)
        if first["attempt"] == 1:
            efficiency = table.efficiency[table.threshold_db <= sinr_db].max(
                initial=table.efficiency[0]
            )
            assert first["rate_mbps"] == pytest.approx(2 * efficiency)
            size_bits = efficiency * 2000 * len(block) * first["decoded"]
            assert block["served_bits"].sum() == pytest.approx(size_bits, abs=1)


class Shrinking(netsim.Scheduler):
    """It gives a new block four subbands, and a retransmission only some."""

    def __init__(self, again: int):
        self.again = again

    def schedule_band(self, slots):
        held = self.again if slots[0].retransmission_bits[0] else 4
        return [slot.full_power([0 if slot.subband < held else -1]) for slot in slots]


@pytest.mark.parametrize(("again", "attempts"), [(4, 3), (2, 5), (1, 9)])
def test_retransmissions_add_effective_sinrs_for_the_share_that_they_repeat(run, again, attempts):
    sinr, combined, needed = 0.5, 0.5, 1
    while combined < 1.3:
        combined = qam.effective_sinr([combined + sinr] * again + [combined] * (4 - again), 2)
        needed += 1
    assert needed == attempts
    with open("step.csv", "w") as file:  # A block gets through from a SINR of 1.3 on.
        file.write("mcs,sinr_db,bler\n5,-30,1\n5,1.139,1\n5,1.14,0\n")
    mcs = {"file": "step.csv", "index": 5, "block": "user", "max_retransmissions": 20}
    scheduler = {"schedulers": [Shrinking], "scheduler.Shrinking.again": again}
    rows = run(
        fixed_link(sinr) | {"radio.link": "mcs", "radio.subbands": 4, "mcs": mcs} | scheduler
    ).slots()
    assert set(rows.loc[rows["decoded"], "attempt"]) == {attempts}


def test_a_block_over_many_subbands_suffers_less_from_old_knowledge(run):
    base = fixed_link(30) | MCS | {"radio.subbands": 8, "channel.csi_delay_slots": 1, "slots": 600}
    flat, wide = (
        run(base | {"mcs.block": b}).summary["sum_rate_mbps"][0] for b in ("subband", "user")
    )
    assert wide > 1.3 * flat


def test_a_pending_outcome_refuses_to_guess_and_is_complete_after_the_last_subband(run):
    sim, scheduler = Simulation(USER_BLOCKS), netsim.make_scheduler("sefp")
    first = sim.step(scheduler.schedule(sim.slot))
    assert first.sinr.max() > 0
    assert "served_bits" not in repr(first)
    with pytest.raises(RunError, match=r'mcs\.block = "user", served_bits is known only after'):
        _ = first.served_bits
    outcomes = [first, *(sim.step(scheduler.schedule(sim.slot)) for _ in range(4))]
    logged = run(USER_BLOCKS).slots(slot=0).groupby("subband")["served_bits"].sum()
    assert [outcome.served_bits.sum() for outcome in outcomes] == logged.tolist()


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize("delay", [0, 2])
def test_a_measured_mcs_follows_the_last_known_interference(run, antennas, delay):
    timing = {"mac.grant_delay_slots": delay, "layout.antennas": antennas, "log.problems": True}
    results = run(MCS | timing | {"mcs.interference": "measured", "schedulers": ["round_robin"]})
    rows, checked = results.slots().set_index(["slot", "cell"]), 0
    sim, scheduler = (
        Simulation(MCS | timing | {"mcs.interference": "measured"}),
        netsim.make_scheduler("round_robin"),
    )
    for index in range(50):
        slot, allocation = sim.slot, scheduler.schedule(sim.slot)
        for cell, user in enumerate(allocation.user):
            wanted_w = antennas * slot.gain[cell, user] * allocation.power_w[cell]
            sinr = wanted_w / (slot.noise_w + slot.interference_w[cell])
            assert ((index, cell) in rows.index) == (sinr >= slot.link.min_sinr)
            if sinr > 1 and rows.loc[(index, cell), "attempt"] == 1:
                expected_mbps = slot.link.rate_mbps(sinr, user)
                assert rows.loc[(index, cell), "rate_mbps"] == pytest.approx(expected_mbps)
                checked += 1
        sim.step(allocation)
    assert checked > 50


class OwnMcs(netsim.Scheduler):
    """Even cells get MCS 3, and the others what link adaptation says."""

    def schedule(self, slot):
        full = slot.full_power(slot.best_user(slot.weight * slot.snr))
        return Allocation(full.user, full.power_w, mcs=np.where(np.arange(slot.cells) % 2, -1, 3))


@pytest.mark.parametrize(
    "more", [{}, {"layout.antennas": 2}, USER_BLOCKS, {"mac.grant_delay_slots": 1}]
)
def test_a_scheduler_may_choose_the_mcs_and_its_choice_is_stored(run, more):
    results = run(MCS | more | {"schedulers": [OwnMcs], "log.problems": True, "slots": 20})
    rows = results.slots()
    assert set(rows.loc[rows["cell"] % 2 == 0, "mcs"]) == {3}
    assert rows.loc[rows["cell"] % 2 == 1, "mcs"].nunique() > 3
    assert results.dataset("OwnMcs")["mcs"].reshape(-1, 7, more.get("layout.antennas", 1))[
        0, :2, 0
    ].tolist() == [3, -1]
    slot, allocation = next(results.problems("OwnMcs"))
    best = slot.sinr(allocation).reshape(7, -1)[::2, 0].argmax() * 2
    bits = slot.carried_bits(allocation)[allocation.user.reshape(7, -1)[best, 0]]
    assert bits == pytest.approx(2 * 251 / 1024 * slot.bandwidth_mhz * 1e3)  # QPSK, rate 251/1024


def test_the_outer_loop_does_not_wind_up_under_a_schedulers_own_mcs():
    sim = Simulation(fixed_link(100) | {"radio.link": "mcs", "slots": 1000})
    for _ in range(999):
        sim.step(Allocation([0], [0.1], mcs=[0]))
    # From 20 dB, this offset leads link adaptation to the highest MCS, where the loop stops.
    link = sim.slot.link
    assert link.offset_db[0] == pytest.approx(min(20 - link.table.threshold_db.max(), 0), abs=0.1)


@pytest.mark.parametrize(
    ("link", "mcs", "message"),
    [
        ("shannon", [3], 'mcs needs radio.link = "mcs"'),
        ("mcs", [29], r"cell 0 chose MCS 29, which is not in slot.link.table.index \(0 to 28\)"),
        ("mcs", [2.5], "cell 0 chose MCS 2.5"),
        ("mcs", 3, r"mcs has shape \(\)"),
    ],
)
def test_an_mcs_that_cannot_be_used_is_refused_and_changes_nothing(link, mcs, message):
    sim = Simulation(fixed_link(100) | {"radio.link": link, "mac.grant_delay_slots": 1})
    with pytest.raises(SchedulerError, match=message):
        sim.step(Allocation([0], [0.1], mcs=mcs))
    with pytest.raises(SchedulerError, match=message):
        sim.step_band([Allocation([0], [0.1], mcs=mcs)])
    assert sim.slot.index == 0
