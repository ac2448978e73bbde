"""Indices that come from data stay inside the kernels' arrays."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import netsim
from netsim import InputError
from tests.support import isolated_links

pytestmark = pytest.mark.usefixtures("quiet")


def overloaded(processing_ms):
    return isolated_links(2, snr=1) | {
        "schedulers": ["round_robin"],
        "slots": 120,
        "traffic": {"kind": "periodic", "period_ms": 1, "packet_bytes": 5000},
        "mac.processing_ms": processing_ms,
        "log.packets": True,
    }


@pytest.mark.parametrize("processing_ms", [0, 60, 900])
def test_delays_longer_than_the_run_keep_their_percentiles_when_a_warm_up_is_cut(
    run, processing_ms
):
    results = netsim.load(run(overloaded(processing_ms)), warmup_slots=3)
    packets = results.table("packets").query("arrival_ms > 3")
    for percent in 50, 99:
        expected = [
            np.percentile(delays_ms, percent, method="inverted_cdf")
            for _, delays_ms in packets.groupby("user")["delay_ms"]
        ]
        np.testing.assert_allclose(results.users[f"p{percent}_delay_ms"], expected, rtol=1 / 64)


@pytest.mark.parametrize(
    ("column", "value"),
    [("user", 2), ("user", -1), ("user", 0.5), ("delay_ms", np.inf), ("delay_ms", -1.0)],
)
def test_a_packet_log_with_impossible_rows_is_refused(run, monkeypatch, column, value):
    folder = run(overloaded(0)).folder
    # As if the edit had escaped the journal's sizes and checksums.
    read = pq.ParquetFile.read

    def edited(*arguments, **options):
        rows = read(*arguments, **options)
        if "delay_ms" not in rows.column_names or "bits" not in rows.column_names:
            return rows
        return rows.set_column(rows.column_names.index(column), column, pa.repeat(value, len(rows)))

    monkeypatch.setattr(pq.ParquetFile, "read", edited)
    with pytest.raises(InputError, match=f"packets.* is damaged: .*{column}"):
        netsim.load(folder, warmup_slots=3).users  # noqa: B018


def slot_of(cells, users):
    return netsim.Slot.from_arrays(np.ones((cells, users)), np.arange(users) % cells, 1.0, 1.0, 0.1)


@pytest.mark.parametrize("name", ["sefp", "fp"])
@pytest.mark.parametrize("sizes", [[], [(3, 30), (3, 6)], [(3, 6), (2, 6)]])
def test_a_budget_is_not_divided_over_unlike_slots(name, sizes):
    with pytest.raises(InputError, match="the same cells, users"):
        netsim.make_scheduler(name).divide_budget([slot_of(*size) for size in sizes])


@pytest.mark.parametrize("name", ["slot_ms", "data_share", "subbands", "drop", "age_slots"])
@pytest.mark.parametrize("value", [[1, 2], -1])
def test_a_saved_slot_with_impossible_facts_is_refused(name, value):
    slot_of(2, 4).save("slot.npz")
    np.savez("slot.npz", **dict(np.load("slot.npz")), **{name: value})
    with pytest.raises(InputError, match=name):
        netsim.Slot.load("slot.npz")
