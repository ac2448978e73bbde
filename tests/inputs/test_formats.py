import bz2
import gzip
import io
import json
import lzma
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook
from scipy.io import savemat

from netsim import InputError
from netsim.tools import limits
from tests.inputs.readers import READERS, SITES, gains, sites

LOSS_DB = READERS["gains"][2]


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(**files):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)

    return saved(write)


def xlsx(text, more=None):
    frame, book = pd.read_csv(io.StringIO(text)), Workbook()
    for row in ["An export"], [], list(frame), *frame.itertuples(index=False):
        book.active.append(list(row))
    book.create_sheet("About").append([more])
    return saved(book.save)


def hdf5(matrix, matlab=False):
    def write(file):
        with h5py.File(file, "w", userblock_size=512 * matlab) as stored:
            stored["runs/loss"], stored["carrier"] = np.transpose(matrix) if matlab else matrix, 3.5
        file.seek(0)
        file.write(b"MATLAB 7.3 MAT-file" * matlab)

    return saved(write)


def kml(text):
    marks = (
        f"<Placemark><ExtendedData><Data name='op\u00e9rateur'><value>{operator}</value></Data>"
        f"<SchemaData><SimpleData name='height'>{height}</SimpleData></SchemaData></ExtendedData>"
        f"<Point><coordinates>\n {lon},{lat},0 </coordinates></Point></Placemark>"
        for _, operator, lat, lon, height in (line.split(",") for line in text.splitlines()[1:])
    )
    return f"<kml xmlns='http://www.opengis.net/kml/2.2'><Folder>{''.join(marks)}</Folder></kml>"


TABLES = {
    "gzip": lambda text: gzip.compress(text.encode("utf-16"), mtime=0),
    "bzip2": lambda text: bz2.compress(text.encode("cp1252")),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": lambda text: zipped(**{"a/b.txt": text, "README": "x", "__MACOSX/._b": "x"}),
    "xlsx": xlsx,
    "zipped xlsx": lambda text: zipped(book=xlsx(text)),
    "parquet": lambda text: saved(pd.read_csv(io.StringIO(text)).to_parquet),
}
FILES = {
    (kind, form): pack(READERS[kind][0]) for kind in READERS for form, pack in TABLES.items()
} | {
    ("sites", "kml"): kml(SITES).encode(),
    ("sites", "kmz"): zipped(**{"doc.kml": kml(SITES), "icon.png": "x"}),
    ("gains", "hdf5"): hdf5(LOSS_DB),
    ("gains", "mat 7.3"): hdf5(LOSS_DB, matlab=True),
    ("gains", "mat"): saved(lambda file: savemat(file, {"G": LOSS_DB, "note": "x"})),
    ("gains", "npz"): saved(lambda file: np.savez(file, loss=LOSS_DB, carrier=3.5)),
    ("gains", "npy.gz"): gzip.compress(saved(lambda file: np.save(file, LOSS_DB)), mtime=0),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", FILES, ids=" ".join)
def test_each_format_is_told_by_its_content_and_reads_as_the_clean_file(case):
    _, read, expected = READERS[case[0]]
    assert read(FILES[case]) == expected


# SciPy's and HDF5's readers are in C, and are not ours to harden.
@pytest.mark.parametrize(
    "case", [c for c in FILES if c[1] not in ("mat", "mat 7.3", "hdf5")], ids=" ".join
)
@settings(max_examples=30)
@given(
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 40), st.binary(max_size=3)), max_size=3
    )
)
def test_a_mangled_file_gives_a_result_or_a_clear_error(case, edits, quiet):
    content = FILES[case]
    for place, length, scrap in edits:
        start = int(place * len(content))
        content = content[:start] + scrap + content[start + length :]
    try:
        outcome = len(READERS[case[0]][1](content)) > 0
    except InputError as error:
        outcome = "data.csv" in str(error)
    assert outcome


@pytest.mark.parametrize("form", ["mat", "mat 7.3", "hdf5"])
@given(share=st.floats(0, 0.9))
def test_a_matrix_that_was_cut_short_gives_the_result_or_a_clear_error(form, share):
    content = FILES["gains", form]
    try:
        outcome = gains(content[: int(share * len(content))]) == LOSS_DB
    except InputError as error:
        outcome = "data.csv" in str(error)
    assert outcome


@pytest.mark.parametrize("form", TABLES)
def test_the_size_limit_holds_after_unpacking(form, monkeypatch):
    content = TABLES[form]("lat,lon\n" + "1.5,2.5\n" * 5000)
    monkeypatch.setattr(limits, "TABLE_BYTES", 39_000)
    with pytest.raises(InputError, match="limit"):
        sites(content)


def test_a_workbook_with_two_filled_sheets_needs_a_choice():
    with pytest.raises(InputError, match=r"layout.sheet to one of: Sheet, About"):
        sites(book := xlsx(SITES, "Made in May"))
    np.testing.assert_equal([sites(book, sheet="SHEET"), sites(book, sheet=1)], [sites(SITES)] * 2)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped(a=SITES, b=SITES), "one table; its files are a, b"),
        (zipped(**{"a.shp": "", "a.dbf": ""}), "ogr2ogr"),
        (b"\xd0\xcf\x11\xe0\0", "Save it as .xlsx"),
        (FILES["gains", "hdf5"], "only a gain matrix"),
        (b"<?xml version='1.0'?><gpx/>", "no KML placemarks"),
    ],
    ids=range(5),
)
def test_what_is_not_read_is_named_with_the_way_out(content, words):
    with pytest.raises(InputError, match=words):
        sites(content)


def test_every_point_of_a_multipoint_is_a_site():
    feature = {"geometry": {"type": "MultiPoint", "coordinates": [[2, 48], [3, 49]]}}
    assert [row[:2] for row in sites(json.dumps(feature))] == [[48, 2], [49, 3]]


@pytest.mark.parametrize(
    "content",
    [
        "west,user,east\n80.5,1,90\n85,2,95",
        "north,site\n80.5,90.0\n85,95",
        "bs,bs,bs\nu,80.5,90\nv,85,95",
        "id,west,east,note\na,80.5,90,\nb,85,95,moved",
        "west,floor,east,comment\n80.5,top,90\n85,2nd floor,95",
    ],
)
def test_labels_and_notes_may_stand_anywhere_in_a_grid(content):
    assert gains(content) == [[80.5, 90], [85, 95]]


@pytest.mark.parametrize("cell", ["n/a", "90 dB"])
def test_a_column_of_faulty_values_is_no_note(cell):
    with pytest.raises(InputError, match=f'line 2: "{cell}"'):
        gains(f"a,b,c\n80.5,{cell},70\n85,{cell},71")


@pytest.mark.parametrize("content", ["a,b\nNaN,90\n85,nan", "user,a,b\nu,,90\nv,85,"])
def test_nan_and_empty_cells_can_mean_no_coupling(content):
    with np.errstate(divide="ignore"):
        assert gains(content, nan_is_no_coupling=True) == [[np.inf, 90], [85, np.inf]]


@pytest.mark.parametrize(
    ("content", "words"),
    [(",90,100\n95,91,101", "layout.header"), ("a,b\n80,90\n,\n82,92", "line 3: the row is empty")],
)
def test_empty_cells_never_cost_a_user_silently(content, words):
    with pytest.raises(InputError, match=words):
        gains(content, nan_is_no_coupling=True)
