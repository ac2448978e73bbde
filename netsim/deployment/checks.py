"""The checks that need a scenario's files to have been read."""

import numpy as np

from ..radio.correlation import ANGLE_STEP_DEG
from ..scenario import remarks
from ..scenario.rules import check_size
from ..tools import limits
from ..tools.errors import InputError, counted, warn
from ..tools.units import NS_PER_MS
from ..traffic.arrivals import class_sizes, is_own, mean_gap_ns, packet_bits, packets_per_slot
from ..traffic.queues import ring_packets
from .deployment import Deployment


def _check_traffic(deployment: Deployment) -> None:
    scenario = deployment.scenario
    stored = per_slot = 0.0
    sizes = class_sizes(scenario.traffic, deployment.users).tolist()
    for index, (traffic, trace, size) in enumerate(
        zip(scenario.traffic, deployment.traces, sizes, strict=True)
    ):
        name = f"traffic.{index}"
        if not size and traffic.share:
            warn(f"{name}.share is too small for one of the {counted(deployment.users, 'user')}.")
        if traffic.kind == "full_buffer" or is_own(traffic):
            continue
        packets = size * packets_per_slot(traffic, trace, scenario.slot_ms)
        bits = int(trace.bits.max()) if trace else packet_bits(traffic)
        stored += size * ring_packets(traffic, trace)
        per_slot += packets
        if traffic.buffer_bytes and 8 * traffic.buffer_bytes < bits:
            raise InputError(
                f"{name}.buffer_bytes cannot hold a packet of {bits // 8:,} bytes. Raise it."
            )
        if traffic.kind == "on_off" and mean_gap_ns(traffic) > 1e4 * traffic.on_ms * NS_PER_MS:
            raise InputError(
                f"{name}.on_ms is far too short to send a packet. Raise it, or {name}.rate_mbps."
            )
        offered = packets * bits * scenario.slots
        limits.check_limit(
            f"the bits that {name} offers", offered, 2**62, "Lower its rate, or slots."
        )
    mend = "Lower traffic.buffer_bytes, or remove it: an unlimited buffer needs no memory."
    limits.check_limit(
        "the number of packets that buffers can hold", stored, limits.QUEUED_PACKETS, mend
    )
    mend = "Lower traffic.rate_mbps, or raise traffic.packet_bytes."
    limits.check_limit("the number of packets a slot", per_slot, limits.PACKETS_PER_SLOT, mend)


def _check_antennas(deployment: Deployment) -> None:
    scenario = deployment.scenario
    if (
        scenario.has_antennas
        and scenario.channel.fading == "none"
        and deployment.layout.measured_channel is None
    ):
        raise InputError(
            'with channel.fading = "none" all antennas would hear the same. Set it to "static", '
            '"iid" or "doppler", or give a complex matrix with antenna axes.'
        )
    if scenario.has_rice_fading and scenario.has_antennas and not deployment.layout.geometry:
        raise InputError(
            "with antennas, channel.rice_k_db needs directions, which a gain matrix lacks. "
            "Remove it."
        )
    spread_deg = scenario.channel.angular_spread_deg
    if (
        spread_deg is not None
        and spread_deg < 10 * ANGLE_STEP_DEG
        and scenario.layout.antennas > 16
    ):
        warn(
            f"channel.angular_spread_deg rounds directions to {ANGLE_STEP_DEG} degrees. With so "
            "many antennas and so narrow a spread, that moves some SINRs by several percent. For "
            "exact directions, use channel.rice_k_db instead."
        )
    if scenario.channel.delay_spread_ns is not None:
        what = "with channel.delay_spread_ns, radio.subbands"
        limits.check_limit(what, scenario.radio.subbands, limits.CORRELATED_SUBBANDS, "Lower it.")


def _check_pilots(deployment: Deployment) -> None:
    scenario, channel = deployment.scenario, deployment.scenario.channel
    if not channel.pilots:
        return
    if channel.pilots >= channel.coherence_symbols:
        raise InputError(
            f"channel.pilots = {channel.pilots} leaves none of channel.coherence_symbols = "
            f"{channel.coherence_symbols} for data. Lower the first, or raise the second."
        )
    if scenario.users.antennas > 1:
        raise InputError(
            "channel.pilots serves users with one antenna. Remove it, or set users.antennas = 1."
        )
    given_axes = {"slot", "subband"} & set(scenario.layout.axes or ())
    if given_axes or deployment.layout.measured_channel is not None:
        raise InputError(
            "channel.pilots needs the statistics of each link, which a matrix with slots, subbands "
            "or antennas does not give. Remove it, or give a matrix of mean gains."
        )
    if channel.fading == "none":
        raise InputError(
            'channel.pilots estimates a random channel, but channel.fading is "none". Set it to '
            '"static", "iid" or "doppler".'
        )
    if deployment.has_correlated_estimates:
        limits.check_limit(
            "with channel.pilots and correlated antennas, cells x users x antennas x antennas",
            deployment.cells * deployment.users * scenario.layout.antennas**2,
            limits.COVARIANCE_ENTRIES,
            "Use fewer, or remove channel.angular_spread_deg and channel.rice_k_db.",
        )


