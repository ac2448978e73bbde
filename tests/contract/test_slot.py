import numpy as np
import pytest

from netsim import Allocation, InputError, SchedulerError, Slot, make_scheduler
from tests.support import DATA

ARRAYS = {
    "gain": [[4.0, 8.0, 1.0], [1.0, 2.0, 9.0], [1.0, 1.0, 1.0]],
    "serving_cell": [0, 0, 1],
    "weight": [2, 0, 1],
    "max_power_w": 2,
    "noise_w": 1,
}


def test_helpers_give_the_values_worked_out_by_hand():
    slot = Slot.from_arrays(**ARRAYS)
    allocation = slot.full_power(slot.best_user(slot.snr))
    assert allocation.user.tolist() == [0, 2, -1]
    assert slot.snr.tolist() == [8, 16, 18]
    assert slot.users_of(0).tolist() == [0, 1]
    np.testing.assert_allclose(slot.sinr(allocation), [8 / 3, 18 / 3, 0])
    assert slot.weighted_sum_rate(allocation) == pytest.approx(2 * np.log2(11 / 3) + np.log2(7))


def test_weak_interference_is_not_lost_beside_a_strong_signal():
    slot = Slot.from_arrays([[1e30, 1], [1, 1]], [0, 1], 1, 1, 1)
    assert slot.sinr(slot.full_power([0, 1]))[0] == pytest.approx(5e29)


def test_a_slot_is_read_only_and_detached_from_its_inputs():
    gain = np.array(ARRAYS["gain"])
    slot = Slot.from_arrays(**ARRAYS | {"gain": gain})
    gain[:] = 0
    assert slot.gain[0, 0] == 4
    for name in "gain", "mean_gain", "serving_cell", "weight", "max_power_w", "backlog_bits":
        assert not getattr(slot, name).flags.writeable
        with pytest.raises(AttributeError):
            setattr(slot, name, None)


@pytest.mark.parametrize(
    "change",
    [
        {"gain": [1, 2, 3]},
        {"gain": np.full((3, 3), -90)},
        {"gain": np.ones((3, 3), complex)},
        {"serving_cell": [0, 0, 3]},
        {"serving_cell": [0, 0.5, 1]},
        {"weight": [1, 1]},
        {"weight": np.nan},
        {"noise_w": 0},
        {"mean_gain": np.ones((2, 3))},
    ],
)
def test_bad_arrays_are_refused_by_name(change):
    with pytest.raises(InputError, match=next(iter(change))):
        Slot.from_arrays(**ARRAYS | change)


@pytest.mark.parametrize(
    "allocation",
    [
        Allocation([0, 2, -1], [2, 2, 0]),
        Allocation(np.array([0, 2, -1], np.int8), np.float32([2, 2, 2])),
        Allocation(np.array([0.0, 2, -1]), np.full(6, 2.0)[::2]),
    ],
)
def test_an_allocation_may_use_any_numeric_type(allocation):
    np.testing.assert_allclose(Slot.from_arrays(**ARRAYS).sinr(allocation), [8 / 3, 6, 0])


def test_a_fractional_user_is_not_rounded():
    with pytest.raises(SchedulerError, match=r"cell 0 chose user 0\.5"):
        Slot.from_arrays(**ARRAYS).sinr(Allocation([0.5, 2, -1], [1, 1, 0]))


def test_a_saved_slot_replays_its_random_numbers():
    slot = Slot.from_arrays(**ARRAYS, index=7, seed=3)
    drawn = slot.rng.random()
    slot.save("slot.npz")
    again = Slot.load("slot.npz")
    assert (again.index, again.rng.random(), again.graph.edges) == (7, drawn, slot.graph.edges)
    np.testing.assert_array_equal(again.gain, slot.gain)


def test_a_replaced_gain_is_the_channels_mean_square_where_there_was_none_too():
    channel = np.arange(8).reshape(2, 2, 2, 1) * (1 + 1j)
    channel[0, 1] = 0
    slot = Slot.from_channel(channel, [0, 1], 1, 1, 1).replace(gain=[[1, 2], [0, 4]])
    np.testing.assert_allclose((abs(slot.channel) ** 2).mean(axis=(2, 3)), [[1, 2], [0, 4]])


def test_a_slot_that_release_0_2_saved_gives_what_it_gave_there():
    slot = Slot.load(DATA / "slot_0_2.npz")
    assert slot.backlog_bits.tolist() == [61556, 114681, 60000, 26399, 12000, 125181, 38193]
    assert slot.head_of_line_delay_ms[0] == pytest.approx(2.30622702)
    assert slot.rng.random() == 0.8014149927304114
    assert slot.link.table is not None
    allocation = make_scheduler("sefp").schedule(slot)
    assert slot.weighted_sum_rate(allocation) == pytest.approx(545.0827420334682)
