"""Tracks in each format, their users' names, and their dates."""

import gzip
from datetime import datetime, timedelta
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim import InputError, NetsimWarning
from netsim.inputs.xml_elements import elements
from netsim.scenario.sections import Layout
from tests.inputs.readers import source, trace
from tests.support import deployment, write

pytestmark = pytest.mark.filterwarnings("error::netsim.NetsimWarning")


def population(content, more=None, **keys):
    Path("track").write_bytes(content if isinstance(content, bytes) else content.encode())
    mobility = {"kind": "trace", "file": "track", "presence": "always", **keys}
    return deployment({"mobility": mobility, **(more or {})}).population


def tracks(content, more=None, **keys):
    return population(content, more, **keys).tracks


def sumo(xy, head=""):
    steps = "".join(
        f'<timestep time="{t}.00">\n'
        + "".join(
            f'<vehicle id="v{k}" x="{x}" y="{y}" type="{"bus" if k else "car"}"/>\n'
            for k, (x, y) in enumerate(step)
        )
        + "</timestep>\n"
        for t, step in enumerate(xy)
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{head}<fcd-export>\n{steps}</fcd-export>\n'


def gpx(lon_lat):
    users = "".join(
        f"<trk><name>v{k}</name><trkseg>"
        + "".join(
            f'<trkpt lat="{lat}" lon="{lon}"><name>p</name>'
            f"<time>2026-03-01T10:00:0{t}Z</time></trkpt>\n"
            for t, (lon, lat) in enumerate(path)
        )
        + "</trkseg></trk>"
        for k, path in enumerate(lon_lat.swapaxes(0, 1))
    )
    return f'<gpx xmlns="http://www.topografix.com/GPX/1/1"><time>2020</time>{users}</gpx>'


def walks(seed):
    rng = np.random.default_rng(seed)
    return (200 + rng.uniform(-20, 20, (rng.integers(2, 6), rng.integers(1, 4), 2))).round(2)


RESAVED = [
    str.encode,
    lambda text: text.encode("utf-16"),
    lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    lambda text: gzip.compress(text.encode()),
]


@given(st.integers(0, 2**32), st.sampled_from(RESAVED))
def test_sumo_gives_its_positions_however_it_was_saved(seed, resaved):
    xy = walks(seed)
    found = tracks(resaved(sumo(xy)))
    assert found.labels == [f"v{k}" for k in range(xy.shape[1])]
    np.testing.assert_allclose([found.at(t) for t in range(len(xy))], xy)
    np.testing.assert_allclose(found.at(0.5), xy[:2].mean(axis=0))
    assert tracks(sumo(xy), where={"type": "car"}).labels == ["v0"]


@given(st.integers(0, 2**32), st.sampled_from(RESAVED))
def test_gpx_and_sumo_in_degrees_give_the_metres_of_a_sphere(seed, resaved):
    xy = walks(seed)
    lon_lat = np.degrees(xy / 6_371_000) + np.array([8, 0])  # on the equator
    site = {"layout": {"kind": "sites", "file": write("site.csv", "lat,lon\n0,8\n")}}
    for text in gpx(lon_lat), sumo(lon_lat, '<!-- <fcd-output.geo value="true"/> -->'):
        found = tracks(resaved(text), site)
        np.testing.assert_allclose([found.at(t) for t in range(len(xy))], xy, atol=0.01)


@given(st.integers(0, 2**32), st.sampled_from(RESAVED))
def test_ns2_nodes_move_as_small_steps_towards_their_destinations_do(seed, resaved):
    rng = np.random.default_rng(seed)
    goals, speeds = rng.uniform(0, 60, (5, 2)).round(3), rng.choice([0, 3, 40], 5)
    text = "# nodes\n$node_(7) set X_ 1.0\n$node_(7) set Y_ 2.0\n$node_(7) set Z_ 0.0\n"
    for n in rng.permutation(5):
        text += f'$ns_ at {2 * n + 1} "$node_(7) setdest {goals[n, 0]} {goals[n, 1]} {speeds[n]}"\n'
    found, xy = tracks(resaved(text + "$god_ set-dist 0 1 2\n")), np.array([1.0, 2])
    for step in range(4, 44):
        np.testing.assert_allclose(found.at(step / 4)[0], xy, atol=1e-9)
        way = goals[move := (step - 4) // 8] - xy
        xy = xy + way * min(speeds[move] / 4 / (np.hypot(*way) or 1), 1)


LAUGHS = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY a0 "ha">' + "".join(
    f'<!ENTITY a{n + 1} "{f"&a{n};" * 10}">' for n in range(12)
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *((f"{LAUGHS}]><{t}>&a12;</{t}>", "XML entities") for t in ("fcd-export", "gpx", "kml")),
        ('<!DOCTYPE gpx [<!ENTITY a SYSTEM "site.csv">]><gpx>&a;</gpx>', "XML entities"),
        (f'<!DOCTYPE gpx [<!ENTITY a "{"a" * 10**5}">]><gpx>{"&a;" * 10**5}</gpx>', "XML entities"),
        (sumo(walks(0))[:-30], "not valid XML"),
        ("<fcd-export>\n<timestep></timestop></fcd-export>", "line 2: it is not valid XML"),
        ("<fcd-export><timestep/></fcd-export>", "no vehicles"),
        ('<gpx><trk><trkpt lat="1" lon="2"/></trk></gpx>', "no track points with times"),
        ('$ns_ at 1 "$node_(0) setdest 1 2 3"', "node 0 has no place to start"),
        ('$node_(0) set X_ 1\n$ns_ at 1 "$node_(0) set X_ 5"', "line 2: only"),
        ("time,x,y\n0,-300,0\n0.5,300,0\n", r"line 3.*4,320 km/h.*columns.user.*max_speed_kmh"),
        ("time,id,x,y\n0,a,200,0\n1,,201,0\n", "line 3.*the name of a user"),
        ("time,x,y\n0.5,200,0\n0.50001,220,0\n0.50002,240,0\n", '40 m in 2e-05 s.*"days"'),
    ],
    ids=range(14),
)
def test_a_faulty_track_is_refused_with_its_cause(text, words):
    with pytest.raises(InputError, match=words):
        tracks(text)


