"""No scheduler is captured by a user whom it cannot serve."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim.tools.installed import built_in

ZERO_DB = 10 ** (-16.9 - 3) * 1e7 / 10**-0.7  # the gain at which the whole band has 0 dB of SNR
TOP_MBPS = 10 * 6 * 948 / 1024
MCS = {"radio.link": "mcs"}


def matrix(snr_db):
    gain = ZERO_DB * 10 ** (np.array(snr_db, float) / 10)
    return {
        "layout": {"kind": "gains", "file": gain, "axes": ["cell", "user"], "unit": "linear_gain"}
    }


class Neediest(netsim.Scheduler):
    """Serves whoever has had least, whatever the weights."""

    def schedule(self, slot):
        return slot.full_power(slot.best_user(-slot.average_rate_mbps))


def test_a_user_drowned_by_the_next_cell_leaves_its_own_cell_to_the_others(run, quiet):
    results = run(
        matrix([[30, -5, 10], [-30, -30, 15]])
        | {"slots": 2000, "schedulers": ["proportional_fair", "round_robin", Neediest]}
        | {"sweep.radio.link": ["shannon", "mcs"]}
    )
    shannon, mcs = results.users.query("user == 0")["throughput_mbps"].to_numpy().reshape(2, 3)
    assert (mcs > shannon).all()  # On Shannon links it shares the cell.
    cancelled = results.users.query("point == 1 and scheduler == 'round_robin'")["cancelled_grants"]
    # Eight grants in a row, pauses of 1 to 32 slots, and then one grant after each 40.
    assert cancelled.tolist() == [0, pytest.approx(8 + 6 + 1920 / 41, abs=1.5), 0]


@pytest.mark.parametrize("weak_db", [-12, -11])
def test_a_user_whose_best_beam_is_too_weak_costs_the_others_nothing(run, weak_db):
    def rates(weak_db):
        snr_db = np.array([[20, weak_db, 5], [-20, -40, 20]])
        channel = np.sqrt(ZERO_DB * 10 ** (snr_db / 10))[..., None, None] * np.eye(2, dtype=complex)
        axes = ["cell", "user", "cell_antenna", "user_antenna"]
        layout = {"kind": "gains", "file": channel, "axes": axes, "unit": "complex_amplitude"}
        return run(MCS | {"layout": layout, "slots": 300}).users["throughput_mbps"].tolist()

    assert rates(weak_db) == pytest.approx(rates(-14), rel=1e-3)


@pytest.mark.parametrize("name", ["sefp", "fp", "sefp_plus", "sefp_backlog", "round_robin"])
def test_a_budget_is_not_spread_so_thin_that_nothing_is_sent(run, name):
    band = {"radio.subbands": 8, "users.power_limit": "total", "slots": 600, "warmup_slots": 300}
    strong, weak = run(matrix([[20, -16]]) | MCS | band | {"schedulers": [name]}).users[
        "throughput_mbps"
    ]
    assert strong > 0.75 * TOP_MBPS
    # On one subband it has -7 dB, and the lowest MCS takes two attempts.
    assert weak > 0.95 * 1.25 * 2 * 120 / 1024 / 2


def test_a_user_whose_blocks_all_fail_under_a_fixed_mcs_does_not_hold_the_cell(run):
    # Four attempts at -4.1 dB add up to just above MCS 10's Shannon limit, and far below its curve.
    fixed = {"mcs.index": 10, "schedulers": [Neediest], "slots": 2000}
    users = run(matrix([[30, -4.1]]) | MCS | fixed).users
    assert users["cancelled_grants"].sum() == 0
    assert users["throughput_mbps"][0] > 0.8 * 10 * 4 * 340 / 1024


def test_a_user_with_no_one_to_give_way_to_never_pauses(run):
    log = run(matrix([[-4.1]]) | MCS | {"mcs.index": 10, "slots": 200}).slots()
    assert (len(log), log["decoded"].sum() < 5) == (200, True)


def test_a_user_who_is_heard_again_is_served_again_within_its_longest_pause(run, quiet):
    # Cell 1's user drowns user 1 until its traffic stops, after 1,000 slots.
    gain = matrix([[30, -5, 10], [-30, -30, 15]])
    sim, scheduler, served = netsim.Simulation(gain | MCS | {"slots": 1100}), Neediest(), []
    while not sim.done:
        allocation = scheduler.schedule(slot := sim.slot)
        allocation.power_w[1] *= slot.index < 1000
        outcome = sim.step(allocation)
        served += [slot.index] * bool(outcome.user[0] == 1 and outcome.served_bits[0])
    assert 1000 <= served[0] <= 1000 + 2 * 20 + 2


def test_many_cancelled_grants_are_counted_and_warned_of(run):
    class Whisper(netsim.Scheduler):
        def schedule(self, slot):
            loud = slot.full_power(slot.best_user(slot.weight))
            return netsim.Allocation(loud.user, loud.power_w * 1e-12)

    with pytest.warns(netsim.NetsimWarning, match='"Whisper" had over 10% of its grants cancel'):
        summary = run(MCS | {"schedulers": [Whisper], "slots": 20}).summary
    assert (summary["cancelled_grants"][0], summary["cancelled_percent"][0]) == (7 * 20, 100)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*(n for n in built_in() if n != "optimal"), Neediest])
@settings(max_examples=8)
@given(
    weak_db=st.lists(st.floats(-25, 0), min_size=2, max_size=2),
    antennas=st.sampled_from([(1, 1), (2, 1), (2, 2)]),
    band=st.sampled_from([(1, "per_subband"), (3, "per_subband"), (4, "total")]),
    mcs=st.sampled_from([{}, {"mcs.max_retransmissions": 0}, {"mcs.table": "qam64_low_se"}]),
    seed=st.integers(0, 1000),
)
def test_no_cell_with_a_well_heard_user_goes_dark(name, weak_db, antennas, band, mcs, seed, quiet):
    snr_db = [[30, weak_db[0], 10, -10], [8, -10, 25, weak_db[1]]]
    sim = netsim.Simulation(
        matrix(snr_db) | MCS | mcs | {"slots": 400, "warmup_slots": 200, "seed": seed},
        {
            "layout.antennas": antennas[0],
            "users.antennas": antennas[1],
            "users.serving_cell": [0, 0, 1, 1],
            "radio.subbands": band[0],
            "users.power_limit": band[1],
            "channel.fading": "static",
            "weights.window_slots": 20,  # so that a weight runs away within the warm-up
        },
    )
    scheduler = netsim.make_scheduler(name)
    while not sim.done:
        sim.step_band(scheduler.schedule_band(sim.band))
    # Even a scheduler that levels the rates gives the strong users what a weak one can carry.
    assert sim.users["throughput_mbps"][[0, 2]].min() > (0.05 if name is Neediest else 1)


def test_no_cell_of_thirty_hexagonal_drops_is_idle_for_half_its_slots(run, quiet):
    many = {"schedulers": ["proportional_fair"], "slots": 2000, "drops": 30, "log.slots": False}
    assert run(MCS | many).cells["load"].min() > 0.5
