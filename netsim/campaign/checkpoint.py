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


class _Saver(cloudpickle.Pickler):
    names: dict[int, int]

    def persistent_id(self, item: Any) -> int | None:
        return self.names.get(id(item))


class _Restorer(pickle.Unpickler):
    shared: list[Any]

    def persistent_load(self, name: int) -> Any:
        return self.shared[name]


def save(simulation: Simulation) -> bytes:
    saver = _Saver(file := io.BytesIO(), protocol=5)
    saver.names = {
        id(item): n for n, item in enumerate(_shared(simulation.drop)) if item is not None
    }
    saver.dump(simulation)
    return file.getvalue()


def restore(data: bytes, drop: Drop) -> Simulation:
    restorer = _Restorer(io.BytesIO(data))
    restorer.shared = _shared(drop)
    return restorer.load()
