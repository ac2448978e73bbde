"""Running times. They differ from run to run, so they are in the journal and in no table."""

import pandas as pd

from .reader import Reader
from .slot_log import KEYS

DECISION_TIME = "decision_us"


def decision_times(reader: Reader) -> pd.DataFrame:
    """Give `decision_us` and `reused` for each drop that has ended. Before 0.4 there are none."""
    rows = [
        (entry["task"][0], reader.labels[entry["task"][1]], drop, us, entry.get("reused", False))
        for entry in reader.journal
        # An entry whose drop was later extended still lists the time of the shorter drop.
        for drop, us in zip(
            range(entry["start"][0], entry["end"][0]), entry.get("decision_us", ()), strict=False
        )
    ]
    types = {"point": int, "drop": int, DECISION_TIME: float, "reused": bool}
    return pd.DataFrame(rows, columns=[*KEYS, DECISION_TIME, "reused"]).astype(types)


def are_stored(reader: Reader) -> bool:
    return any("decision_us" in entry for entry in reader.journal)


def slot_time_us(reader: Reader) -> pd.Series:
    """Give the wall time of a slot, engine included, by point and scheduler."""
    spent = [
        (entry["task"][0], reader.labels[entry["task"][1]], entry["seconds"], entry["slots_run"])
        for entry in reader.journal
    ]
    table = pd.DataFrame(spent, columns=["point", "scheduler", "s", "slots"])
    sums = table.groupby(["point", "scheduler"]).sum()
    return (1e6 * sums["s"] / sums["slots"]).astype(float)


def note_on_reuse(times: pd.DataFrame) -> str:
    """Return what to say beside these `decision_times` if some are from an earlier run, or ""."""
    if not (labels := ", ".join(times.loc[times["reused"], "scheduler"].unique())):
        return ""
    return (
        f"Reused drops of {labels} keep the decision times of an earlier run, which may have had "
        "another machine or load."
    )
