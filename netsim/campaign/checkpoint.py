"""A simulation as bytes, without what its drop can make again."""

import io
import pickle
from typing import Any

import cloudpickle

from ..engine.drop import Drop
from ..engine.simulation import Simulation


def _shared(drop: Drop) -> list[Any]:
    setting, network = drop.setting, drop.setting.network
    fixed = [drop, setting.propagation, network.geometry, network.graph, drop.mean_gain]
    return [*fixed, drop.serving_cell, *drop.gains]


def save(simulation: Simulation) -> bytes:
    names = {id(item): n for n, item in enumerate(_shared(simulation.drop)) if item is not None}

    class Saver(cloudpickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            return names.get(id(item))

    file = io.BytesIO()
    Saver(file, protocol=5).dump(simulation)
    return file.getvalue()


def restore(data: bytes, drop: Drop) -> Simulation:
    shared = _shared(drop)

    class Restorer(pickle.Unpickler):
        def persistent_load(self, name: int) -> Any:
            return shared[name]

    return Restorer(io.BytesIO(data)).load()
