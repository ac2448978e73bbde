import gc
import weakref
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim import make_scheduler
from netsim.campaign import checkpoint
from netsim.deployment.drop import make_drop
from netsim.engine.logs import Logs
from netsim.engine.scheduling import ScheduledDrop
from tests.support import EVERYTHING, PAPER, deployment, fixed_link, recorder


@pytest.mark.parametrize("name", PAPER)
def test_a_proportional_fair_run_follows_a_plain_numpy_loop(run, name):
    drop, scheduler = make_drop(deployment({}), 0), netsim.make_scheduler(name, compiled=False)
    gain, max_power_w, noise_w = drop.static_channel[0].gain, 10**-0.7, 10**-12.9
    average, total, weighted = np.full(84, 1e-3), np.zeros(84), 0
    for _ in range(25):  # The loop amplifies rounding, WMMSE's most, so longer runs part ways.
        slot = netsim.Slot.from_arrays(
            gain, drop.serving_cell, 1 / average, max_power_w, noise_w, drop.mean_gain
        )
        chosen = scheduler.schedule(slot)
        received_w = gain[:, chosen.user] * chosen.power_w
        wanted_w = received_w.diagonal()
        sinr = wanted_w / (received_w.sum(axis=1) - wanted_w + noise_w)
        rate = np.bincount(chosen.user + 1, 10 * np.log2(1 + sinr), 85)[1:]
        weighted += rate @ slot.weight
        average, total = 0.99 * average + 0.01 * rate, total + rate
    results, mbps = run({"schedulers": [name], "slots": 25}), total / 25
    np.testing.assert_allclose(results.users["throughput_mbps"], mbps, atol=1e-6)
    expected = {
        "pf_utility": np.log(np.maximum(mbps, 1e-12)).sum(),
        "sum_rate_mbps": mbps.sum(),
        "weighted_sum_rate": weighted / 25,
        "jain_index": mbps.sum() ** 2 / (84 * (mbps**2).sum()),
        "p5_rate_mbps": np.percentile(mbps, 5),
        "starved_users": (mbps <= 1e-12).sum(),
    }
    assert results.summary.iloc[0][list(expected)].to_dict() == pytest.approx(
        expected, rel=1e-6, abs=1e-9
    )


def test_the_slot_log_is_consistent_and_finite_with_starved_users(run):
    results = run({"schedulers": ["wmmse"], "slots": 400, "drops": 8, "users.max_power_dbm": 10})
    log, users = results.slots(), results.users.set_index(["drop", "user"])
    assert results.summary["starved_users"].sum() > 0
    for table in log, users, results.summary:
        assert np.isfinite(table.select_dtypes("number")).all(axis=None)
    np.testing.assert_allclose(
        log["rate_mbps"], 10 * np.log2(1 + 10 ** (log["sinr_db"] / 10)), atol=1e-9
    )
    by_user = (
        log.groupby(["drop", "user"])["served_bits"]
        .agg(["sum", "size"])
        .reindex(users.index, fill_value=0)
    )
    np.testing.assert_allclose(by_user["sum"] / 4e5, users["throughput_mbps"])
    np.testing.assert_array_equal(by_user["size"], users["scheduled_slots"])


@pytest.mark.parametrize("settings", [{}, EVERYTHING])
def test_one_seed_gives_identical_files_and_another_does_not(run, settings):
    def contents(seed):
        folder = run(settings | {"seed": seed, "drops": 2}).folder
        return {
            path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*.parquet")
        }

    assert contents(1) == contents(1) != contents(2)


def test_a_schedulers_results_do_not_depend_on_its_company(run):
    settings = EVERYTHING | {"weights.kind": "random", "drops": 2}
    alone, together = run(settings | {"schedulers": ["fp"]}), run(settings | {"schedulers": PAPER})
    for table in "slots", "users", "summary", "packets", "events":
        pd.testing.assert_frame_equal(
            alone.table(table), together.table(table, scheduler="fp"), check_exact=True
        )


