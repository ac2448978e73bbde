"""`netsim.ceiling`."""

import os
from collections.abc import Mapping
from typing import Any

from ..deployment.drop import make_drop
from ..simulation import check_drop, load_deployment
from ..tools.arrays import is_whole_number
from ..tools.errors import InputError, warn
from .problems import Problems
from .proof import MAX_NODES, TOLERANCE, Ceiling, Proof
from .scope import check_bounded, ideal, looseness


def ceiling(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    drop: int = 0,
    tolerance: float = TOLERANCE,
    *,
    max_nodes: int = MAX_NODES,
) -> Ceiling:
    """Prove a PF utility that no scheduler can exceed on a drop, over the scenario's slots.

    Args:
        scenario: a TOML file, or a dict of the same shape, without a sweep.
        overrides: values by dotted key.
        drop: any number from 0 up.
        tolerance: the share by which the bound's geometric-mean rate may exceed what is reached.
        max_nodes: the most nodes of `optimal` in a proof. Slots that differ share them, but each
            may take 10,000. The bound holds even if they run out.

    Raises:
        InputError: for a scenario that the ceiling does not bound, such as one with antennas.
    """
    if isinstance(tolerance, bool) or not (
        isinstance(tolerance, int | float) and 1e-6 <= tolerance <= 1
    ):
        raise InputError(f"tolerance must be a share from 1e-6 to 1, not {tolerance!r}.")
    if not is_whole_number(max_nodes) or not 0 <= max_nodes <= 20_000_000:
        raise InputError(f"max_nodes must be a whole number up to 20 million, not {max_nodes!r}.")
    deployment = load_deployment(scenario, overrides)
    check_drop(deployment, drop)
    check_bounded(deployment)
    for warning in looseness(deployment):
        warn(warning)
    problems = Problems(make_drop(ideal(deployment), int(drop)))
    proof = Proof(float(tolerance), int(max_nodes))
    for _ in proof.work(problems):
        pass
    return proof.ceiling(problems)
