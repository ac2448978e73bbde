"""Workers of a Dask cluster. Dask runs a lost worker's segment again elsewhere."""

import logging
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import cloudpickle

from ..tools.errors import InputError, NetsimError, RunError, argument, warn
from .campaign import Campaign
from .code import Code, check_same_code
from .output import Segment, SegmentOutput
from .segment import run_segment

_CONNECT_S = 10


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"{argument('cluster')} needs Dask. Install it with: pip install distributed"
        ) from None
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"{argument('cluster')} {address}: no Dask scheduler answers there. Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None


@contextmanager
def connected(address: str, code: Code) -> Iterator[Any]:
    """A client of a cluster whose present workers have `code`; later ones check themselves."""
    client = _connect(address)
    try:
        try:
            answers = client.run(check_same_code, code, "it", on_error="return")
        except Exception as error:  # Dask passes on whatever a worker's imports raise.
            answers = {"of the cluster": error}
        for worker, answer in answers.items():
            if isinstance(answer, NetsimError):
                raise RunError(f"Worker {worker}: {answer}")
            if answer is not None:
                raise RunError(
                    f"Worker {worker} cannot load this netsim ({answer!r}). Install the same on "
                    "all machines, and restart the workers."
                )
        yield client
    finally:
        client.close()


def _unpacked(campaign: bytes) -> list[Campaign]:
    return [cloudpickle.loads(campaign)]


def _run(campaign: list[Campaign], segment: bytes) -> SegmentOutput:
    return run_segment(campaign[0], cloudpickle.loads(segment))


class ClusterPool:
    def __init__(self, campaign: Campaign, client: Any) -> None:
        self._client = client
        self._counted_at, self._threads = -1.0, 0
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        # A task, not scattered data, so that the cluster can make it again when workers go.
        self._campaign = self._submit(_unpacked, campaign.pickled())

    def _submit(self, *call: Any) -> Any:
        try:
            with warnings.catch_warnings(action="ignore"):  # Dask frowns on large arguments.
                return self._client.submit(*call, pure=False)
        except Exception as error:
            raise RunError(f"The Dask scheduler is lost ({error}).") from None

    def capacity(self) -> int:
        if time.monotonic() > self._counted_at + 2:
            try:
                threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise RunError(f"The Dask scheduler is lost ({error}).") from None
            if not threads and (self._threads or self._counted_at < 0):
                warn("The Dask cluster has no workers; waiting for some.")
            self._counted_at, self._threads = time.monotonic(), threads
        return 2 * self._threads

    def submit(self, segment: Segment) -> Any:
        return self._submit(_run, self._campaign, cloudpickle.dumps(segment))

    def result(self, future: Any) -> SegmentOutput:
        try:
            return future.result()
        except NetsimError:
            raise
        except (Exception, CancelledError) as error:
            raise RunError(
                f"The Dask cluster failed a segment ({type(error).__name__}: {error}). Check that "
                "it is up, and that its workers have the same netsim and Python as this machine."
            ) from None

    def hurry(self) -> None:
        """Jobs on a cluster run to the end of their few seconds."""

    def close(self) -> None:
        """The client is the caller's."""
