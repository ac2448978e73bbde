import networkx as nx
import numpy as np
import pytest

import netsim
from netsim import NetsimWarning
from netsim.deployment.drop import make_drop
from netsim.network.attachment import Attachment
from netsim.network.mobility import WALKS
from netsim.radio.shadowing import Blockage, MovingShadowing
from netsim.scenario.sections import Handover
from tests.support import deployment, recorder

DRIVING = {
    "mobility": {"kind": "random_direction", "speed_kmh": 120},
    "slot_ms": 10,
    "slots": 2000,
    "log.slots": False,
}


@pytest.mark.parametrize("wrap", [True, False])
@pytest.mark.parametrize("kind", WALKS)
def test_users_move_at_their_speed_and_stay_in_the_network(kind, wrap):
    world = deployment({"mobility": {"kind": kind, "speed_kmh": 36}, "layout.wrap_around": wrap})
    geometry = world.layout.geometry
    walk = WALKS[kind](
        world.scenario.mobility, geometry, make_drop(world, 0).xy, np.random.default_rng(0)
    )
    steps_m, jumps = [], 0
    for _ in range(300):
        before = walk.xy
        reported_m = walk.move(1.0, 0)
        np.testing.assert_allclose(
            np.diag(np.hypot(*geometry.offsets(walk.xy, before))), reported_m, atol=1e-6
        )
        steps_m.append(reported_m)
        jumps += (np.hypot(*(walk.xy - before).T) > 1000).sum()
    assert (np.median(steps_m), np.max(steps_m)) == (10, 10)
    assert np.mean(steps_m) > 9.7
    assert (jumps > 0) == wrap
    assert np.hypot(*walk.xy.T).max() < 1300


def test_shadowing_decorrelates_exponentially_along_the_track():
    world = deployment({"mobility.kind": "random_direction", "users.count": 3000})
    drop = make_drop(world, 0)
    moving = MovingShadowing(drop.propagation, drop.shadowing, drop.streams)
    for _ in range(10):
        now = moving.move(drop.xy, np.full(3000, 5.0), 0)
    assert np.mean(now.level * drop.shadowing.level) == pytest.approx(np.exp(-1), abs=0.03)
    assert now.level.std() == pytest.approx(1, abs=0.02)


def test_line_of_sight_depends_on_the_distance_travelled_and_not_on_the_update_period():
    start, tracks = np.random.default_rng(0).standard_normal((500, 8)), []
    for steps in 1280, 320, 80:
        blockage = Blockage(start, 50.0, np.arange(500) * 7919)
        tracks.append(np.array([blockage.after(np.full(500, 100 / steps)) for _ in range(steps)]))
    fine, middle, coarse = tracks
    np.testing.assert_allclose(fine[15::16], coarse, atol=1e-9)
    flips = [np.diff(track < 0, axis=0).sum() / start.size for track in (fine, middle, coarse)]
    assert flips == pytest.approx(
        [1, 1, 1], abs=0.05
    )  # two new values, each of the other sign in half
    np.testing.assert_allclose(coarse.std(axis=(1, 2)), 1, atol=0.04)
    assert np.mean(coarse[:40] * coarse[40:]) == pytest.approx(1 / np.pi, abs=0.03)


@pytest.mark.parametrize(("candidates", "expected"), [("neighbours", (60, 1)), ("all", (20, 2))])
def test_a_handover_needs_a_candidate_that_keeps_its_lead_for_the_time_to_trigger(
    candidates, expected
):
    config = Handover(hysteresis_db=3, time_to_trigger_ms=20, candidates=candidates)
    attachment = Attachment(np.array([0]), nx.path_graph(3), config, 1.0)
    for slot, lead in enumerate([1.9, 2.1, 2.1, 1.9, 2.1, 2.1, 2.1]):
        attachment.hand_over(10 * slot, np.array([[1], [lead], [100]]))
    assert [(event.slot, event.cell) for event in attachment.events] == [expected]


