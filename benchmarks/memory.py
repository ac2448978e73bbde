"""Peak memory against the horizon. The longest run writes about 3 GB to the temporary folder."""

import tempfile

import numpy as np

import netsim

from .measure import HEX7, command, folder_bytes


def _run(out: str, slots: int, *settings: str) -> float:
    flags = [f"--set={setting}" for setting in ("drops=1", f"slots={slots}", *settings)]
    return command(HEX7, "--out", out, "--jobs", 1, "--overwrite", *flags).peak_mb


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        for settings in (), ("traffic.kind=poisson",):
            _run(out, 10, *settings)  # Compiling takes memory too, and is no part of a figure.
        for slots in 50_000, 500_000:
            peak_mb, results = _run(out, slots), netsim.load(out)
            tables = results.batches("slots"), [results.users, results.summary]
            finite = all(
                np.isfinite(part.select_dtypes("number")).all(axis=None)
                for t in tables
                for part in t
            )
            starved = results.summary["starved_users"].sum()
            print(
                f"four schedulers, {slots:,} slots: {peak_mb:.0f} MB; all finite: {finite}; "
                f"{starved} starved"
            )
        for slots in 50_000, 500_000:
            peak_mb = _run(
                out, slots, "schedulers=sefp", "traffic.kind=poisson", "traffic.rate_mbps=10"
            )
            queued = netsim.load(out).summary["queued_packets"].sum()
            print(f"overload, {slots:,} slots: {peak_mb:.0f} MB with {queued:,} packets queued")
        for slots, setting in (
            (500_000, "log.slots=false"),
            (500_000, "log.every_slots=100"),
            (10_000_000, "log.slots=true"),
        ):
            peak_mb = _run(out, slots, "schedulers=sefp", setting)
            print(
                f"sefp, {slots:,} slots, {setting}: {peak_mb:.0f} MB, "
                f"{folder_bytes(out) / slots:.2f} bytes a slot"
            )
        report = command("report", out)
        print(f"its report: {report.peak_mb:.0f} MB, {report.wall_s:.0f} s")
