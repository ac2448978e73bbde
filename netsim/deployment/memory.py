"""How much memory one drop takes while it runs.

The bytes are the measured peaks for the hungriest built-in scheduler, rounded up. With delays, that
is one that observes outcomes. Python and its libraries, queued packets and logs come on top.
"""

import math
from typing import NamedTuple

from ..compiled.lanes import WIDTH
from ..contract.transmissions import TRANSMISSION
from ..radio.correlation import ANGLE_STEPS
from ..scenario.schema import Scenario
from ..tools.tdd import uplink_slots_before
from ..traffic.arrivals import class_sizes
from ..traffic.tally import BINS_PER_OCTAVE
from .deployment import Deployment


class _BytesPerLink(NamedTuple):
    """A link is one user, cell, subband and pair of antennas."""

    channel: int  # with what fading and the receivers make of it
    past_channel: int  # for each earlier channel that is kept
    schedulers_copy: int


_ONE_ANTENNA = _BytesPerLink(channel=70, past_channel=8, schedulers_copy=8)
_ANTENNAS = _BytesPerLink(channel=110, past_channel=20, schedulers_copy=64)
_DOPPLER_BYTES_PER_LINK = 850
_MOVING_BYTES_PER_CELL_AND_USER = 160
_BYTES_PER_COVARIANCE_ENTRY = 256
_BYTES_PER_ESTIMATOR_ENTRY, _BYTES_PER_ENTRY_BEING_SOLVED = 26, 100
_BESSEL_SERIES_BYTES_PER_ANTENNA = 300_000
# Python's own objects around the arrays of one step, of one cell's view in it, and of one message.
_STEP_BYTES, _VIEW_BYTES, _MESSAGE_BYTES = 5000, 1500, 500
_BYTES_PER_HARQ_BLOCK = 96
# A drop's state, and its checkpoints on their way between a worker and the main process.
_COPIES = 5


def _uplink_slots(scenario: Scenario, slots: int) -> int:
    """How many of the latest `slots` are uplink slots, at most. No delay outlasts its drop."""
    pattern = scenario.mac.tdd_pattern
    in_drop = uplink_slots_before(pattern, scenario.slots)
    return min(slots, math.ceil(slots / len(pattern)) * pattern.count("U"), in_drop)


def _moves(scenario: Scenario, slots: int) -> int:
    """How often the users move in that many slots."""
    if scenario.mobility.kind == "none":
        return 0
    slots = min(slots, scenario.slots)
    return min(math.ceil(slots * scenario.slot_ms / scenario.mobility.update_ms), slots)


def _correlation_bytes(deployment: Deployment, kept_slots: int) -> int:
    """The matrices of correlated antennas: for the directions in use, and for the estimates."""
    scenario, cells, users = deployment.scenario, deployment.cells, deployment.users
    antennas, total = scenario.layout.antennas, 0
    if scenario.channel.angular_spread_deg is not None and antennas > 1:
        directions = cells * users * scenario.drops * (1 + _moves(scenario, scenario.slots))
        total += min(directions, ANGLE_STEPS) * antennas**2 * 16
        total += antennas * _BESSEL_SERIES_BYTES_PER_ANTENNA
    if deployment.has_correlated_estimates:
        # An old estimate keeps its estimator, and each move makes a new one.
        estimators = 1 + _moves(scenario, kept_slots + 1)
        per_entry = estimators * cells * _BYTES_PER_ESTIMATOR_ENTRY + _BYTES_PER_ENTRY_BEING_SOLVED
        total += users * antennas**2 * per_entry
    return total


def _past_channels_bytes(deployment: Deployment, kept_slots: int, bytes_each: int) -> int:
    """The channels and mean gains of earlier slots. One that has not changed is held only once."""
    scenario, channel = deployment.scenario, deployment.scenario.channel
    measured, moves = deployment.layout.measured, _moves(scenario, kept_slots)
    is_steady = channel.fading in ("none", "static") and not (
        channel.pilots or channel.csi_error_db
    )
    is_steady &= measured is None or measured.shape[1] == 1
    channels = moves if is_steady else _uplink_slots(scenario, kept_slots)
    objects = scenario.radio.subbands * _VIEW_BYTES
    return channels * (bytes_each + objects) + moves * deployment.users * (deployment.cells + 3) * 8


