"""A drop under way as bytes, without its logs and without what its seed can make again."""

import io
import pickle
from collections.abc import Iterable
from typing import Any

import cloudpickle

from ..deployment.drop import Drop
from ..engine.logs import Logs
from ..engine.scheduling import ScheduledDrop
from ..plugins.configured import ConfiguredPlugin
from ..plugins.fingerprint import shared_state


def _left_out(drop: Drop, logs: Logs, script: dict[str, Any]) -> dict[Any, Any]:
    return dict(enumerate([logs, logs.values, *drop.constants])) | script


def script_objects(plugins: Iterable[ConfiguredPlugin]) -> dict[str, Any]:
    """Classes from the caller's script and what they share with it, which must not be copied."""
    found: dict[str, Any] = {}
    for configured in plugins:
        if isinstance(cls := configured.plugin.home, type):
            name = configured.plugin.reference
            found |= {name: cls} | {f"{name}/{n}": item for n, item in shared_state(cls).items()}
    return found


class _Saver(cloudpickle.Pickler):
    names: dict[int, Any]

    def persistent_id(self, item: Any) -> Any:
        return self.names.get(id(item))


class _Restorer(pickle.Unpickler):
    left_out: dict[Any, Any]

    def persistent_load(self, name: Any) -> Any:
        return self.left_out[name]


def save(run: ScheduledDrop, script: dict[str, Any] | None = None) -> bytes:
    saver = _Saver(file := io.BytesIO(), protocol=5)
    left_out = _left_out(run.drop, run.logs, script or {})
    saver.names = {id(item): name for name, item in left_out.items() if item is not None}
    saver.dump(run)
    return file.getvalue()


def restore(
    data: bytes, drop: Drop, logs: Logs, script: dict[str, Any] | None = None
) -> ScheduledDrop:
    for model in drop.deployment.models.values():
        model.plugin.load()  # Pickle finds a class from a file only once that is loaded.
    restorer = _Restorer(io.BytesIO(data))
    restorer.left_out = _left_out(drop, logs, script or {})
    return restorer.load()