def test_who_moves_is_found_or_asked_for():
    rows = "0,1,-300,0\n0.5,2,300,0\n1,1,-299,0\n1.5,2,301,0\n"
    assert tracks(f"time,node_id,x,y\n{rows}").labels == ["1", "2"]
    with pytest.warns(NetsimWarning, match='"Fahrzeug" is not used.*mobility.columns.user'):
        assert tracks(f"time,Fahrzeug,x,y\n{rows}", max_speed_kmh=5000).users == 1
    with pytest.warns(NetsimWarning, match='"Bus" and "bus" differ in letter case'):
        tracks("time,user,x,y\n0,Bus,100,0\n1,bus,110,0\n")
    with pytest.warns(NetsimWarning, match="whole numbers.*mobility.time_unit"):
        tracks("timestamp,id,x,y\n0,1,200,0\n100,1,201,0\n200,1,202,0\n")
    site = {"layout": {"kind": "sites", "file": write("site.csv", "lat,lon\n2,2\n")}}
    assert tracks(gpx(np.full((2, 2, 2), 2.0001)).replace("v1", "v0"), site).labels == [
        "v0",
        "v0 (2)",
    ]
    both = '<vehicle id="0" x="200" y="0"/><person id="0" x="0" y="200"/>'
    assert tracks(f'<fcd-export><timestep time="0">{both}</timestep></fcd-export>').users == 2


