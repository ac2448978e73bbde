"""Every public entry takes arrays in any memory layout and type, and refuses wrong ones."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import netsim
from netsim.tools.installed import built_in
from tests.support import EVERYTHING


def strided(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def backwards(array):
    return array[::-1].copy()[::-1]


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


def immutable(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def other_byte_order(array):
    return array.astype(array.dtype.newbyteorder())


def narrow(array):
    return array.astype({"i": np.int8, "f": np.float32, "c": np.complex64}[array.dtype.kind])


FORMS = st.sampled_from(
    [
        *(strided, backwards, unaligned, immutable, other_byte_order, narrow),
        *(np.asfortranarray, np.ndarray.tolist, np.ma.array, np.array),
    ]
)
NONSENSE = st.one_of(
    hnp.arrays(
        st.sampled_from(["f8", "f2", "i8", "u8", "i1", "c16", "?", "U2"]),
        hnp.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=6),
    ),
    hnp.arrays(st.sampled_from(["f8", "i8"]), st.sampled_from([3, 6, (3, 6), (3, 2)])),
    st.sampled_from([None, "text", [[1], [1, 2]], {"a": 1}, 10**30]),
)


def problem(seed, antennas=1):
    """Three cells and six users, in numbers that a narrow type holds exactly."""
    rng = np.random.default_rng(seed)
    arguments = {
        "serving_cell": np.arange(6) % 3,
        "weight": rng.integers(1, 9, 6) / 8,
        "max_power_w": rng.integers(1, 9, 6) / 8,
        "mean_gain": rng.integers(1, 99, (3, 6)) / 8,
        "backlog_bits": rng.integers(1, 9000, 6) / 1,
    }
    if antennas == 1:
        return arguments | {"gain": rng.integers(1, 99, (3, 6)) / 8}
    return arguments | {"channel": (rng.integers(1, 99, (3, 6, antennas, 4)) / 8).view(complex)}


def slot_of(arguments):
    make = netsim.Slot.from_channel if "channel" in arguments else netsim.Slot.from_arrays
    return make(**{"noise_w": 0.125} | arguments)


def reshaped(data, arrays):
    return {name: data.draw(FORMS)(array) for name, array in arrays.items()}


@pytest.mark.parametrize("name", built_in())
@settings(max_examples=15)
@given(data=st.data(), seed=st.integers(0, 99), antennas=st.sampled_from([1, 2]))
def test_the_form_of_a_slots_arrays_changes_no_answer(name, data, seed, antennas):
    arguments = problem(seed, 1 if name == "optimal" else antennas)
    plain, odd = slot_of(arguments), slot_of(reshaped(data, arguments))
    if antennas == 1:
        changes = {key: arguments[key] for key in ("weight", "gain", "max_power_w", "backlog_bits")}
        odd = odd.replace(**reshaped(data, changes))
    found, expected = (netsim.make_scheduler(name).schedule(slot) for slot in (odd, plain))
    np.testing.assert_array_equal(found.user, expected.user)
    np.testing.assert_array_equal(found.power_w, expected.power_w)


@given(data=st.data(), seed=st.integers(0, 99), antennas=st.sampled_from([1, 2]))
def test_the_form_of_an_allocation_or_a_score_changes_no_answer(data, seed, antennas):
    slot = slot_of(problem(seed, antennas))
    user = slot.best_user(slot.weight)
    np.testing.assert_array_equal(slot.best_user(data.draw(FORMS)(slot.weight)), user)
    plain = slot.full_power(user)
    odd = netsim.Allocation(**reshaped(data, {"user": user, "power_w": plain.power_w}))
    for allocation in odd, slot.full_power(data.draw(FORMS)(user)):
        for method in slot.sinr, slot.rates_mbps, slot.carried_bits, slot.weighted_sum_rate:
            np.testing.assert_array_equal(method(allocation), method(plain))


@settings(max_examples=20)
@given(data=st.data(), antennas=st.sampled_from([1, 2]), whole_band=st.booleans())
def test_the_form_of_an_allocation_changes_no_step(data, antennas, whole_band):
    def served_bits(form):
        sim, bits = netsim.Simulation(EVERYTHING | {"layout.antennas": antennas}), []
        for _ in range(6):
            slots = sim.band if whole_band else [sim.slot]
            users = [slot.best_user(slot.snr) for slot in slots]
            answers = [netsim.Allocation(form(user), form((user >= 0) / 16)) for user in users]
            outcomes = sim.step_band(answers) if whole_band else [sim.step(*answers)]
            bits += [outcome.served_bits.tolist() for outcome in outcomes]
        return bits

    assert served_bits(data.draw(FORMS)) == served_bits(np.array)


@settings(max_examples=150)
@given(data=st.data(), nonsense=NONSENSE, antennas=st.sampled_from([1, 2]))
def test_nonsense_in_a_slot_is_refused_or_gets_a_feasible_answer(data, nonsense, antennas):
    arguments = problem(0, antennas)
    key = data.draw(st.sampled_from([*arguments, "noise_w", "bandwidth_mhz", "index"]))
    try:
        if key in ("weight", "gain", "max_power_w", "backlog_bits") and data.draw(st.booleans()):
            slot = slot_of(arguments).replace(**{key: nonsense})
        else:
            slot = slot_of(arguments | {key: nonsense})
    except netsim.InputError as error:
        assert len(str(error)) > 20
        return
    scheduler = netsim.make_scheduler(data.draw(st.sampled_from(["sefp", "wmmse", "sefp_plus"])))
    with np.errstate(all="ignore"):
        assert (slot.sinr(scheduler.schedule(slot)) >= 0).all()


@settings(max_examples=150)
@given(data=st.data(), nonsense=NONSENSE, antennas=st.sampled_from([1, 2]))
def test_nonsense_in_an_allocation_is_refused_and_changes_nothing(data, nonsense, antennas):
    layout = {"kind": "gains", "file": 1e-11 + 1e-10 * np.tile(np.eye(3), 2)}
    layout |= {"axes": ["cell", "user"], "unit": "linear_gain", "antennas": antennas}
    sim = netsim.Simulation({"layout": layout, "channel.fading": "static"})
    slot, parts = sim.slot, {"user": np.arange(3), "power_w": np.full(3, 0.1), "beam": None}
    parts[data.draw(st.sampled_from(list(parts)))] = nonsense
    with np.errstate(all="ignore"), contextlib.suppress(netsim.NetsimError):
        assert (slot.sinr(netsim.Allocation(**parts)) >= 0).all()
    try:
        with np.errstate(all="ignore"):
            assert np.isfinite(sim.step(netsim.Allocation(**parts)).rate_mbps).all()
    except netsim.NetsimError:
        assert sim.slot is slot


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
@settings(max_examples=200)
@given(nonsense=NONSENSE)
def test_nonsense_given_to_a_slots_helpers_raises_in_python_or_gets_an_answer(nonsense):
    slot = slot_of(problem(0))
    with contextlib.suppress(netsim.InputError):
        assert slot.serving_cell[slot.best_user(nonsense)].tolist() == [0, 1, 2]
    with contextlib.suppress(netsim.NetsimError):
        assert (slot.sinr(slot.full_power(nonsense)) >= 0).all()


@settings(max_examples=15)
@given(form=FORMS)
def test_the_form_of_what_own_models_return_changes_no_result(form):
    def summary(form):
        class Weights(netsim.WeightRule):
            def weights(self, slot):
                return form(np.arange(1.0, slot.users + 1))

        class Walk(netsim.MobilityModel):
            def move(self, users):
                return form(np.round(users.xy_m * 0.9))

        class Loss(netsim.PathLoss):
            def loss_db(self, links):
                return form(np.round(80 + links.distance_m / 10))

        own = {"weights.kind": Weights, "mobility.kind": Walk, "channel.path_loss": Loss}
        sim = netsim.Simulation(own | {"slots": 6, "mobility.update_ms": 2, "users.per_cell": 2})
        scheduler = netsim.make_scheduler("sefp")
        while not sim.done:
            sim.step(scheduler.schedule(sim.slot))
        return sim.users["throughput_mbps"].tolist()

    assert summary(form) == summary(np.array)
