import numpy as np
import pytest

import netsim
from tests.support import fixed_link, write

CURVES = "MCS,SNR (dB),BLER,Efficiency (bit/s/Hz)\n1,0,1,1\n1,4,0.01,1\n2,6,1,2\n2,10,0.01,2\n"
MCS = {
    "radio.link": "mcs",
    "mcs.max_retransmissions": 0,
    "schedulers": ["round_robin"],
    "slots": 4000,
}


def test_a_fixed_index_is_used_whatever_the_sinr(run):
    rows = run(fixed_link(1000) | MCS | {"mcs.index": 4, "slots": 20}).table("slots")
    assert set(rows["mcs"]) == {4}
    assert set(rows["served_bits"]) == {int(2 * 308 / 1024 * 10_000)}  # TS 38.214, Table 5.1.3.1-1


def test_errors_follow_the_users_own_curve_between_its_points(run):
    write("curves.csv", CURVES)
    results = run(fixed_link(10**0.7) | MCS | {"mcs.file": "curves.csv", "mcs.index": 2})
    assert results.summary["bler"][0] == pytest.approx(10**-0.5, abs=4 * np.sqrt(0.22 / 4000))


@pytest.mark.parametrize(("snr_db", "mcs"), [(7.9, 1), (8.1, 2)])
def test_the_choice_switches_where_the_curve_meets_the_target(run, snr_db, mcs):
    write("curves.csv", CURVES)
    settings = {"mcs.file": "curves.csv", "mcs.olla_step_db": 0, "slots": 10}
    rows = run(fixed_link(10 ** (snr_db / 10)) | MCS | settings).table("slots")
    assert (set(rows["mcs"]), rows["served_bits"].max()) == ({mcs}, mcs * 10_000)


@pytest.mark.parametrize(
    ("more", "words"),
    [("3,1,0.5,3\n", "line 6: MCS 3 needs two"), ("3,1,7,3\n", "line 6.*from 0 to 1")],
)
def test_a_faulty_curve_is_named_by_its_line(run, more, words):
    write("curves.csv", CURVES + more)
    with pytest.raises(netsim.InputError, match=words):
        run(MCS | {"mcs.file": "curves.csv"})
