"""Each reader, from a file's content to plain lists."""

from pathlib import Path

import numpy as np

from netsim.inputs.matrix import read_gains
from netsim.inputs.positions import read_positions
from netsim.inputs.source import Source
from netsim.inputs.trace import read_trace
from netsim.scenario.sections import Layout, Traffic

SITES = (
    "name,op\u00e9rateur,latitude,longitude,height_m\nA,N\u00f6rd,48.851,2.3125,30.5\n"
    "B,S\u00fcd,48.8625,2.321,25\nC,N\u00f6rd,-48.873,-2.33,20\n"
)
TRACE = "time_s,direction,length\n0.5,up,100\n0.625,down,40\n1.25,up,1500\n"
GAINS = "user,north,south\ndesk,80.5,95\ndoor,101.125,72.25\nhall,90,91.5\n"


def source(content, options, name="data.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Source(Path(name), options, "layout")


def sites(content, name="data.csv", **options):
    found = read_positions(source(content, Layout(**options), name))
    return np.column_stack([found.coordinates, found.column("height")]).tolist()


def trace(content, **options):
    traffic = Traffic(**options)
    found = read_trace(source(content, traffic), traffic)
    return found.time_ns.tolist(), found.bits.tolist()


def gains(content, **options):
    layout = Layout(**{"axes": ["user", "cell"], "unit": "db_loss"} | options)
    return (
        (-10 * np.log10(read_gains(source(content, layout), layout).gain[0, 0, 0]))
        .round(9)
        .tolist()
    )


READERS = {
    "sites": (
        SITES,
        lambda c: sites(c, where={"Operateur": "n\u00f6rd"}),
        [[48.851, 2.3125, 30.5], [-48.873, -2.33, 20]],
    ),
    "trace": (TRACE, lambda c: trace(c, where={"direction": "up"}), ([0, 0.75e9], [800, 12_000])),
    "gains": (GAINS, gains, [[80.5, 95], [101.125, 72.25], [90, 91.5]]),
}
