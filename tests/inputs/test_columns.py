"""No column is ignored in silence."""

import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import netsim
from netsim import InputError, NetsimWarning
from netsim.tools import limits
from tests.inputs.readers import sites, trace
from tests.support import cli, deployment, write

pytestmark = pytest.mark.filterwarnings("error::netsim.NetsimWarning", "ignore:.*valid range")
TILTED = "x,y,azimuth,Ant ht,E-Tilt,owner\n0,0,30,18m,3,A\n600,0,150,42m,5,B\n0,600,270,35 m,2,A\n"


def on_sites(text, **keys):
    layout = {"kind": "sites", "file": write("sites.csv", text), **keys}
    return {"layout": layout, "channel.path_loss": "uma"}


def test_heights_with_units_and_tilts_are_those_of_the_same_lists():
    listed = on_sites("x,y,azimuth\n0,0,30\n600,0,150\n0,600,270\n", height_m=[18, 42, 35])
    untilted = netsim.Simulation(listed).slot.mean_gain
    tilted = netsim.Simulation(listed, {"layout.downtilt_deg": [3, 5, 2]}).slot.mean_gain
    one_tilt = netsim.Simulation(listed, {"layout.downtilt_deg": 5}).slot.mean_gain
    np.testing.assert_array_equal(netsim.Simulation(on_sites(TILTED)).slot.mean_gain, tilted)
    np.testing.assert_array_equal(tilted[1], one_tilt[1])
    declined = netsim.Simulation(on_sites(TILTED, columns={"tilt": "none"})).slot.mean_gain
    np.testing.assert_array_equal(declined, untilted)
    both = deployment(on_sites("x,y,az,tilt,mech_tilt\n0,0,9,4°,2\n500,0,9,,1\n0,500,9,,\n"))
    assert both.sites.downtilt_deg.tolist() == [6, 1, 12]


def test_a_run_says_what_became_of_each_column():
    write("sites.csv", TILTED)
    write(
        "s.toml", 'slots = 2\nschedulers = ["reuse"]\n[layout]\nkind = "sites"\nfile = "sites.csv"'
    )
    said = cli("s.toml", "--out", "out").stderr
    assert '"Ant ht" as height, "E-Tilt" as tilt; left "owner"' in said
    assert netsim.load("out").manifest["input_columns"]["sites.csv"]["left"] == ["owner"]


@pytest.mark.parametrize("heading", ["ue_power_dbm", "UE Tx Power (dBm)", "maxTxPower"])
def test_a_heading_may_say_whose_the_column_is(heading):
    users = write("users.csv", f"x,y,{heading}\n200,0,10\n0,200,20\n")
    assert deployment({"users.file": users}).max_power_w == pytest.approx([0.01, 0.1])


@pytest.mark.parametrize(
    ("heading", "cell", "role"),
    [("Leistung dBm", "10", "max_power"), ("P", "10 dBm", "max_power"), ("mast", "9m", "height")],
)
def test_a_column_that_could_fill_an_empty_role_is_warned_of(heading, cell, role):
    settings = {"users.file": write("users.csv", f"x,y,{heading}\n200,0,{cell}\n")}
    with pytest.warns(NetsimWarning, match=f'"{heading}" is not used.*users.columns.{role}'):
        deployment(settings)
    assert deployment(settings | {"users.columns": {role: "none"}}).users == 1


def test_numbers_may_carry_one_unit():
    assert sites("x,y,height\n0.5km,2 km,100 ft\n")[0] == pytest.approx([500, 2000, 30.48])
    assert trace("time;size\n0 ms;10 bytes\n1,5 ms;20\n") == ([0, 1.5e6], [80, 160])
    for column in "height\n0,900,60ft\n9,900,20", "height_m\n0,900,60ft", "z\n0,900,9ft\n9,900,9m":
        with pytest.raises(InputError, match=r"line 2.*in ft and in another unit"):
            sites(f"x,y,{column}\n")


def test_a_beamwidth_beside_azimuth_0_and_a_second_carrier():
    beams = on_sites("x,y,azimuth,beamwidth\n0,0,0,65\n500,0,120,65\n0,500,240,65\n")
    assert deployment(beams).layout.geometry.azimuth_deg.tolist() == [0, 120, 240]
    rows = "".join(f"0,0,{100 + n % 2},{60 * n}\n" for n in range(6))
    with pytest.warns(NetsimWarning, match="2 carriers.*layout.where"):
        deployment(on_sites(f"x,y,earfcn,azimuth\n{rows}"))


def loss_db(file, **keys):
    layout = {"kind": "gains", "file": file, "axes": ["cell", "user"], "unit": "db_loss", **keys}
    with np.errstate(divide="ignore"):
        return -10 * np.log10(deployment({"layout": layout}).layout.measured_mean)


@pytest.mark.parametrize("name", ["site", "pci", "enb", None])
@pytest.mark.parametrize("keys", [{}, {"row_labels": True}])
def test_a_stored_index_labels_the_rows(name, keys):
    loss = np.arange(100.5, 112).reshape(3, 4)
    index = pd.Index([101, 107, 130], name=name)
    pd.DataFrame(loss, index, ["ue_a", "ue_b", "ue_c", "ue_d"]).to_parquet("t.parquet")
    np.testing.assert_allclose(loss_db("t.parquet", **keys), loss)


def test_packed_hdf5_is_unpacked_and_virtual_data_is_refused():
    loss = np.array([[100.0, 110, 120], [115, 105, np.inf]])
    with h5py.File("packed.h5", "w") as file:
        file["g"] = np.where(loss < 200, (loss - 50) * 2, -1).astype("i2")
        file["g"].attrs.update(scale_factor=0.5, add_offset=50.0, _FillValue=-1)
    np.testing.assert_allclose(loss_db("packed.h5", nan_is_no_coupling=True), loss)
    with h5py.File("all.h5", "w") as file:
        parts = h5py.VirtualLayout(loss.shape, "i2")
        parts[:] = h5py.VirtualSource("packed.h5", "g", loss.shape)
        file.create_virtual_dataset("g", parts, fillvalue=200)
    with pytest.raises(InputError, match="a virtual data set"):
        loss_db("all.h5")


@pytest.mark.parametrize("store_schema", [True, False])
def test_a_small_file_that_unpacks_large_is_refused_before_it_does(store_schema):
    note = pa.DictionaryArray.from_arrays(np.zeros(16384, "i4"), ["a" * 200_000])
    table = pa.table({"x": np.arange(16384.0), "y": np.arange(16384.0), "note": note})
    pq.write_table(table, "large.parquet", store_schema=store_schema)
    before = pa.default_memory_pool().max_memory()
    tracemalloc.start()
    with pytest.raises(InputError, match="unpacks to more than"):
        deployment({"layout": {"kind": "sites", "file": "large.parquet"}})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak + pa.default_memory_pool().max_memory() - before < limits.TABLE_BYTES


def test_a_very_wide_sheet_is_refused(monkeypatch):
    from openpyxl import Workbook

    book = Workbook()
    for row in range(1, 100):
        book.active.cell(row, 16_000, 1)
    book.save("wide.xlsx")
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 50_000)
    with pytest.raises(InputError, match="stray cells"):
        deployment({"layout": {"kind": "sites", "file": "wide.xlsx"}})
