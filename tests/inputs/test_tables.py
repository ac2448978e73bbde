import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netsim import InputError, NetsimWarning
from tests.inputs.readers import GAINS, READERS, SITES, TRACE, gains, sites, trace
from tests.support import ROOT, fixed_link, write

RESAVED = {
    "clean": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "cp1252": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal comma": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal comma": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "pipes": lambda text: text.replace(",", " | "),
    "spaces": lambda text: text.replace(",", "   "),
    "upper": str.upper,
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n,,\n"),
    "comments": lambda text: '# a "note, here\n' + text.replace("\n", "\n# more\n", 2),
    "title": lambda text: "Export of 2024, final\n\n" + text,
    "padded title": lambda text: "Export,,,\n" + text,
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "excel hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "commented header": lambda text: "# " + text,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", RESAVED)
@pytest.mark.parametrize("kind", READERS)
def test_a_resaved_file_reads_as_the_clean_one(kind, form):
    text, read, expected = READERS[kind]
    assert read(RESAVED[form](text)) == expected


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("lat,lon\n47,-8", {}),
        ("lat,lon\n\uff14\uff17,-8", {}),
        ("Lon;Lat\n-8;47", {}),
        ("id;geo_point_2d\n1;47.0, -8.0", {}),
        ("id,WKT\n1,POINT (-8 47)", {}),
        ("Latitude (deg),Longitude (deg)\n47\u00b0 N,8\u00b0W", {}),
        ("a,b\n47,-8", {"columns": {"latitude": "A", "longitude": "b"}}),
        ("7,47,-8", {"columns": {"latitude": 2, "longitude": 3}}),
        ("n,p,q\n7,47,-8", {"columns": {"latitude": 2, "longitude": 3}}),
        ("x_km,y_km\n0.047,-0.008", {}),
        ("lat\tlon\n47.000\t-8.000", {}),
        (
            "\u0433\u043e\u0440\u043e\u0434,lat,lon\n\u0410,47,-8\n\u0411,1,1".encode("cp1251"),
            {"encoding": "cp1251", "where": {"\u0433\u043e\u0440\u043e\u0434": "\u0430"}},
        ),
    ],
)
def test_positions_are_found_in_their_usual_forms(content, options):
    assert [row[:2] for row in sites(content, **options)] == [[47, -8]]


def test_a_value_that_just_misses_the_filter_gets_a_warning():
    with pytest.warns(NetsimWarning, match='"North." as "op" just miss'):
        assert len(sites("op,lat,lon\nNorth,1,1\nNorth.,2,2", where={"op": "north"})) == 1


def test_geojson_is_longitude_first_and_its_properties_are_columns():
    points = [([2.5, 48.0, 99], "a"), ([3, 49], "b")]
    features = [
        {
            "geometry": {"type": "Point", "coordinates": c},
            "properties": {"op": o, "Height": 31, "lat": 0},
        }
        for c, o in points
    ]
    features.append({"geometry": None, "properties": {"op": "a"}})
    with pytest.warns(NetsimWarning, match=r"1 row skipped .*\(feature 3\)"):
        assert sites(json.dumps({"features": features}), "s.geojson", where={"op": "a"}) == [
            [48, 2.5, 31]
        ]


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (sites, "x;y\n1,500;2,250", "layout.decimal"),
        (sites, "x;y\n100,5;0\n200.5;0", "line 3: .* another decimal mark"),
        (sites, "X,Y\n2.31,48.85\n2.33,48.86", "look like degrees"),
        (sites, "lat,latitude,lon\n1,2,3", "layout.columns.latitude"),
        (sites, "upwards,across\n1,2", 'among "upwards", "across"'),
        (sites, "lat,lon\n144.9,-37.8", "most rows have no usable position"),
        (sites, "lat,lon\n48,5,2,3", "more cells than the header"),
        (sites, 'n,lat,lon\n"a,1,2\nb,3,4\nc,5,6', "line 2: a quote"),
        (sites, b"PK\x03\x04abc", "cannot be read as a compressed file"),
        (sites, "\n\n", "empty"),
        (sites, '[{"lat": 48.85, "lon": 2.33}]', "JSON list. Save it as CSV"),
        (lambda c: sites(c, where={"name": "D"}), SITES, 'no row has "D"'),
        (trace, "time,size\n0.5,10\n0.1,10", "line 3: time runs backwards"),
        (trace, "time,size\n0.5,10\nsoon,10", 'line 3: "soon"'),
        (trace, "time,size\n0.5,-10", 'line 2: "-10"'),
        (trace, "time,size\n1700000000000,10", "time_unit"),
        (gains, GAINS + "Total,271.625,258.75", '"Total" is no cell or user'),
        (gains, "0,1\n80,90\n85,95", "layout.header"),
        (gains, "1,90,80\n2,85,95", "layout.row_labels"),
        (gains, "80,90\n85,n/a\n70,71", 'line 2: "n/a"'),
        (gains, "80,n/a\n85,90\n70,71", 'line 1: "n/a"'),
        (gains, "80,90\n85\n70,71", "line 2: it has 1 cells"),
        (gains, "-80,-90\n-85,-95", "layout.unit"),
        (gains, "1e-9,1e-10\n1e-8,1e-11", "looks linear"),
        (lambda c: gains(c, unit="linear_gain"), "80,90\n85,95", "layout.unit"),
    ],
)
def test_an_ambiguous_or_broken_file_gets_a_message_that_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("iat_ms,bits\n,800\n750,12000", {}),
        ('time,size\n9,100\n750000,"1,500"', {"times": "gaps", "time_unit": "us"}),
        ("Time,Length\n2024-05-01T23:59:59.5Z,100\n2024-05-02T00:00:00.25Z,1500", {}),
        ("Time,Length\n9:00:00.5,100\n9:00:01.25,1500", {}),
        ("gap,dir,len\n0.1,u,100\n0.5,d,9\n0.25,u,1500", {"where": {"dir": "u"}}),
        ("t,size\n1.25,1500\n0.5,100", {"times": "timestamps"}),
    ],
)
def test_a_trace_may_hold_timestamps_or_gaps_in_any_unit(content, options):
    assert trace(content, **options) == ([0, 0.75e9], [800, 12_000])


