"""A gain matrix from a ray tracer, a measurement or another simulator."""

import itertools
import math
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arrays import Array, frozen
from ..errors import InputError, counted, suggest
from ..scenario.schema import Layout
from ..text import check_file
from .matrix_text import read_text_matrix
from .source import Source

AXES = ("drop", "slot", "subband", "cell", "user", "cell_antenna", "user_antenna")
_MATLAB_NUMBERS = ("double", "single", "int", "uint", "sparse")
# Normalised channels have gains near 1, but no typical link gains this much, and none the second.
_MAX_MEDIAN_GAIN, _MAX_GAIN = 10.0, 1e6


class Measured(NamedTuple):
    gain: Array
    """Linear power gains, `[drop, slot, subband, user, cell]`; an absent axis has length 1."""
    channel: Array | None = None
    """With several antennas: complex, with all of `AXES`."""


def _choose(source: Source, names: Sequence[str], variable: str | None) -> str:
    if variable is None and len(names) == 1:
        return names[0]
    if variable is None:
        listed = ", ".join(names) or "none"
        raise source.error(
            f"name the matrix with layout.variable. Its arrays of numbers are: {listed}."
        )
    matching = [name for name in names if name.lower() == variable.lower()]
    if not matching:
        raise source.error(
            f'it has no array "{variable}" for layout.variable. {suggest(variable, names)}'
        )
    return variable if variable in matching else matching[0]


def _check_bytes(size: float) -> None:
    limits.check_limit("the matrix's size in bytes", size, limits.MATRIX_BYTES, "Cut it down.")


def _read_mat(source: Source, layout: Layout) -> Array:
    from scipy.io import loadmat, whosmat

    listing = whosmat(source.path)
    shapes = {name: shape for name, shape, kind in listing if kind.startswith(_MATLAB_NUMBERS)}
    matrices = [name for name, shape in shapes.items() if layout.variable or max(shape) > 1]
    name = _choose(source, matrices or list(shapes), layout.variable)
    _check_bytes(8 * np.prod(shapes[name], dtype=float))
    matrix = loadmat(source.path, variable_names=[name])[name]
    matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    # MATLAB drops trailing axes of length 1.
    return matrix.reshape(matrix.shape + (1,) * (len(layout.axes or ()) - matrix.ndim))


def _read_binary(source: Source, layout: Layout) -> Array:
    suffix = source.path.suffix.lower()
    check_file(source.path, limits.MATRIX_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            if suffix == ".mat":
                return _read_mat(source, layout)
            if suffix == ".npy":
                return np.asarray(np.lib.format.open_memmap(source.path, mode="r"))
            with zipfile.ZipFile(source.path) as archive:
                members = {item.filename.removesuffix(".npy"): item for item in archive.infolist()}
                member = members[_choose(source, list(members), layout.variable)]
                _check_bytes(member.file_size)
                with archive.open(member) as file:
                    return np.lib.format.read_array(file)
    except InputError:
        raise
    except NotImplementedError:
        raise source.error(
            "its format is not read. From MATLAB, save it with the option -v7."
        ) from None
    except Exception as error:  # These readers report a damaged file with exceptions of any kind.
        raise source.error(
            f"it is not a {suffix} file of numbers ({error}). Export it again."
        ) from None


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
    _refuse(
        source, layout, raw, np.isnan(raw), "but every link needs a number: 0 or -inf dB for none."
    )
    with np.errstate(over="ignore"):
        if unit == "complex_amplitude":
            gain = np.abs(raw.astype(np.complex128)) ** 2
        elif unit == "linear_gain":
            _refuse(source, layout, raw, raw < 0, f"and a linear gain cannot be negative. {mend}")
            gain = raw.astype(np.float64)
        else:
            if np.abs(raw).max() < 1:
                raise source.error(f"all its values are within 1 of 0, which looks linear. {mend}")
            gain = 10 ** (raw.astype(np.float64) / (10 if unit == "db_gain" else -10))
    _refuse(source, layout, raw, gain > _MAX_GAIN, f"a gain of more than 60 dB. {mend}")
    if np.median(gain) > _MAX_MEDIAN_GAIN:
        raise source.error(f"most links would gain more than 10 dB instead of losing power. {mend}")
    if not gain.any():
        raise source.error(f"every gain is 0. {mend}")
    if amplifying := int((gain >= 1).sum()):
        source.warn(f"{counted(amplifying, 'gain')} of 0 dB or more, as no radio path has. {mend}")
    return gain


def read_gains(source: Source, layout: Layout) -> Measured:
    binary = source.path.suffix.lower() in (".npy", ".npz", ".mat")
    for_text = ("columns", "where", "encoding", "separator", "decimal", "header", "row_labels")
    named = source.path.suffix.lower() in (".npz", ".mat")
    for name in filter(layout.changed, for_text * binary + ("variable",) * (not named)):
        source.warn(f"layout.{name} has no effect with this kind of file.")
    raw = _read_binary(source, layout) if binary else read_text_matrix(source, layout)
    return _arranged(source, layout, raw)


def gains_from_array(array: Array, layout: Layout) -> Measured:
    """`read_gains` for a matrix that is given from Python."""
    return _arranged(Source(Path("the array in layout.file"), layout, "layout"), layout, array)


def _without_spare_axes(source: Source, raw: Array, named: int) -> Array:
    """Axes of length 1 need no name, as long as it is clear which are meant."""
    ones = [axis for axis, length in enumerate(raw.shape) if length == 1]
    spare = itertools.combinations(ones, max(raw.ndim - named, 0))
    shapes = {np.squeeze(raw, axes).shape for axes in itertools.islice(spare, 1000)}
    if len(shapes) != 1 or raw.ndim < named:
        hint = " Name all those of length 1, or none." if len(shapes) > 1 else ""
        raise source.error(
            f"its matrix has shape {raw.shape}, but layout.axes names {named} axes.{hint}"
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
        channel = frozen(np.array(ordered(raw), dtype=complex, order="C"))
    gain = np.ascontiguousarray(gain.mean(axis=(-2, -1)).swapaxes(-2, -1))
    users, cells = gain.shape[3:]
    if cells > users:
        source.warn(f"it has {cells} cells but only {counted(users, 'user')}. Check layout.axes.")
    if unheard := int((~gain.any(axis=(0, 1, 2, 4))).sum()):
        source.warn(f"no cell hears {counted(unheard, 'user')}: all their gains are 0.")
    return Measured(frozen(gain), channel)
