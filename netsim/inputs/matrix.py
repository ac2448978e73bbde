"""A gain matrix from a ray tracer, a measurement or another simulator."""

import itertools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..scenario.sections import Layout
from ..tools import limits
from ..tools.arrays import Array, frozen
from ..tools.errors import counted
from .arrays import read_array
from .containers import ARRAYS, opened
from .matrix_text import NO_COUPLING, read_text_matrix
from .source import Source
from .tabular import as_text

AXES = ("drop", "slot", "subband", "cell", "user", "cell_antenna", "user_antenna")
# Normalised channels have gains near 1, but no typical link gains this much, and none the second.
_MAX_MEDIAN_GAIN, _MAX_GAIN = 10.0, 1e6


class Measured(NamedTuple):
    gain: Array
    """Linear power gains, `[drop, slot, subband, user, cell]`; an absent axis has length 1."""
    channel: Array | None = None
    """With several antennas: complex, with all of `AXES`."""


def _refuse(source: Source, layout: Layout, raw: Array, bad: Array, reason: str) -> None:
    if bad.any():
        index = np.unravel_index(bad.argmax(), raw.shape)
        place = ", ".join(f"{axis} {i}" for axis, i in zip(layout.axes or (), index, strict=True))
        raise source.error(f"the value at {place} is {raw[index]:g}, {reason}")


def _linear(source: Source, layout: Layout, raw: Array) -> Array:
    unit = layout.unit
    mend = f'Check layout.unit = "{unit}".'
    if raw.dtype.kind == "c" and unit != "complex_amplitude":
        raise source.error('it is complex. Set layout.unit = "complex_amplitude".')
    if not layout.nan_is_no_coupling:
        _refuse(source, layout, raw, np.isnan(raw), f"but every link needs a number. {NO_COUPLING}")
    with np.errstate(over="ignore"):
        if unit == "complex_amplitude":
            gain = np.abs(raw.astype(np.complex128)) ** 2
        elif unit == "linear_gain":
            _refuse(source, layout, raw, raw < 0, f"and a linear gain cannot be negative. {mend}")
            gain = raw.astype(np.float64)
        else:
            if not (np.abs(raw) >= 1).any():
                raise source.error(f"all its values are within 1 of 0, which looks linear. {mend}")
            gain = 10 ** (raw.astype(np.float64) / (10 if unit == "db_gain" else -10))
    gain[np.isnan(raw)] = 0
    _refuse(source, layout, raw, gain > _MAX_GAIN, f"a gain of more than 60 dB. {mend}")
    if np.median(gain) > _MAX_MEDIAN_GAIN:
        raise source.error(f"most links would gain more than 10 dB instead of losing power. {mend}")
    if not gain.any():
        raise source.error(f"every gain is 0. {mend}")
    if amplifying := int((gain >= 1).sum()):
        source.warn(f"{counted(amplifying, 'gain')} of 0 dB or more, as no radio path has. {mend}")
    return gain


def read_gains(source: Source, layout: Layout) -> Measured:
    for_text = "columns where encoding separator decimal header row_labels sheet"
    with opened(source, takes_arrays=True) as (kind, file):
        if kind == "text" and source.path.suffix.lower() == ".mat" and b"\0" in file.read(20):
            kind = "mat"  # Version 4 has no mark.
        file.seek(0)
        idle = for_text.split() * (kind in ARRAYS) + ["variable"] * (kind not in ARRAYS[1:])
        for name in filter(layout.changed, idle):
            source.warn(f"layout.{name} has no effect with this kind of file.")
        if kind in ARRAYS:
            return _arranged(source, layout, read_array(source, layout, kind, file))
        return _arranged(source, layout, read_text_matrix(*as_text(source, kind, file)))


def gains_from_array(array: Array, layout: Layout) -> Measured:
    return _arranged(Source(Path("the array in layout.file"), layout, "layout"), layout, array)


def _without_spare_axes(source: Source, raw: Array, named: int) -> Array:
    """Axes of length 1 need no name, as long as it is clear which are meant."""
    ones = [axis for axis, length in enumerate(raw.shape) if length == 1]
    spare = itertools.combinations(ones, max(raw.ndim - named, 0))
    shapes = {np.squeeze(raw, axes).shape for axes in itertools.islice(spare, 1000)}
    if len(shapes) != 1 or raw.ndim < named:
        longer = f"at least the {raw.ndim - len(ones)} that are longer than 1"
        hint = "all those of length 1, or none" if len(shapes) > 1 else longer
        raise source.error(
            f"its matrix has shape {raw.shape}, but layout.axes names {named} axes. Name {hint}."
        )
    return raw.reshape(shapes.pop())


def _arranged(source: Source, layout: Layout, raw: Array) -> Measured:
    axes = list(layout.axes or ())
    if raw.dtype.kind not in "iufc" or not raw.size:
        raise source.error(f"its array of shape {raw.shape} and type {raw.dtype} holds no numbers.")
    raw = _without_spare_axes(source, raw, len(axes))
    links = math.prod(n for n, axis in zip(raw.shape, axes, strict=True) if axis not in AXES[:2])
    limits.check_limit("cells x users x subbands", links, limits.LINKS, "Cut the matrix down.")
    missing = [axis for axis in AXES if axis not in axes]

    def ordered(array: Array) -> Array:
        array = array.reshape(array.shape + (1,) * len(missing))
        return array.transpose([[*axes, *missing].index(axis) for axis in AXES])

    gain, channel = ordered(_linear(source, layout, raw)), None
    if math.prod(gain.shape[-2:]) > 1:
        if layout.unit != "complex_amplitude" or raw.dtype.kind != "c":
            raise source.error(
                'antenna axes need phases: a complex array, and layout.unit = "complex_amplitude".'
            )
        channel = frozen(np.array(ordered(np.where(np.isnan(raw), 0, raw)), complex, order="C"))
    gain = np.ascontiguousarray(gain.mean(axis=(-2, -1)).swapaxes(-2, -1))
    users, cells = gain.shape[3:]
    if cells > users:
        source.warn(f"it has {cells} cells but only {counted(users, 'user')}. Check layout.axes.")
    if unheard := int((~gain.any(axis=(0, 1, 2, 4))).sum()):
        source.warn(f"no cell hears {counted(unheard, 'user')}: all their gains are 0.")
    return Measured(frozen(gain), channel)