@pytest.mark.parametrize(
    "content",
    [
        ",0,1\n0,80.5,90\n1,85,95",
        "80.5 90\n85 95",
        "80,5 090,0\n85,0 095,0",
        "a,b\n80.5,90\n85,95",
        "80,5;90\n85;95",
        "8.05e+01,9.0e+01\n85,95",
        "ue,bs,loss_db\n10,b,85\n2,b,80.5\n2,a,90\n10,a,95",
    ],
)
def test_a_matrix_may_have_labels_or_a_row_for_each_link(content):
    assert gains(content) == [[80.5, 90], [85, 95]]


@pytest.mark.parametrize("loop", [False, True])
def test_each_user_plays_the_whole_trace_from_its_own_offset(run, loop):
    traffic = {
        "kind": "trace",
        "file": ROOT / "scenarios/data/call_trace.csv",
        "where": {"direction": "up"},
        "loop": loop,
    }
    rows = [line.split(",") for line in traffic["file"].read_text().splitlines() if ",up," in line]
    results = run(
        {
            "layout.rings": 0,
            "channel.fading": "iid",
            "traffic": traffic,
            "slots": 5000,
            "log.packets": True,
        }
    )
    passes = results.users["arrived_bits"] / (8 * sum(int(row[2]) for row in rows))
    np.testing.assert_allclose(passes, 5 / 0.98 if loop else 1, rtol=0.05 if loop else 0)
    assert results.table("packets").groupby("user")["arrival_ms"].min().nunique() == 12


def test_without_an_offset_a_trace_plays_as_recorded(run):
    traffic = {
        "kind": "trace",
        "file": write("t.csv", TRACE),
        "random_offset": False,
        "start_s": 0.1,
    }
    packets = run(fixed_link(100) | {"traffic": traffic, "slots": 1000, "log.packets": True}).table(
        "packets"
    )
    assert packets[["arrival_ms", "bits"]].to_numpy().tolist() == [
        [100, 800],
        [225, 320],
        [850, 12_000],
    ]


