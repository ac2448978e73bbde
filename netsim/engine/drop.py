"""One drop's world at time zero. It never changes, and its seed can always make it again."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Floats2, Gains, Ints, frozen
from ..errors import warn
from ..network.placement import place_users
from ..radio.propagation import Propagation, Surroundings
from ..streams import Streams
from .setting import Setting

MAX_REDRAWS = 100


@dataclass(frozen=True, eq=False)
class Drop:
    setting: Setting
    streams: Streams
    mean_gain: Gains
    serving_cell: Ints
    xy: Floats2 | None = None
    surroundings: Surroundings | None = None
    """Kept only if users move."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.setting.scenario.radio.subbands, self.setting.users, self.setting.cells

    @cached_property
    def static_fading(self) -> Array | None:
        if self.setting.scenario.channel.fading != "static":
            return None
        return self.streams.generator("fading").standard_exponential(self.shape)

    @cached_property
    def gains(self) -> list[Gains]:
        """By subband, for as long as nothing changes."""
        return self.faded(0, self.mean_gain, self.static_fading)

    def faded(self, slot: int, mean_gain: Gains, fading: Array | None) -> list[Gains]:
        measured = self.setting.network.measured
        if measured is None and fading is None:
            return [mean_gain] * self.shape[0]
        cube = mean_gain.T[None] if measured is None else measured[slot % len(measured)]
        if fading is not None:
            cube = frozen(cube * fading)
        if len(cube) == 1:
            return [cube[0].T] * self.setting.scenario.radio.subbands
        return [layer.T for layer in cube]


def _strongest(mean_gain: Gains) -> Ints:
    return frozen(mean_gain.argmax(axis=0))


def _placed(setting: Setting, propagation: Propagation, streams: Streams) -> Drop:
    scenario, users = setting.scenario, setting.users
    placing, shadowing = streams.generator("positions"), streams.generator("shadowing")
    blockage = streams.generator("blockage") if propagation.model.has_line_of_sight else None
    # As in the paper, a plain hexagonal drop that leaves a cell empty is drawn again.
    plain = (
        scenario.layout.kind == "hex" and setting.user_xy is None and not scenario.users.hotspots
    )
    insist = plain and users >= setting.cells
    for _ in range(1 + MAX_REDRAWS):
        xy = setting.user_xy
        if xy is None:
            xy = place_users(propagation.geometry, scenario.users, users, placing)
        surroundings = propagation.draw(users, shadowing, blockage)
        mean_gain = propagation.mean_gain(xy, surroundings)
        serving_cell = _strongest(mean_gain)
        if not insist or np.bincount(serving_cell, minlength=setting.cells).all():
            break
    else:
        warn(
            f"some drops still had a cell without users after {MAX_REDRAWS} redraws; such cells "
            "idle."
        )
    kept = surroundings if scenario.mobility.kind != "none" else None
    return Drop(setting, streams, mean_gain, serving_cell, xy, kept)


def make_drop(setting: Setting, index: int) -> Drop:
    streams = Streams(setting.scenario.seed, index)
    if setting.propagation:
        return _placed(setting, setting.propagation, streams)
    mean_gain, stated = setting.network.measured_mean, setting.scenario.layout.serving_cell
    assert mean_gain is not None
    return Drop(
        setting, streams, mean_gain, frozen(np.array(stated)) if stated else _strongest(mean_gain)
    )
