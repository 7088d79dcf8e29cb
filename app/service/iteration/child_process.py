"""Running a use case in a process of its own, where it cannot hold up the API's interpreter."""

import logging
import multiprocessing
import os
import signal
import traceback
from collections.abc import Callable
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from ...domain.errors import Refusal
from ..context import Service

Result = TypeVar("Result")


def run_in_child_process(service: Service, work: Callable[[Service], Result]) -> Result:
    """Return `work(service)` as run in a child process. `work` must pickle.

    If the service stops, the child is killed, and its transaction rolls back.
    """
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


class _LogPipe:
    def __init__(self, sender: Connection) -> None:
        self._sender = sender

    def put_nowait(self, record: Any, /) -> None:
        self._sender.send(("log", record))

    def get(self) -> Any:
        raise NotImplementedError


def _child(
    rebuild: Callable[[], Service], work: Callable[[Service], Any], sender: Connection
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on.
    logging.basicConfig(handlers=[QueueHandler(_LogPipe(sender))], format="%(message)s")
    logging.getLogger("app").setLevel(logging.DEBUG)
    logging.captureWarnings(True)
    if hasattr(os, "nice"):
        os.nice(5)
    try:
        sender.send(("result", work(rebuild())))
    except Refusal as refusal:
        sender.send(("error", refusal))
    except Exception:
        sender.send(("error", ChildProcessError(traceback.format_exc())))
