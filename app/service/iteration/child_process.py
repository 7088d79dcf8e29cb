"""Running a use case in a process of its own, where it cannot hold up the API's interpreter."""

import gc
import logging
import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable
from functools import partial
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from ...domain.errors import Refusal
from ..context import Service

Result = TypeVar("Result")
Tell = Callable[[Any], None]
"""Passes something on from a child process while it works."""

_LARGE_FROM_PHASES = 1_000_000


def is_large(service: Service, requests: int) -> bool:
    """Return whether so many requests have enough phases in sight to need a child process."""
    now, cycles = service.now(), (each.body.cycle for each in service.planners().values())
    phases = sum(len(service.config.planning.phases_in_sight(now, c)) for c in cycles if c)
    return requests * phases >= _LARGE_FROM_PHASES


def run_in_child_process(service: Service, work: Callable[[Service], Result]) -> Result:
    """Return `work(service)` as run in a child process. `work` must pickle.

    If the service stops, the child is killed, and its transaction rolls back.
    """
    return run_and_listen(service, partial(_silently, work), lambda _: None)


def _silently(work: Callable[[Service], Result], service: Service, tell: Tell) -> Result:
    return work(service)


def run_and_listen(
    service: Service, work: Callable[[Service, Tell], Result], listen: Tell
) -> Result:
    """Do as `run_in_child_process` does, and hand `listen` all that the work tells meanwhile."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_child, args=(service.rebuild, work, sender), daemon=True)
    child.start()
    sender.close()
    try:
        while True:
            while not receiver.poll(0.2):
                service.stop_if_asked()
            kind, content = receiver.recv()
            if kind == "log":
                if (log := logging.getLogger(content.name)).isEnabledFor(content.levelno):
                    log.handle(content)
            elif kind == "told":
                listen(content)
            elif kind == "error":
                raise content
            else:
                result: Result = content
                return result
    except EOFError:
        child.join()
        raise ChildProcessError(f"the child process ended with status {child.exitcode}") from None
    finally:
        child.kill()
        child.join()
        receiver.close()


class _Pipe:
    """The child's end of the pipe, which its threads share. It is also its queue of log records."""

    def __init__(self, sender: Connection) -> None:
        self._sender, self._sending = sender, threading.Lock()

    def send(self, kind: str, content: Any) -> None:
        with self._sending:
            self._sender.send((kind, content))

    def put_nowait(self, record: Any, /) -> None:
        self.send("log", record)

    def get(self) -> Any:
        raise NotImplementedError


def _child(
    rebuild: Callable[[], Service], work: Callable[[Service, Tell], Any], sender: Connection
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on.
    pipe = _Pipe(sender)
    logging.basicConfig(handlers=[QueueHandler(pipe)], format="%(message)s")
    logging.getLogger("app").setLevel(logging.DEBUG)
    logging.captureWarnings(True)
    gc.freeze()
    gc.set_threshold(50_000, 1_000)  # As in the server, for which `cli/serve.py` gives the reason.
    if hasattr(os, "nice"):
        os.nice(5)
    try:
        pipe.send("result", work(rebuild(), partial(pipe.send, "told")))
    except Refusal as refusal:
        pipe.send("error", refusal)
    except Exception:
        pipe.send("error", ChildProcessError(traceback.format_exc()))
