"""Column names as people read them, and numbers as tables show them."""

import math
from typing import Any

_TITLES = {
    "pf_utility": "PF utility",
    "geometric_mean_mbps": "Geometric-mean rate (Mbps)",
    "p5_rate_mbps": "5th-percentile rate (Mbps)",
    "jain_index": "Jain index",
    "p50_delay_ms": "Median delay (ms)",
    "p95_delay_ms": "95th-percentile delay (ms)",
    "p99_delay_ms": "99th-percentile delay (ms)",
    "bler": "Block-error rate",
    "mean_load": "Cell load",
    "dropped_percent": "Packets dropped (%)",
    "queued_percent": "Packets still queued (%)",
    "ping_pongs": "Ping-pongs",
    "slot_time_us": "Time a slot (us)",
    "ci_low": "95% CI from",
    "ci_high": "95% CI to",
    "std": "Std. dev.",
}
_UNITS = {"mbps": "Mbps", "ms": "ms", "s": "s", "percent": "%", "m": "m"}


def title(column: str) -> str:
    """A swept key stays as the scenario spells it."""
    if column in _TITLES or "." in column:
        return _TITLES.get(column, column)
    *words, last = column.split("_")
    words.append(f"({_UNITS[last]})" if words and last in _UNITS else last)
    return " ".join(words).capitalize().replace("mbps", "Mbps")


def formatted(value: Any) -> str:
    """Four significant digits, or all before the point; a dash for what is missing."""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
