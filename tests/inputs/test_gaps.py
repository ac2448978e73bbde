"""With `presence = "track"`, a user whom the file shows to be away does not send unnoticed."""

import pytest

from netsim import NetsimWarning, Simulation
from tests.support import write

pytestmark = pytest.mark.filterwarnings("error::netsim.NetsimWarning")


def rows(seconds):
    """One user is there throughout, and another at these seconds."""
    return [(t, k, 100 + t) for t in range(9) for k in (0, 1) if k == 0 or t in seconds]


def table(seconds):
    return "time,user,x,y\n" + "".join(f"{t},{k},{x},50\n" for t, k, x in rows(seconds))


def sumo_csv(seconds):
    return table(seconds).replace("time,user,x,y", "timestep_time,vehicle_id,vehicle_x,vehicle_y")


def sumo(seconds):
    steps = (
        f'<timestep time="{step}">'
        + "".join(f'<vehicle id="{k}" x="{x}" y="50"/>' for t, k, x in rows(seconds) if t == step)
        + "</timestep>"
        for step in range(9)
    )
    return f"<fcd-export>{''.join(steps)}</fcd-export>"


def gpx(seconds, between=""):
    point = '<trkpt lat="0.001" lon="8"><time>2027-05-17T09:00:0{}Z</time></trkpt>'
    first = "".join(map(point.format, range(9)))
    second = "".join(between * (t == 6) + point.format(t) for t in seconds)
    track = "<trk><name>{}</name><trkseg>{}</trkseg></trk>"
    return f"<gpx>{track.format(0, first)}{track.format(1, second)}</gpx>"


def ns2(seconds):
    """As SUMO exports it: a node is placed as it enters, and sent on in every step."""
    text, placed = "", set()
    for t, k, x in rows(seconds):
        if k not in placed:
            text += f"$node_({k}) set X_ {x}\n$node_({k}) set Y_ 50\n"
        text += f'$ns_ at {t} "$node_({k}) setdest {x} 50 {int(k in placed)}"\n'
        placed.add(k)
    return text


def scenario(text, slots=8000):
    site = write("site.csv", "lat,lon\n0,8\n" if "gpx" in text else "x,y\n0,0\n")
    return {
        "slots": slots,
        "schedulers": ["round_robin"],
        "layout": {"kind": "sites", "file": site},
        "mobility": {"kind": "trace", "file": write("track", text), "presence": "track"},
    }


@pytest.mark.parametrize("form", [table, sumo_csv, sumo, gpx, ns2])
def test_a_gap_within_the_run_is_counted_in_every_format(form):
    away = form([0, 1, 2, 6, 7, 8])
    with pytest.warns(NetsimWarning, match='1 gap within the run.*"1" .* from 2 to 6 s'):
        Simulation(scenario(away))
    Simulation(scenario(away, slots=2000))
    Simulation(scenario(form(range(9))))


@pytest.mark.parametrize(
    "text", [sumo([2, 6]), sumo_csv([2, 6]), gpx([2, 6], between="</trkseg><trkseg>")]
)
def test_missed_steps_and_a_new_segment_are_gaps_however_few_the_rows(text):
    with pytest.warns(NetsimWarning, match="from 2 to 6 s"):
        Simulation(scenario(text))


@pytest.mark.parametrize("seconds", [[0, 8], [0, 2, 4, 6, 8]])
def test_waypoints_and_a_slower_logger_have_no_gaps(seconds):
    Simulation(scenario(table(seconds)))


def test_nodes_that_sumo_exported_for_ns2_enter_and_leave_with_their_moves(run):
    users = run(scenario(ns2([3, 4, 5]))).users
    assert users[["entry_slot", "exit_slot"]].to_numpy().tolist() == [[0, 8000], [3000, 5000]]


def test_another_ns2_node_that_starts_late_is_warned_of():
    starts = "".join(f"$node_({k}) set {axis}_ 100\n" for k in (0, 1) for axis in "XY")
    moves = "".join(f'$ns_ at {4 * k} "$node_({k}) setdest 200 100 5"\n' for k in (0, 1))
    with pytest.warns(NetsimWarning, match='"1" seems to be away from 0 to 4 s'):
        Simulation(scenario(starts + moves))