def _check_buildings(deployment: Deployment) -> None:
    """Warn if the building loss is not the one that TR 38.901 prescribes."""
    users, carrier_ghz = deployment.scenario.users, deployment.scenario.radio.carrier_ghz
    if not (users.indoor_share and deployment.sites):
        return
    models = set(deployment.sites.path_loss)
    if users.building_loss == "below_6_ghz" and (carrier_ghz >= 6 or "rma" in models):
        warn(
            'users.building_loss = "below_6_ghz" follows TR 38.901 only in UMa and UMi, and with '
            "radio.carrier_ghz below 6. Remove it."
        )
    elif (
        "building_loss" not in users.model_fields_set
        and carrier_ghz < 6
        and models & {"uma", "umi"}
    ):
        warn(
            "indoor users have the walls of TR 38.901's Table 7.4.3-2, but for UMa and UMi below "
            '6 GHz it prescribes Table 7.4.3-3. Set users.building_loss = "below_6_ghz" for that, '
            'or "materials" to keep these walls.'
        )


def _check_presence(deployment: Deployment) -> None:
    scenario, tracks = deployment.scenario, deployment.population.tracks
    if not tracks:
        return
    first_s, last_s = tracks.span_s
    run_s, file = scenario.slots * scenario.slot_ms / 1e3, scenario.mobility.file
    if scenario.has_presence:
        if scenario.weights.average == "cumulative":
            raise InputError(
                'weights.average = "cumulative" would count the time before a user enters. With '
                'mobility.presence = "track", remove it.'
            )
        if never := int(((first_s >= run_s) | (first_s == last_s)).sum()):
            warn(
                f"{file}: {never} of {counted(tracks.users, 'user')} are never present, since "
                f"their tracks start after the run's {run_s:g} s or last no time."
            )
        user, start_s, stop_s = tracks.gaps
        if len(within := np.flatnonzero(start_s < run_s)):
            gap = within[start_s[within].argmin()]
            who = f'"{label}"' if (label := tracks.labels[user[gap]]) else "the user"
            warn(
                f"{file}: its tracks have {counted(len(within), 'gap')} within the run. In the "
                f"first, {who} seems to be away from {start_s[gap]:g} to {stop_s[gap]:g} s. With "
                'mobility.presence = "track" a user is present from its first row to its last, '
                "so it goes on sending in a gap. To make it leave, give each stay a name of its "
                "own, in a table of times, users and positions."
            )
    elif "presence" not in scenario.mobility.model_fields_set:
        partial = int(((first_s > 0) | (last_s < run_s - scenario.slot_ms / 1e3)).sum())
        if partial:
            warn(
                f"{file}: the tracks of {counted(partial, 'user')} begin after the run starts, or "
                "end before it does. Outside its track a user stands still and goes on sending. "
                'Set mobility.presence = "track" to let users enter and leave, or "always".'
            )


def _idle_once_read(deployment: Deployment) -> remarks.Idle:
    """Keys and columns without effect, where that depends on what the files say."""
    scenario, geometry, sites = deployment.scenario, deployment.layout.geometry, deployment.sites
    if not (geometry and sites):
        return
    from_file, omnidirectional = (
        scenario.layout.kind == "sites",
        np.isnan(geometry.azimuth_deg).all(),
    )
    flat = set(sites.path_loss) == {"log_distance"}
    if from_file or scenario.layout.path_loss:
        yield from remarks.of_path_loss(scenario, set(sites.path_loss))
    if from_file and omnidirectional:
        yield from remarks.of_omnidirectional_cells(scenario, flat)
    if omnidirectional and flat:
        in_files = {
            scenario.layout.file: "height" in geometry.site_columns,
            scenario.users.file: not np.isnan(deployment.population.height_m).all(),
        }
        names = (f"{file}: the column of heights" for file, has in in_files.items() if file and has)
        yield names, 'omnidirectional cells and channel.path_loss = "log_distance"'


def check_deployment(deployment: Deployment) -> None:
    scenario, geometry = deployment.scenario, deployment.layout.geometry
    check_size(scenario, deployment.cells, deployment.users)
    _check_traffic(deployment)
    _check_antennas(deployment)
    _check_pilots(deployment)
    _check_buildings(deployment)
    _check_presence(deployment)
    for name, remark in remarks.in_words(_idle_once_read(deployment)):
        warn(f"{name} {remark}")
    for index, event in enumerate(scenario.events):
        if event.cell >= deployment.cells:
            raise InputError(
                f"events.{index}.cell must be from 0 to {deployment.cells - 1}, not {event.cell}."
            )
    if (
        geometry
        and deployment.population.xy is None
        and scenario.users.min_distance_m >= geometry.radius_m
    ):
        raise InputError(
            f"users.min_distance_m must be below the cell radius of {geometry.radius_m:.0f} m."
        )
    if (mean := deployment.layout.measured_mean) is not None:
        snr = np.median(mean.max(axis=0) * deployment.max_power_w) / deployment.noise_w
        if snr < 1e-3:
            warn(f"{scenario.layout.file}: most users have an SNR below -30 dB. Check layout.unit.")
