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
    pass


class Cluster(Executor):
    """Only `map` is offered. Each call has its own connection."""

    def __init__(self, address: str) -> None:
        self._address = address

    def map(self, fn: Callable[..., Any], *iterables: Iterable[Any], **_: Any) -> Iterator[Any]:
        """Results in order. Dask runs a dead worker's tasks again on the others."""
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
    began_s = staffed_s = time.monotonic()
    while True:
        try:
            return future.result(timeout=1)
        except TimeoutError:
            now_s = time.monotonic()
        if _has_workers(client):
            staffed_s = now_s
        if now_s - staffed_s > _NO_WORKERS_S:
            raise ClusterFailed("it has no workers")
        if now_s - began_s > _NO_PROGRESS_S:
            raise ClusterFailed(f"a task gave no result in {_NO_PROGRESS_S} s")


def _has_workers(client: Any) -> bool:
    return bool(client.sync(client.scheduler.ncores, callback_timeout=_CONNECT_S))