def test_every_scheduler_and_sweep_point_sees_the_same_arrivals_fading_and_movement(run):
    worlds = []
    for name, power_dbm in ("sefp", 23), ("round_robin", 10):
        outcomes = []
        users = run(
            EVERYTHING
            | {"schedulers": [recorder(outcomes, name)], "users.max_power_dbm": power_dbm}
        ).users
        arrived = users["arrived_bits"][users["traffic_class"] != "full_buffer"]
        worlds.append(
            [
                [o.slot.gain for o in outcomes],
                [o.slot.serving_cell for o in outcomes],
                users[["x_m", "y_m"]],
                arrived,
            ]
        )
    for first, second in zip(*worlds, strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("name", ["sefp", "round_robin", "proportional_fair", "reuse"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"channel.fading": "iid"},
        EVERYTHING,
        EVERYTHING | {"channel": {"fading": "static", "csi_delay_slots": 2}},
    ],
)
def test_a_checkpoint_after_every_slot_changes_nothing(settings, name):
    world, tables = deployment(settings), []
    for strides in [100], [1] * 100:
        logs = Logs(world)
        drop = ScheduledDrop(make_drop(world, 0), make_scheduler(name), logs)
        for slots in strides:
            drop.run(slots)
            drop = checkpoint.restore(checkpoint.save(drop), make_drop(world, 0), logs)
        drop.close("any")
        tables.append(logs.drain()[0])
    np.testing.assert_equal(*tables)


def test_finished_logs_and_engines_are_freed_without_the_garbage_collector():
    world = deployment(EVERYTHING)
    logs = Logs(world)
    drop = ScheduledDrop(make_drop(world, 0), make_scheduler("fp"), logs)
    drop.run(1)
    gc.disable()
    try:
        drop.run(10)
        checkpoint.save(drop)
        references = weakref.ref(logs), weakref.ref(drop.engine)
        del logs, drop
        assert [reference() for reference in references] == [None, None]
    finally:
        gc.enable()


def weights_seen(run, settings):
    outcomes = []
    run({"schedulers": [recorder(outcomes)], **settings})
    return outcomes


def test_random_weights_are_redrawn_and_sum_to_twelve_in_each_cell(run):
    slots = [outcome.slot for outcome in weights_seen(run, {"weights.kind": "random"})]
    for slot in slots:
        np.testing.assert_allclose(np.bincount(slot.serving_cell, slot.weight), 12)
    assert len({slot.weight[0] for slot in slots}) == 50


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"weights.kind": "equal"}, lambda slot: 1),
        ({"weights.alpha": 2, "traffic.priority": 3}, lambda slot: 3 / slot.average_rate_mbps**2),
        (
            {"weights.kind": "max_weight", "traffic": {"kind": "poisson", "priority": 2}},
            lambda slot: 2 * slot.backlog_bits,
        ),
    ],
)
def test_weights_follow_their_kind(run, settings, expected):
    for outcome in weights_seen(run, settings):
        np.testing.assert_allclose(outcome.slot.weight, expected(outcome.slot))


def test_a_cumulative_average_is_the_plain_mean(run):
    slot = weights_seen(run, fixed_link(3) | {"weights.average": "cumulative"})[-1].slot
    assert slot.average_rate_mbps[0] == pytest.approx((0.001 + 49 * 20) / 50)


def test_a_user_long_silent_has_a_finite_weight_and_stated_averaging_periods(run):
    # Its average falls by 1% a slot, and so would underflow to 0 after 75,000.
    results = run(fixed_link(3) | {"traffic.start_s": 100, "slots": 100_100})
    user, log = results.users.iloc[0], results.slots()
    assert (log["slot"][0], log["weight"][0]) == (100_000, pytest.approx(1e9))
    assert (user["duration_s"], user["active_s"]) == pytest.approx((100.1, 0.1))
    assert (user["throughput_mbps"], user["active_throughput_mbps"]) == pytest.approx(
        (20 * 0.1 / 100.1, 20)
    )


def test_a_thinned_or_absent_slot_log_leaves_the_other_tables_exact(run):
    whole, thin, off = (run({"log": log}) for log in ({}, {"every_slots": 7}, {"slots": False}))
    pd.testing.assert_frame_equal(thin.slots(), whole.slots(slot=range(0, 50, 7)))
    assert pd.read_parquet(off.folder / "slots").empty
    for other in thin, off:
        pd.testing.assert_frame_equal(other.users, whole.users, check_exact=True)
        pd.testing.assert_frame_equal(other.summary, whole.summary, check_exact=True)