_SCRAPS = st.sampled_from(
    [
        b"",
        b",",
        b";",
        b"\n",
        b'"',
        b"-",
        b".",
        b"e999",
        b"nan",
        b"inf",
        b"\0",
        b"\xff",
        b"#",
        b" ",
        b":",
        b"{",
        b"9" * 400,
        b"j",
    ]
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", READERS)
@settings(max_examples=400)
@given(
    form=st.sampled_from(list(RESAVED)),
    edits=st.lists(st.tuples(st.integers(0, 300), st.integers(0, 12), _SCRAPS), max_size=4),
)
def test_a_mangled_table_gives_a_result_or_a_clear_error(kind, form, edits, quiet):
    text, read, _ = READERS[kind]
    content = RESAVED[form](text)
    content = content if isinstance(content, bytes) else content.encode()
    for start, length, scrap in edits:
        start %= len(content) + 1
        content = content[:start] + scrap + content[start + length :]
    try:
        with np.errstate(divide="ignore"):
            outcome = len(read(content)) > 0
    except InputError as error:
        outcome = "data.csv" in str(error)
    assert outcome


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Time,Length\n59:58.5,100\n59:59.25,1500", {}),
        ("Time,Length\n23:59:59.5,100\n00:00:00.25,1500", {}),
        ("Delta,Length\n00:00:00.5,100\n00:00:00.75,1500", {}),
        ("Time,Delta,Length\n7,0.5,100\n9,0.75,1500", {"times": "gaps"}),
        (
            "timeMs,sizeBits\n0.5,800\n750.5,12000",
            {"columns": {"time": "timeMs", "size": "sizeBits"}},
        ),
    ],
)
def test_clock_times_and_units_in_headings_are_read_as_meant(content, options):
    assert trace(content, **options) == ([0, 0.75e9], [800, 12_000])


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (gains, "Probe,A,B\n101,80.5,90\n102,85,95\n105,70,71", "layout.row_labels"),
        (gains, "71,85,92\n80.5,90,91\n85,95,70", "layout.header"),
        (gains, "user,x,y,A\nu,1,2,90", '"x" is no cell'),
        (gains, "user,A,Mean\nu,90,90", '"Mean" is no cell'),
        (sites, "X,Y\n2.31,48.85\n2.33,48.86\n2.35,48.87\n0,0", "look like degrees"),
        (sites, 'lat,lon,n\n1,1,"b\n2,2,"c"\n3,3,"d"', "line 2: a quote"),
        (trace, "Date,Time,Length\n1 May,9:00:00,1\n2 May,9:00:01,1", "a date with a time"),
        (trace, "Time,Length\n12:30,1\n12:31,1", '"12:30"'),
        (lambda c: trace(c, columns={"size": "Size (kB)"}), "t,Size (kB)\n0.5,1", "unit of"),
    ],
)
def test_what_could_pass_for_other_data_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "content", ["user,71,85\nu,80.5,90\nv,85,95", "UE No,A,B\n3,80.5,90\n7,85,95"]
)
def test_numeric_labels_under_a_corner_are_labels(content):
    assert gains(content) == [[80.5, 90], [85, 95]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lat,lon,Azimuth true\n1,1,90", "columns.azimuth"),
        ("X,Y\n-74.5,40\n-118,34\n-95,29", "could be degrees"),
    ],
)
def test_a_doubtful_reading_gets_a_warning(content, message):
    with pytest.warns(NetsimWarning, match=message):
        sites(content)


def test_a_cell_may_hold_a_line_break():
    assert len(sites('n,lat,lon\n"a, b\nc",1,1\nd,2,2')) == 2


@pytest.mark.parametrize("header", ["", "time\tsize\n", "time   size\n"])
@pytest.mark.parametrize("gaps", ["\t \t", " \t ", "\t\t "])
def test_rows_may_be_parted_by_tabs_or_by_spaces(header, gaps):
    rows = "".join(f"{n}.5{gap.replace(' ', '   ')}{n + 1}\n" for n, gap in enumerate(gaps))
    columns = {} if header else {"time": 1, "size": 2}
    assert trace(header + rows, columns=columns) == ([0, 1e9, 2e9], [8, 16, 24])


def test_spaces_within_the_cells_of_a_table_with_tabs_part_nothing():
    text = "time\tsize\tnote\n0.5\t1 500\n1.5\t40\tlate one\n"
    assert trace(text) == ([0, 1e9], [12_000, 320])


def test_a_curve_with_tabs_and_spaces_gives_the_rate_of_its_mcs(run):
    """Far above its threshold, MCS 9 carries 2 x 679 / 1024 bit/s/Hz on 10 MHz (TS 38.214)."""
    write("mcs9.txt", "2.0    1\n3.0\t0.4\n4.0    0.02\n5.0\t0.0001\n")
    layout = {"kind": "gains", "file": np.array([[105.0]]), "axes": ["user", "cell"]}
    scenario = {
        "slots": 200,
        "schedulers": ["round_robin"],
        "layout": layout | {"unit": "db_loss"},
        "radio.link": "mcs",
        "mcs": {"file": "mcs*.txt", "columns": {"sinr": 1, "bler": 2}},
    }
    assert run(scenario).users["throughput_mbps"].item() == pytest.approx(13.26, rel=0.02)
