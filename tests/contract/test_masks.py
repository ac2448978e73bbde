"""The numbers under a mask are never used."""

import numpy as np
import pytest

import netsim
from netsim import InputError, Slot

SLOT = Slot.from_arrays([[3.0, 2.0, 1.0]], [0, 0, 0], 1.0, 1.0, 1.0)


def first_masked(values):
    return np.ma.array(values, mask=np.arange(np.size(values)).reshape(np.shape(values)) == 0)


def test_a_masked_score_is_passed_over():
    assert SLOT.best_user(first_masked(SLOT.snr)).tolist() == [1]
    assert SLOT.best_user(np.ma.masked_all(3)).tolist() == [-1]


@pytest.mark.parametrize(
    "call",
    [
        lambda: SLOT.replace(weight=first_masked([1.0, 1, 1])),
        lambda: SLOT.replace(gain=[first_masked([1.0, 1, 1])]),
        lambda: SLOT.replace(backlog_bits=first_masked([1.0, 1, 1])),
        lambda: SLOT.full_power(first_masked([0])),
        lambda: SLOT.link.rate_mbps(first_masked([1.0])),
        lambda: netsim.Allocation([0], first_masked([1.0])),
        lambda: Slot.from_channel(first_masked(np.ones((1, 1, 2, 1))), 0, 1, 1, 1),
    ],
)
def test_other_masked_input_is_refused(call):
    with pytest.raises(InputError, match="masked"):
        call()


@pytest.mark.parametrize("kind", [int, float])
def test_a_masked_loss_is_no_coupling_or_is_refused(kind):
    loss_db = np.ma.masked_less(np.array([[100, 60, 120], [60, 105, 110]], kind), 70)
    layout = {"kind": "gains", "file": loss_db, "axes": ["cell", "user"], "unit": "db_loss"}
    with pytest.raises(InputError, match="masked"):
        netsim.Simulation({"layout": layout})
    slot = netsim.Simulation({"layout": layout | {"nan_is_no_coupling": True}}).slot
    np.testing.assert_allclose(slot.gain, (10 ** (-loss_db / 10)).filled(0))


def test_a_model_that_gives_masked_numbers_is_named():
    class Masking(netsim.WeightRule):
        def weights(self, slot):
            return first_masked(np.ones(slot.users))

    with pytest.raises(netsim.RunError, match=r"Masking.*masked"):
        netsim.Simulation({"weights.kind": Masking}).slot  # noqa: B018