def test_hysteresis_cuts_ping_pongs_and_handovers_can_follow_the_graph(run, quiet):
    settings = DRIVING | {
        "layout.rings": 2,
        "users.per_cell": 3,
        "handover.time_to_trigger_ms": 0,
        "slots": 600,
        "handover.candidates": "neighbours",
    }
    results = run(settings | {"sweep.handover.hysteresis_db": [0, 3, 8]})
    none, some, much = results.summary["ping_pongs"]
    assert none > 1.5 * some > 3 * much
    events, graph = results.table("events"), deployment(settings).layout.graph
    assert all(
        graph.has_edge(a, b) for a, b in zip(events["from_cell"], events["cell"], strict=True)
    )
    assert (
        events.groupby("point")["ping_pong"].agg(["size", "sum"]).to_numpy().tolist()
        == results.summary[["handovers", "ping_pongs"]].to_numpy().tolist()
    )


def test_a_cell_that_is_off_serves_no_one_and_its_users_go_and_return(run):
    events = [
        {"time_s": 0.1, "cell": 3, "action": "off"},
        {"time_s": 0.4, "cell": 3, "action": "on"},
    ]
    outcomes = []
    results = run(
        {
            "events": events,
            "slots": 500,
            "channel.fading": "iid",
            "schedulers": [recorder(outcomes)],
        }
    )
    home, log = outcomes[0].slot.users_of(3), results.slots()
    during = log[log["slot"].between(100, 399)]
    assert 3 not in during["cell"].to_numpy()
    assert set(home) <= set(during["user"])
    assert [len(outcomes[n].slot.users_of(3)) for n in (99, 100, 399, 400)] == [
        len(home),
        0,
        0,
        len(home),
    ]
    assert results.table("events")["kind"].tolist() == [
        "cell_off",
        *["reselection"] * len(home),
        "cell_on",
        *["reselection"] * len(home),
    ]


def test_with_every_cell_off_nothing_is_sent(run):
    events = [
        {"time_s": 0, "cell": 0, "action": "off"},
        {"time_s": 0.03, "cell": 0, "action": "on"},
    ]
    assert run({"layout.rings": 0, "events": events}).slots()["slot"].tolist() == list(
        range(30, 50)
    )


def test_a_user_far_below_a_cell_that_is_no_neighbour_is_pointed_out_or_reselects():
    gain, graph = np.array([[1], [1], [100.0]]), nx.path_graph(3)
    with pytest.warns(NetsimWarning, match="handover.reselect_db"):
        Attachment(np.array([0]), graph, Handover(candidates="neighbours"), 1.0).reselect(0, gain)
    for reselect_db, cell in (19, 2), (21, 0):
        attachment = Attachment(np.array([0]), graph, Handover(reselect_db=reselect_db), 1.0)
        attachment.reselect(0, gain)
        assert attachment.serving_cell[0] == cell


@pytest.mark.parametrize("scheduler", ["sefp", "wmmse", "fixed_interference", "sefp_plus"])
def test_a_scheduler_that_has_seen_handovers_decides_as_a_new_one(scheduler):
    sim, used = netsim.Simulation({}, DRIVING | {"slots": 200}), netsim.make_scheduler(scheduler)
    while not sim.done:
        found, fresh = used.schedule(sim.slot), netsim.make_scheduler(scheduler).schedule(sim.slot)
        np.testing.assert_array_equal([found.user, found.power_w], [fresh.user, fresh.power_w])
        sim.step(found)
    assert sim.summary["handovers"] > 20


def test_a_users_model_is_not_asked_ahead_of_time():
    asked = []

    class Still(netsim.MobilityModel):
        def move(self, users):
            asked.append(users.time_s)
            return users.xy_m

    sim = netsim.Simulation({}, {"mobility.kind": Still, "slots": 1000})
    for _ in range(100):
        sim.step(sim.slot.full_power(sim.slot.best_user(sim.slot.snr)))
    assert asked == [0.04, 0.08]
