"""`skymuster serve` as its own process, forked from one that has done nothing but import it.

Importing takes most of a start, and these tests start the service many times.
"""

import multiprocessing
import os
import sys

from app.cli.main import main
from tests.support.peers import eventually
from tests.support.service import Process

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["app.cli.serve", "pytest", __name__])


def _serve(port, env, log_path):
    with log_path.open("ab") as log:
        for stream in (1, 2):
            os.dup2(log.fileno(), stream)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["skymuster", "serve", "--port", str(port)]
    main()


class _Child(_FORKS.Process):
    """With the verbs of `subprocess.Popen`."""

    def poll(self):
        return self.exitcode

    def wait(self, timeout=None):
        self.join(timeout)
        return self.exitcode


class Forked(Process):
    def start(self):
        self.log_path.touch()
        self.process = _Child(target=_serve, args=[self.port, self.env, self.log_path], daemon=True)
        self.process.start()
        eventually(self._is_up)
