"""A drop's true channel from slot to slot."""

import numpy as np

from ..contract.reports import ChannelState
from ..deployment.drop import Drop
from ..radio.estimation import CorrelatedEstimator, Covariances, Estimator
from ..radio.fading import BlockFading, DopplerFading, IidFading, fade
from ..radio.pilots import least_contaminated
from ..tools.arrays import Array, Ints
from ..tools.metrics import Columns
from .network import FixedNetwork
from .own_fading import OwnFading


def _fast_fading(drop: Drop) -> BlockFading | OwnFading | None:
    scenario, maker = drop.deployment.scenario, drop.maker
    if own := drop.own_model("channel.fading"):
        return OwnFading(own, drop)
    if scenario.channel.fading == "iid":
        return IidFading(maker.shape, drop.streams.generator("fading"), maker.as_amplitudes)
    if scenario.channel.fading == "doppler":
        cycles_per_slot = scenario.doppler_hz * scenario.slot_ms / 1e3
        return DopplerFading(
            maker.shape, drop.streams.generator("fading"), cycles_per_slot, maker.as_amplitudes
        )
    return None


class StaticChannel:
    """A channel that never changes. The classes below override `advance`."""

    def __init__(self, drop: Drop) -> None:
        self.by_subband: list[ChannelState] = drop.static_channel
        """The channel of the present slot, as the receivers meet it."""

    def advance(self, slot: int, network: FixedNetwork) -> None:
        """Bring `by_subband` to this slot. This or `skip` is called for every slot in turn."""

    def skip(self, slot: int, network: FixedNetwork) -> None:
        """No one will look at this slot's channel."""

    def user_columns(self) -> Columns:
        """What it adds to the `users` table."""
        return {}


class VaryingChannel(StaticChannel):
    """It follows fading, movement and the slots of a measured matrix."""

    def __init__(self, drop: Drop, fading: BlockFading | OwnFading | None) -> None:
        super().__init__(drop)
        self._drop, self._fading = drop, fading
        self._changes_every_slot = fading is not None or drop.maker.changes_by_itself
        self._mean_gain, self._paths = drop.mean_gain, drop.maker.paths(drop.xy, drop.line_of_sight)
        self._is_outdated = False

    def _follow(self, slot: int, network: FixedNetwork) -> None:
        """Take note if the users have moved."""
        if network.state.mean_gain is not self._mean_gain:
            self._mean_gain, self._is_outdated = network.state.mean_gain, True
            self._paths = self._drop.maker.paths(network.state.user_xy_m, network.line_of_sight)

    def _fading_in(self, slot: int) -> Array | None:
        if isinstance(self._fading, OwnFading):
            return self._fading.at(slot, self._mean_gain, self._paths)
        return self._fading.at(slot) if self._fading else self._drop.maker.static_fading

    def advance(self, slot: int, network: FixedNetwork) -> None:
        self._follow(slot, network)
        if self._is_outdated or self._changes_every_slot:
            fading, self._is_outdated = self._fading_in(slot), False
            self.by_subband = self._drop.maker.subbands(slot, self._mean_gain, self._paths, fading)

    def skip(self, slot: int, network: FixedNetwork) -> None:
        self._follow(slot, network)
        if isinstance(self._fading, OwnFading):  # A user's model may count on every slot.
            self._fading_in(slot)


class EstimatedChannel(VaryingChannel):
    """The cells' estimates, from the pilots that every user sends in every slot and subband."""

    def __init__(self, drop: Drop, fading: BlockFading | OwnFading | None) -> None:
        super().__init__(drop, fading)
        self._pilots = drop.deployment.scenario.channel.pilots or 0
        self._serving_cell = drop.serving_cell
        self._is_present = drop.deployment.is_present(0)
        self._pilot = self._assigned(drop.deployment.population.pilot)
        self._covariance: Covariances | None = None
        self._estimator: Estimator | None = None

    def _assigned(self, pilot: Ints) -> Ints:
        """Those who are present and have -1 choose a pilot. Those who are absent get -1."""
        here, assigned = self._is_present, np.full(len(pilot), -1)
        power_w, serving_cell = self._drop.deployment.max_power_w[here], self._serving_cell[here]
        assigned[here] = least_contaminated(
            pilot[here], self._pilots, self._mean_gain[:, here], serving_cell, power_w
        )
        return assigned

    def _follow(self, slot: int, network: FixedNetwork) -> None:
        """After a move the statistics change, and a user who enters a cell chooses anew."""
        deployment, serving_cell = self._drop.deployment, network.state.serving_cell
        has_moved = self._estimator is None or network.state.mean_gain is not self._mean_gain
        chooses = (serving_cell != self._serving_cell) & (deployment.population.pilot < 0)
        is_present = deployment.is_present(slot)
        chooses |= is_present != self._is_present
        super()._follow(slot, network)
        self._serving_cell, self._is_present = serving_cell, is_present
        if chooses.any():
            self._pilot = self._assigned(
                np.where(chooses, deployment.population.pilot, self._pilot)
            )
        elif not has_moved:
            return
        links = self._mean_gain, deployment.max_power_w / deployment.noise_w
        if has_moved and deployment.has_correlated_estimates:
            self._covariance = self._paths
            if isinstance(self._fading, OwnFading):
                self._covariance = self._fading.covariance(slot, self._mean_gain, self._paths)
        self._estimator = (
            Estimator(*links, self._pilot, self._pilots)
            if self._covariance is None
            else CorrelatedEstimator(*links, self._pilot, self._pilots, self._covariance)
        )

    def advance(self, slot: int, network: FixedNetwork) -> None:
        self._follow(slot, network)
        fading = self._fading_in(slot)
        assert fading is not None
        assert self._estimator
        shaped = self._drop.maker.shaped(slot, self._paths, fading)[..., 0]
        # A stream for each slot, so that the noise does not depend on which slots are skipped.
        rng = self._drop.streams.generator("pilot noise", slot)
        self.by_subband = self._estimator.estimates(
            np.sqrt(self._mean_gain)[..., None] * shaped, rng
        )

    def user_columns(self) -> Columns:
        return {"pilot": np.where(self._pilot < 0, np.nan, self._pilot)}


class FadingChannel(StaticChannel):
    """`VaryingChannel` for built-in fading on one subband and antenna, in less time."""

    def __init__(self, drop: Drop, fading: BlockFading) -> None:
        super().__init__(drop)
        self._fading, self._shape = fading, drop.mean_gain.T.shape

    def advance(self, slot: int, network: FixedNetwork) -> None:
        gain = np.empty(self._shape).T
        fade.run(network.state.mean_gain, self._fading.flat(slot), gain)
        self.by_subband = [ChannelState(gain)]


def make_channel(drop: Drop) -> StaticChannel:
    fading = _fast_fading(drop)
    if drop.deployment.scenario.channel.pilots:
        return EstimatedChannel(drop, fading)
    if isinstance(fading, BlockFading) and drop.maker.fades_mean_gain:
        return FadingChannel(drop, fading)
    users_move = drop.deployment.scenario.mobility.kind != "none"
    if fading or users_move or drop.maker.changes_by_itself:
        return VaryingChannel(drop, fading)
    return StaticChannel(drop)
