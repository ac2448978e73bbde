"""The values of swept keys, as tables, axes and verdicts show them."""

import json
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..scenario.document import flatten


def _keys_of(value: Any) -> dict[str, Any] | None:
    """The keys of a swept table or list of tables, which results hold as JSON. Else None."""
    try:
        table = json.loads(value)
    except (TypeError, ValueError):
        return None
    if isinstance(table, list) and table and all(isinstance(entry, dict) for entry in table):
        table = table[0] if len(table) == 1 else {str(n): entry for n, entry in enumerate(table)}
    return dict(flatten(table)) if isinstance(table, dict) else None


def shown_values(values: Iterable[Any]) -> list[str]:
    """A swept key's column as text. Whole tables show only the keys in which they differ.

    One that has only the keys that all share is called "base".
    """
    texts = list(map(str, values))
    tables = {text: keys for text in set(texts) if (keys := _keys_of(text)) is not None}
    if len(tables) < max(len(set(texts)), 2):
        return texts

    def differences(table: dict[str, Any]) -> str:
        differing = [
            f"{key} = {value if isinstance(value, str) else json.dumps(value)}"
            for key, value in table.items()
            if any(key not in other or other[key] != value for other in tables.values())
        ]
        return ", ".join(differing) or "base"

    short = {text: differences(table) for text, table in tables.items()}
    return [short[text] for text in texts] if len(set(short.values())) == len(short) else texts


def shown_points(points: pd.DataFrame) -> pd.DataFrame:
    """`Results.points` as text, with a column for each swept key and a row for each point."""
    return pd.DataFrame(
        {key: shown_values(points[key]) for key in points.columns[1:]}, points.index
    )
