import hashlib
import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from netsim import InputError, NetsimWarning
from netsim.tools import limits
from tests.support import deployment, recorder

AXES = ("slot", "subband", "cell", "user")
GAIN = 10 ** np.random.default_rng(0).uniform(-13, -8, (4, 3, 2, 5))


def layout(file, axes=AXES, unit="linear_gain", **more):
    return {
        "layout": {"kind": "gains", "file": file, "axes": list(axes), "unit": unit, **more},
        "slots": 4,
    }


def read(*arguments, **more):
    return deployment(layout(*arguments, **more)).layout.measured[0].transpose(0, 1, 3, 2)


def test_axes_in_any_order_give_the_same_gains():
    for order in itertools.permutations(range(4)):
        np.save("g.npy", GAIN.transpose(order))
        np.testing.assert_array_equal(read("g.npy", [AXES[n] for n in order]), GAIN)


@pytest.mark.parametrize(
    ("unit", "values"),
    [
        ("db_gain", 10 * np.log10(GAIN)),
        ("db_loss", -10 * np.log10(GAIN)),
        ("complex_amplitude", np.sqrt(GAIN) * np.exp(2j)),
    ],
)
def test_units_and_formats_give_the_same_gains(unit, values):
    np.savez("g.npz", other=[1], h=values)
    savemat("g.MAT", {"h": values, "note": "text", "fc": 2.0}, appendmat=False)
    np.testing.assert_allclose(read("g.npz", unit=unit, variable="h"), GAIN)
    np.testing.assert_allclose(read("g.MAT", unit=unit), GAIN)


def test_schedulers_see_the_matrix_as_it_is_by_slot_and_subband(run):
    np.save("g.npy", GAIN)
    outcomes = []
    results = run(layout("g.npy", loop=True) | {"slots": 8, "schedulers": [recorder(outcomes)]})
    np.testing.assert_array_equal(
        [o.slot.gain for o in outcomes], np.tile(GAIN.reshape(12, 2, 5), (2, 1, 1))
    )
    np.testing.assert_array_equal(results.users["cell"], GAIN.mean(axis=(0, 1)).argmax(axis=0))
    assert results.manifest["inputs_sha256"] == {
        "g.npy": hashlib.sha256(Path("g.npy").read_bytes()).hexdigest()
    }


@pytest.mark.parametrize(
    ("values", "changes", "message"),
    [
        (GAIN, {"layout.axes": None}, "never guessed"),
        (GAIN, {"layout.axes": ["cell", "user"]}, r"shape \(4, 3, 2, 5\)"),
        (GAIN, {"slots": 5}, "layout.loop"),
        (GAIN, {"radio.subbands": 1}, "radio.subbands = 3"),
        (GAIN * 1j, {}, "complex_amplitude"),
        (np.log10(GAIN), {}, "cannot be negative"),
        (
            np.where(GAIN[1, 2, 0, 3] == GAIN, np.nan, GAIN),
            {},
            "slot 1, subband 2, cell 0, user 3 is nan",
        ),
        (np.array([{"a": 1}]), {}, "as a .npy file of numbers"),
    ],
)
def test_a_matrix_that_does_not_fit_its_description_is_refused(values, changes, message):
    np.save("g.npy", values)
    with pytest.raises(InputError, match=message):
        deployment(layout("g.npy") | changes)


def test_a_matrix_that_looks_transposed_gets_a_warning():
    np.save("g.npy", GAIN[0, 0])
    with pytest.warns(NetsimWarning, match="5 cells but only 2 users"):
        read("g.npy", ["user", "cell"])


@pytest.mark.parametrize("name", ["g.npy", "g.npz", "g.mat"])
def test_a_truncated_file_gets_a_message(name):
    {"npy": np.save, "npz": np.savez, "mat": lambda n, g: savemat(n, {"g": g})}[name[2:]](
        name, GAIN
    )
    whole = Path(name).read_bytes()
    for length in range(0, len(whole), 97):
        Path(name).write_bytes(whole[:length])
        with pytest.raises(InputError, match=name):
            read(name)


def test_an_oversized_file_is_refused_unread():
    with Path("g.npy").open("wb") as file:
        file.truncate(limits.MATRIX_BYTES + 1)
    with pytest.raises(InputError, match="above the limit"):
        read("g.npy")
