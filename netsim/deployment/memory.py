"""How much memory one drop takes while it runs.

The bytes are the peaks that `tracemalloc` shows for the hungriest built-in scheduler, rounded up.
Python and its libraries, queued packets and logs come on top.
"""

from typing import NamedTuple

from ..compiled.lanes import WIDTH
from .deployment import Deployment


class _BytesPerLink(NamedTuple):
    """A link is one user, cell, subband and pair of antennas."""

    channel: int  # with what fading and the receivers make of it
    past_channel: int  # for each slot by which the known channel is late
    schedulers_copy: int


_ONE_ANTENNA = _BytesPerLink(channel=70, past_channel=8, schedulers_copy=8)
_ANTENNAS = _BytesPerLink(channel=110, past_channel=32, schedulers_copy=64)
_DOPPLER_BYTES_PER_LINK = 850
_MOVING_BYTES_PER_CELL_AND_USER = 160
_BYTES_PER_COVARIANCE_ENTRY = 256
_BYTES_PER_ESTIMATOR_ENTRY = 26


def working_bytes(deployment: Deployment) -> int:
    """About the most that one worker needs for a drop's arrays."""
    scenario, cells, users = deployment.scenario, deployment.cells, deployment.users
    subbands, antennas = scenario.radio.subbands, scenario.layout.antennas
    links_per_user = cells * subbands * antennas * scenario.users.antennas
    costs = _ANTENNAS if scenario.has_antennas else _ONE_ANTENNA
    per_link = costs.channel + costs.past_channel * scenario.channel_age_slots
    if scenario.channel.fading == "doppler":
        per_link += _DOPPLER_BYTES_PER_LINK
    # Built-in schedulers pad each cell's users to a multiple of their vectors' width.
    padded_users = users + (WIDTH - 1) * cells
    total = links_per_user * (users * per_link + padded_users * costs.schedulers_copy)
    total += cells * subbands * antennas**2 * _BYTES_PER_COVARIANCE_ENTRY
    if deployment.has_correlated_estimates:
        total += cells * users * antennas**2 * _BYTES_PER_ESTIMATOR_ENTRY
    if scenario.mobility.kind != "none":
        total += cells * users * _MOVING_BYTES_PER_CELL_AND_USER
    return total