def test_users_and_tracks_are_joined_by_name():
    def powers_w(users, **keys):
        track = "time,user,x,y\n0,van,-150,0\n0,bike,150,0\n"
        found = population(track, {"users": {"file": write("users.csv", users), **keys}})
        return found.max_power_w.round(6).tolist()

    assert powers_w("user,x,y,power\nbike,150,0,10\nvan,-150,0,20\n") == [0.1, 0.01]
    assert powers_w("veh_id,power\nBIKE,10\nVan,20\n") == [0.1, 0.01]
    assert powers_w("id,x,y,power\nbike,1,0,10\nvan,1,0,20\n", columns={"user": "none"})[0] == 0.01
    with pytest.warns(NetsimWarning, match="rows go in order"):
        assert powers_w("id,power\n1,10\n2,20\n") == [0.01, 0.1]
    with pytest.raises(InputError, match=r'no row for 1 user.*"van"'):
        powers_w("user,power\nbike,10\ncar,20\n")


@given(
    start=st.datetimes(datetime(2001, 1, 1), datetime(2060, 1, 1)),
    gap_s=st.integers(1, 10**7),
    form=st.sampled_from(
        [
            ("%d/%m/%Y %H:%M:%S", "dmy"),
            ("%m/%d/%y %I:%M:%S %p", "mdy"),
            ("%d.%m.%Y;%H:%M:%S", "dmy"),
            ("%Y/%m/%d %H:%M:%S", None),
            ("%Y-%m-%d %H:%M:%S UTC", None),
            ("%Y-%m-%d;%H:%M:%S", None),
            ("%b %d, %Y %H:%M:%S.000 CET", None),
            ("%d/%b/%Y:%H:%M:%S +0100", None),
        ]
    ),
)
def test_dates_in_many_forms(start, gap_s, form):
    rows = "".join(f"{(start + timedelta(seconds=s)).strftime(form[0])};1\n" for s in (0, gap_s))
    text = "date;" * (";" in form[0]) + f"time;size\n{rows}"
    assert trace(text, date_order=form[1])[0] == [0, gap_s * 1e9]


def test_only_dates_that_matter_and_are_ambiguous_need_their_order():
    def span_days(first, second):
        return trace(f"time,size\n{first} 10:00,1\n{second} 10:00,1\n")[0][1] / 86_400e9

    assert (span_days("03/04/2026", "03/04/2026"), span_days("12/04/2026", "13/04/2026")) == (0, 1)
    with pytest.raises(InputError, match='date_order = "dmy" or "mdy"'):
        span_days("03/04/2026", "04/04/2026")


_TEXT = st.text(" a\u00e9<>&\"'/=", max_size=6)


@given(st.lists(st.tuples(_TEXT, _TEXT, st.booleans()), max_size=6), st.integers(1, 30))
def test_elements_hold_what_was_written_however_it_was_escaped(items, cut):
    body = "".join(
        f"<!-- <p id='no'> --><g:p xid='1'\n id = {quoteattr(value)}><q/><name>"
        + (f"<![CDATA[{text}]]>" if is_data else escape(text))
        + "</name></g:p>"
        for value, text, is_data in items
    )
    text = f'<?xml version="1.0"?><r xmlns:g="g"><name>root</name>{body}</r>'
    found = list(elements(file := source("", Layout()), text))
    assert [e.attributes["id"] for e in found if e.name == "p"] == [item[0] for item in items]
    names = [e.text for e in found if (e.parent, e.name) == ("p", "name")]
    assert names == [item[1] for item in items]
    with pytest.raises(InputError, match="not valid XML"):
        list(elements(file, text[:-cut]))


def test_text_is_whole_across_the_pieces_in_which_a_large_file_is_parsed():
    texts = [f"{n:01000}" for n in range(3000)]
    found = elements(source("", Layout()), f"<r><t>{'</t><t>'.join(texts)}</t></r>")
    assert [element.text for element in found if element.name == "t"] == texts


@pytest.mark.parametrize(
    "prolog",
    [
        "<?editor it's > saved?>",
        "<!DOCTYPE fcd-export [<!ELEMENT vehicle EMPTY><!-- don't edit -->]>",
        '<!DOCTYPE fcd-export [<!ENTITY town "Ulm">]>',
        '<!DOCTYPE fcd-export SYSTEM "absent.dtd">',
    ],
)
def test_any_well_formed_prolog_is_passed_over(prolog):
    xy = walks(1)
    np.testing.assert_allclose(tracks(sumo(xy, prolog)).at(1), xy[1])


