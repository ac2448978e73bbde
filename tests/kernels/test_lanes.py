from typing import NamedTuple

import numpy as np
import pytest

from netsim.compiled import cache, kernel, lanes, signatures
from netsim.compiled.lanes import WIDTH, load, log1p_ratio, store, transpose
from netsim.tools.arrays import Floats
from netsim.tools.streams import Streams, uniform


@kernel
def logs(a: Floats, b: Floats, out: Floats) -> None:
    for start in range(0, len(a), WIDTH):
        store(out, start, log1p_ratio(load(a, start), load(b, start)))


@kernel
def draws(key: int, out: Floats) -> None:
    for position in range(len(out)):
        out[position] = uniform(key, position)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("decades", [(-1, 1), (-150, 100)])
def test_the_vector_logarithm_is_as_exact_as_the_c_library(decades, compiled):
    rng = np.random.default_rng(0)
    b = 10 ** rng.uniform(0, 20, 4000)
    a, out = b * 10 ** rng.uniform(*decades, 4000), np.empty(4000)
    a[:3] = 0, b[1], b[2] * (2**0.5 - 1)
    (logs.run if compiled else logs.function)(a, b, out)
    np.testing.assert_allclose(out, np.log1p(a / b), rtol=1e-15)


@kernel
def flip(source: Floats, target: Floats) -> None:
    transpose(source, 3, 10, target, 1)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_block_of_lanes_is_transposed(compiled):
    source, target = np.arange(90.0), np.zeros(66)
    (flip.run if compiled else flip.function)(source, target)
    assert target.tolist() == [0, *source[3:83].reshape(8, 10)[:, :8].T.flat, 0]


@pytest.mark.skipif(not cache.CHECKED, reason="Users' kernels have no checks.")
def test_checked_kernels_refuse_wrong_types_and_stray_indices():
    ones = np.ones(WIDTH)
    with pytest.raises(TypeError):
        logs.run(ones.astype(np.float32), ones, ones)
    with pytest.raises(IndexError):
        logs.run(ones, ones, np.empty(WIDTH - 1))


def test_a_wrong_field_is_refused_however_often_right_tuples_have_passed():
    class Pair(NamedTuple):
        scale: float
        values: Floats

    def first(pair: Pair) -> float:
        return pair.scale * pair.values[0]

    checked, values = signatures.checking(first, first), np.ones(2)
    for scale in range(30):
        assert checked(Pair(scale, values)) == scale
        for wrong in Pair(scale, values.astype(np.float32)), Pair(None, values), (scale,):
            with pytest.raises(TypeError, match="Argument 0 of first"):
                checked(wrong)


def test_aligned_zeros_start_on_a_cache_line():
    assert {lanes.aligned_zeros(n).ctypes.data % 64 for n in range(1, 30)} == {0}


def test_uniform_is_splitmix64():
    out = np.empty(4)
    draws.run(1234567, out)
    # The generator's published test vector for this seed.
    expected = np.array([6457827717110365317, 3203168211198807973, 9817491932198370423]) / 2.0**64
    np.testing.assert_allclose(out[1:], expected, rtol=1e-14)


def test_streams_differ_by_seed_drop_and_purpose():
    keys = [(s, d, p) for s in (0, 1) for d in (0, 1) for p in ("fading", "weights")]
    assert len({Streams(s, d).generator(p).random() for s, d, p in keys * 2}) == len(keys)
