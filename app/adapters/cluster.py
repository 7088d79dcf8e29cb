"""A Dask cluster as an executor that gives up, where Dask alone would wait for ever."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

_CONNECT_S = 5
_NO_WORKERS_S = 5
_NO_PROGRESS_S = 120


class ClusterFailed(Exception):
    """The cluster could not be reached, has no workers, stalled, or a task raised an error."""


class Cluster(Executor):
    """An executor that offers only `map`. Each call has its own connection to the cluster."""

    def __init__(self, address: str) -> None:
        self._address = address

    def map(self, fn: Callable[..., Any], *iterables: Iterable[Any], **_: Any) -> Iterator[Any]:
        """Yield the results in order. Dask runs a dead worker's tasks again on the others."""
        try:
            yield from self._map(fn, [list(each) for each in iterables])
        except ClusterFailed:
            raise
        except Exception as error:
            raise ClusterFailed(f"{type(error).__name__}: {str(error)[:200]}") from error

    def _map(self, fn: Callable[..., Any], arguments: list[list[Any]]) -> Iterator[Any]:
        from distributed import Client  # An optional dependency, and slow to load.

        connect: Any = Client
        with connect(self._address, timeout=_CONNECT_S, set_as_default=False) as client:
            futures = deque(client.map(fn, *arguments, pure=False))
            while futures:
                yield _result(client, futures.popleft())


def _result(client: Any, future: Any) -> Any:
    """Wait for a task's result, for as long as there are workers and it does not take too long."""
    began_s = had_workers_s = time.monotonic()
    while True:
        try:
            return future.result(timeout=1)
        except TimeoutError:
            now_s = time.monotonic()
        if _has_workers(client):
            had_workers_s = now_s
        if now_s - had_workers_s > _NO_WORKERS_S:
            raise ClusterFailed("it has no workers")
        if now_s - began_s > _NO_PROGRESS_S:
            raise ClusterFailed(f"a task gave no result in {_NO_PROGRESS_S} s")


def _has_workers(client: Any) -> bool:
    return bool(client.sync(client.scheduler.ncores, callback_timeout=_CONNECT_S))