def test_xml_is_read_in_the_encoding_that_it_declares():
    text = sumo(walks(1)).replace("UTF-8", "windows-1251").replace("v0", "\u0442\u0440")
    assert tracks(text.encode("cp1251")).labels[0] == "\u0442\u0440"


def test_sumo_is_filtered_by_an_attribute_that_its_first_rows_lack():
    walker = '<person id="w" x="0" y="200" edge="a"/>'
    tram = '<vehicle id="t" x="200" y="0" line="U4"/>'
    steps = f'<timestep time="0">{walker}</timestep><timestep time="1">{walker}{tram}</timestep>'
    assert tracks(f"<fcd-export>{steps}</fcd-export>", where={"line": "U4"}).labels == ["t"]


def test_sumo_as_csv_gives_vehicles_and_persons_and_passes_over_empty_steps():
    header = "timestep_time;vehicle_id;vehicle_pos;vehicle_x;vehicle_y"
    found = tracks(f"{header}\n2.00;;;;\n3.00;cab;9;200;10\n5.00;cab;9;204;10\n6.00;;;;\n")
    assert (found.labels, found.span_s.tolist()) == (["cab"], [[0], [2]])
    assert found.at(1).tolist() == [[202, 10]]
    rows = "0.00;cab;9;200;10;;;\n0.00;;;;;ida;0;150\n1.00;cab;9;204;10;ida;0;151\n"
    found = tracks(f"{header};person_id;person_x;person_y\n{rows}")
    assert (found.labels, found.at(1).tolist()) == (["cab", "ida"], [[204, 10], [0, 151]])


def test_gpx_points_without_times_are_skipped_with_a_warning():
    site = {"layout": {"kind": "sites", "file": write("site.csv", "lat,lon\n2,2\n")}}
    plan = '<trk><name>plan</name><trkseg><trkpt lat="2" lon="2"/></trkseg></trk><trk>'
    with pytest.warns(NetsimWarning, match="1 row without a time skipped"):
        found = tracks(gpx(np.full((3, 1, 2), 2.001)).replace("<trk>", plan), site)
    assert (found.labels, found.span_s.tolist()) == (["v0"], [[0], [2]])


@pytest.mark.parametrize("step_m", [1, 40])
def test_of_two_fixes_with_one_time_the_first_counts(step_m):
    rows = "".join(f"{t},a,{200 + n * step_m},0\n" for n, t in enumerate([0, 1, 1, 3]))
    with pytest.warns(NetsimWarning, match=r"second place at one time \(line 4\)"):
        found = tracks(f"time,user,x,y\n{rows}")
    assert [found.at(t)[0, 0] for t in (1, 2, 3)] == [200 + n * step_m for n in (1, 2, 3)]


def test_a_higher_speed_limit_gets_past_distant_fixes_with_one_time():
    text = "time,user,x,y\n0,a,200,0\n0,a,300,0\n5,a,310,0\n"
    with pytest.raises(InputError, match=r"line 3.*two places at once, 100 m.*max_speed_kmh"):
        tracks(text)
    with pytest.warns(NetsimWarning, match="second place"):
        assert tracks(text, max_speed_kmh=2000).users == 1


@pytest.mark.parametrize(
    "header", ["Local_time,pos_x,pos_y", "UTC Time,vehicle_x,vehicle_y", "simTime,ue_x_m,ue_y_m"]
)
def test_headings_may_say_whose_clock_and_position_it_is(header):
    assert tracks(f"{header}\n0.5,200,0\n2.5,204,8\n").at(1).tolist() == [[202, 4]]


@pytest.mark.parametrize(
    ("header", "role"), [("Uhrzeit,lat,lon", "time"), ("time,x,Hochwert", "y")]
)
def test_the_error_names_only_the_role_that_is_missing(header, role):
    with pytest.raises(InputError, match=f'no column for {role} was.*{{ {role} = "..." }}'):
        tracks(f"{header}\n0,1,2\n")