def _past_steps_bytes(deployment: Deployment, age_slots: int) -> int:
    """What the cells knew in each slot of a grant's delay, and the steps not yet observed."""
    scenario, cells, users = deployment.scenario, deployment.cells, deployment.users
    subbands, has_mcs = scenario.radio.subbands, scenario.radio.link == "mcs"
    in_snapshot = 2 + 2 * scenario.has_queues + (1 + subbands) * has_mcs
    in_step = 4 + 2 * has_mcs
    per_stream = TRANSMISSION.itemsize + 16 * (1 + scenario.users.antennas)
    step = 8 * users * in_step + cells * scenario.layout.antennas * per_stream + _STEP_BYTES
    # Cells that decide for themselves wait for the grant delay alone.
    views = _uplink_slots(scenario, scenario.mac.grant_delay_slots) * subbands * cells * _VIEW_BYTES
    return _uplink_slots(scenario, age_slots) * (8 * users * in_snapshot + subbands * step) + views


def _messages_bytes(deployment: Deployment) -> int:
    """If every cell sends to each neighbour in every step."""
    scenario, backhaul = deployment.scenario, deployment.scenario.backhaul
    slots = math.ceil((backhaul.delay_ms + backhaul.jitter_ms) / scenario.slot_ms)
    per_step = 2 * deployment.layout.graph.number_of_edges() * _MESSAGE_BYTES
    return _uplink_slots(scenario, slots) * scenario.radio.subbands * per_step


def _harq_bytes(deployment: Deployment, age_slots: int) -> int:
    """Every user has room for as many open blocks as the busiest one has had."""
    scenario = deployment.scenario
    if scenario.radio.link != "mcs":
        return 0
    round_trip_slots = max(scenario.mac.harq_round_trip_slots, age_slots + 1)
    # In a queue, the blocks behind a failed one stay until its last attempt.
    round_trips = scenario.mcs.max_retransmissions if scenario.has_queues else 1
    blocks: float = _uplink_slots(scenario, round_trips * round_trip_slots)
    blocks *= 1 if scenario.has_user_blocks else scenario.radio.subbands
    if scenario.weights.kind == "proportional_fair" and scenario.weights.alpha >= 1:
        # After a window of the average, no user gets much more than its share within its class.
        sizes = class_sizes(scenario.traffic, deployment.users)
        share = 4 * deployment.cells * scenario.layout.antennas / sizes[sizes > 0].min()
        blocks = min(blocks, share * blocks + scenario.weights.window_slots)
    return deployment.users * 2 ** math.ceil(math.log2(blocks + 1)) * _BYTES_PER_HARQ_BLOCK


def _histogram_bytes(deployment: Deployment) -> int:
    """Each user's histogram of delays reaches up to twice the longest that is possible."""
    scenario = deployment.scenario
    slots = scenario.slots + math.ceil(scenario.mac.processing_ms / scenario.slot_ms)
    return scenario.has_queues * deployment.users * BINS_PER_OCTAVE * (2 * slots).bit_length() * 8


def working_bytes(deployment: Deployment) -> int:
    """About the most that one worker needs for a drop's arrays."""
    scenario, cells, users = deployment.scenario, deployment.cells, deployment.users
    subbands, antennas = scenario.radio.subbands, scenario.layout.antennas
    links_per_user = cells * subbands * antennas * scenario.users.antennas
    costs = _ANTENNAS if scenario.has_antennas else _ONE_ANTENNA
    per_link = costs.channel + _DOPPLER_BYTES_PER_LINK * (scenario.channel.fading == "doppler")
    # Built-in schedulers pad each cell's users to a multiple of their vectors' width.
    padded_users = users + (WIDTH - 1) * cells
    total = links_per_user * (users * per_link + padded_users * costs.schedulers_copy)
    total += cells * subbands * antennas**2 * _BYTES_PER_COVARIANCE_ENTRY
    total += (scenario.channel.pilots or 0) * antennas * 16  # one cell's pilot noise
    if scenario.mobility.kind != "none":
        total += cells * users * _MOVING_BYTES_PER_CELL_AND_USER
    age_slots = scenario.mac.grant_delay_slots + scenario.backhaul_round_trip_slots
    # A channel is kept until it is decided from, and then until that decision is observed.
    kept_slots = scenario.channel_age_slots + age_slots
    state = (
        _past_channels_bytes(deployment, kept_slots, links_per_user * users * costs.past_channel)
        + _past_steps_bytes(deployment, age_slots)
        + _messages_bytes(deployment)
        + _harq_bytes(deployment, age_slots)
        + _histogram_bytes(deployment)
    )
    return total + _correlation_bytes(deployment, kept_slots) + _COPIES * state
