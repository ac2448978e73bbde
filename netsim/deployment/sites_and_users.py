"""Each site's and user's own values: from one for all, a list, or a file's column."""

from typing import Any

import numpy as np

from ..network.geometry import Geometry
from ..network.tracks import Tracks
from ..radio.path_loss import built_in_path_loss
from ..radio.propagation import Sites
from ..scenario.schema import Scenario
from ..tools.arrays import Array, Floats, Floats2, Ints, frozen
from ..tools.errors import InputError, counted, warn
from ..tools.units import dbm_to_w
from .deployment import Population


def _each(
    key: str, value: Any, count: int, noun: str, column: Array | None, stated: bool = False
) -> Array:
    """A column comes before the scenario's value, except where its cell is empty."""
    if isinstance(value, list) and len(value) != count:
        raise InputError(
            f"{key} lists {counted(len(value), 'value')}, but there are {counted(count, noun)}. "
            "Give one for each."
        )
    values = np.array(value if isinstance(value, list) else [value] * count)
    if column is None:
        return values
    empty = column == "" if column.dtype == object else np.isnan(column)
    if stated and not empty.any():
        warn(f"{key} has no effect, since the file gives each {noun} its own.")
    elif stated and isinstance(value, list) and not empty.all():
        warn(
            f"{key} counts only where the file's column is empty, for {counted(empty.sum(), noun)}."
        )
    return np.where(empty, values, column)


def make_sites(scenario: Scenario, geometry: Geometry, own_height_m: float | None) -> Sites:
    """`own_height_m` is the default of the user's own path-loss model, if there is one."""
    layout, channel, count = scenario.layout, scenario.channel, len(geometry.site_xy)

    def each(name: str, value: Any, role: str) -> Array:
        return _each(
            f"layout.{name}",
            value,
            count,
            "site",
            geometry.site_columns.get(role),
            layout.changed(name),
        )

    models = each("path_loss", layout.path_loss or channel.path_loss, "path_loss").tolist()
    usual_m = {
        name: own_height_m
        if own_height_m and name == channel.path_loss
        else built_in_path_loss(name, channel).site_height_m
        for name in set(models)
    }
    height_m = each("height_m", layout.height_m or [usual_m[name] for name in models], "height")
    return Sites(
        height_m.astype(float),
        each("antenna_gain_dbi", layout.antenna_gain_dbi, "antenna_gain"),
        each("downtilt_deg", layout.downtilt_deg, "tilt").astype(float),
        models,
    )


def cell_bias(scenario: Scenario, geometry: Geometry | None, cells: int) -> Floats:
    key, bias_db = "layout.bias_db", scenario.layout.bias_db
    if geometry is None:
        return 10 ** (_each(key, bias_db, cells, "cell", None) / 10)
    by_site = _each(
        key,
        bias_db,
        len(geometry.site_xy),
        "site",
        geometry.site_columns.get("bias"),
        scenario.layout.changed("bias_db"),
    )
    return 10 ** (by_site[geometry.site] / 10)


def _pilots(scenario: Scenario, given: Array) -> Ints:
    """From numbers that are NaN where none is given."""
    pilots, users = scenario.channel.pilots, scenario.users
    wrong = ~np.isnan(given) & ((given < 0) | (given >= (pilots or np.inf)) | (given % 1 != 0))
    where = "users.pilot" if users.pilot else f"the column of pilots in {users.file}"
    if pilots and wrong.any():
        raise InputError(
            f"{where} gives user {wrong.argmax()} the pilot {given[wrong][0]:g}, but with "
            f"channel.pilots = {pilots} they are whole numbers from 0 to {pilots - 1}."
        )
    if not pilots and not users.pilot and not np.isnan(given).all():
        warn(f"{where} has no effect with no channel.pilots.")
    return np.nan_to_num(given, nan=-1).astype(np.int64)


def make_population(
    scenario: Scenario,
    count: int,
    cells: int,
    xy: Floats2 | None,
    columns: dict[str, Array],
    tracks: Tracks | None,
) -> Population:
    users = scenario.users

    def each(name: str, value: Any, role: str) -> Array:
        return _each(f"users.{name}", value, count, "user", columns.get(role), users.changed(name))

    stated = users.serving_cell or scenario.layout.serving_cell
    key = "layout.serving_cell" if stated and not users.serving_cell else "users.serving_cell"
    if scenario.layout.kind == "gaussian":
        stated = stated or list(range(count))
    serving_cell = _each(key, stated or np.nan, count, "user", columns.get("serving_cell"))
    given = serving_cell[~np.isnan(serving_cell)]
    if ((given < 0) | (given >= cells) | (given % 1 != 0)).any():
        where = key if stated else f"the serving cells of {users.file}"
        raise InputError(
            f"{where} must give each of {count} users a cell from 0 to {cells - 1}; they count "
            "from 0."
        )
    powers_dbm, which = np.unique(
        each("max_power_dbm", users.max_power_dbm, "max_power"), return_inverse=True
    )
    return Population(
        xy,
        frozen(np.array([dbm_to_w(power_dbm) for power_dbm in powers_dbm.tolist()])[which]),
        each("weight", users.weight, "weight"),
        each("height_m", users.height_m if isinstance(users.height_m, list) else np.nan, "height"),
        np.nan_to_num(serving_cell, nan=-1).astype(np.int64),
        tracks,
        _pilots(scenario, each("pilot", users.pilot or np.nan, "pilot")),
    )
