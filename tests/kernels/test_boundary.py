"""What reaches the kernels from outside: copies, threads and odd slots."""

import copy
import pickle
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest

import netsim
from netsim.deployment.memory import working_bytes
from netsim.tools.installed import built_in
from tests.support import EVERYTHING, deployment

WITH_MEMORY = ["round_robin", "proportional_fair", "interference_pricing"]


def finish(sim, scheduler):
    while not sim.done:
        sim.step(scheduler.schedule(sim.slot))
    return sim.summary["sum_rate_mbps"]


def random_slot(rng, cells, users):
    gain = rng.exponential(size=(cells, users))
    return netsim.Slot.from_arrays(gain, np.arange(users) % cells, rng.random(users), 1.0, 0.1)


@pytest.mark.parametrize("name", ["sefp", "sefp_backlog", *WITH_MEMORY])
def test_a_simulation_loaded_from_read_only_buffers_never_writes_to_them(name):
    sim, scheduler = netsim.Simulation(EVERYTHING | {"slots": 45}), netsim.make_scheduler(name)
    for _ in range(5):
        sim.step(scheduler.schedule(sim.slot))
    buffers = []
    data = pickle.dumps((sim, scheduler), 5, buffer_callback=buffers.append)
    frames = [bytes(buffer.raw()) for buffer in buffers]
    before, expected = [bytearray(frame) for frame in frames], finish(sim, scheduler)
    assert [finish(*pickle.loads(data, buffers=frames)) for _ in range(3)] == [expected] * 3
    assert frames == before


def test_a_simulation_runs_on_joblibs_workers_which_map_large_arrays_read_only():
    traffic = {"kind": "poisson", "buffer_bytes": 1_000_000}
    sim = netsim.Simulation({"slots": 50, "layout.rings": 2, "traffic": traffic})
    scheduler = netsim.make_scheduler("round_robin")
    sim.step(scheduler.schedule(sim.slot))

    def finish_there(sim, scheduler):  # A local function goes by value.
        while not sim.done:
            sim.step(scheduler.schedule(sim.slot))
        return sim.summary["sum_rate_mbps"]

    found = joblib.Parallel(2, max_nbytes=0)([joblib.delayed(finish_there)(sim, scheduler)])
    assert found == [finish(*copy.deepcopy((sim, scheduler)))]


@pytest.fixture
def restless_threads():
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval_s)


@pytest.mark.parametrize("sizes", [[(7, 42)], [(7, 42), (19, 95)]])
@pytest.mark.parametrize("name", sorted(set(built_in()) - {"optimal", *WITH_MEMORY}))
def test_threads_that_share_a_scheduler_get_the_serial_answers(name, sizes, restless_threads):
    rng, scheduler = np.random.default_rng(0), netsim.make_scheduler(name)
    slots = [random_slot(rng, *sizes[n % len(sizes)]) for n in range(100)]
    serial = [scheduler.schedule(slot) for slot in slots]
    with ThreadPoolExecutor(3) as pool:
        for found, expected in zip(pool.map(scheduler.schedule, slots), serial, strict=True):
            np.testing.assert_array_equal(found.user, expected.user)
            np.testing.assert_array_equal(found.power_w, expected.power_w)


@pytest.mark.parametrize("name", WITH_MEMORY)
def test_a_scheduler_with_a_memory_refuses_a_second_thread(name):
    scheduler, slot = netsim.make_scheduler(name), random_slot(np.random.default_rng(0), 7, 42)
    with scheduler._alone, ThreadPoolExecutor(1) as pool:  # as in the midst of a call
        error = pool.submit(scheduler.schedule, slot).exception()
    assert isinstance(error, netsim.RunError)
    assert "each thread its own" in str(error)


def test_a_simulation_refuses_a_second_thread():
    class Intruding(netsim.WeightRule):
        def weights(self, slot):
            with ThreadPoolExecutor(1) as pool:
                errors.append(pool.submit(lambda: sim.slot).exception())
            return np.ones(slot.users)

    errors, sim = [], netsim.Simulation({"weights.kind": Intruding})
    assert sim.slot.index == 0
    assert "each thread its own" in str(errors[0])


@pytest.mark.parametrize("name", sorted(set(built_in()) - {"optimal"}))
def test_unlike_slots_keep_their_own_limits_and_those_of_other_sizes_are_refused(name):
    rng = np.random.default_rng(0)
    band = [random_slot(rng, 3, 12), random_slot(rng, 3, 12).replace(max_power_w=0.01)]
    assert netsim.make_scheduler(name).schedule_band(band)[1].power_w.max() <= 0.01
    for cells, users in (2, 12), (3, 6):
        with pytest.raises(netsim.InputError, match="the same cells, users"):
            netsim.make_scheduler(name).schedule_band([band[0], random_slot(rng, cells, users)])


def test_covered_gives_one_answer_for_each_point_in_any_shape():
    class Asking(netsim.MobilityModel):
        def move(self, users):
            far = users.xy_m + np.array([5000.0, 0])
            seen["one"] = [users.covered(users.xy_m[0]), users.covered(list(far[0]))]
            seen["stack"] = users.covered(np.stack([users.xy_m, far, far], axis=1))
            with pytest.raises(netsim.InputError, match="east and north"):
                users.covered([1.0, 2.0, 3.0])
            return users.xy_m

    seen, settings = {}, {"slots": 42, "mobility.kind": Asking, "layout.wrap_around": False}
    finish(netsim.Simulation(settings), netsim.make_scheduler("round_robin"))
    assert [answer.tolist() for answer in seen["one"]] == [True, False]
    assert seen["stack"].tolist() == [[True, False, False]] * 84


def peak_bytes(settings, name):
    """Of setting up a drop, and a few steps of it."""
    scheduler = netsim.make_scheduler(name, **({"max_iterations": 1} if name == "sefp" else {}))
    tracemalloc.start()
    try:
        finish(netsim.Simulation(settings | {"slots": 2}), scheduler)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["round_robin", "sefp"])
@pytest.mark.parametrize(
    "settings",
    [
        {"layout.rings": 5, "layout.antennas": 64, "users.per_cell": 1},
        {"layout.rings": 3, "layout.antennas": 8, "users.antennas": 2, "channel.fading": "iid"},
        {"layout.rings": 2, "layout.antennas": 4, "radio.subbands": 4, "channel.fading": "doppler"},
    ],
)
def test_the_estimate_of_memory_covers_what_antennas_take(settings, name, quiet):
    peak_bytes({key: settings[key] for key in settings if key != "layout.rings"}, name)  # compiles
    estimate = working_bytes(deployment(settings))
    least = estimate / 8 if name == "sefp" else 0  # The estimate is for the hungriest scheduler.
    assert least < peak_bytes(settings, name) < estimate
