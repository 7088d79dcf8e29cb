"""What some work costs a service that runs as a process, and what a bystander meanwhile waits."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

import psutil


def memory_gb(operator):
    """The resident memory of the service and its child processes."""
    service, total = psutil.Process(operator.process.pid), 0
    for process in (service, *service.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total / 1e9


@dataclass
class Strain:
    result: object = None
    seconds: float = 0
    peak_gb: float = 0
    waits_s: list = field(default_factory=list)

    def __str__(self):
        waited = f"; a bystander waited {max(self.waits_s):.2f} s at most" if self.waits_s else ""
        return f"{self.seconds:.2f} s, {self.peak_gb:.2f} GB{waited}"


def strain(operator, work, bystander=(), cap_gb=float("inf")):
    """Do the work, and meanwhile the bystander's calls in turn. Over the cap, kill the service."""
    found = Strain()

    def timed():
        began = time.perf_counter()
        found.result, found.seconds = work(), time.perf_counter() - began

    def stand_by():
        while not working.done():
            for call in bystander:
                began = time.perf_counter()
                call()
                found.waits_s.append(time.perf_counter() - began)
            time.sleep(0.1)

    with ThreadPoolExecutor(2) as pool:
        working = pool.submit(timed)
        standing = pool.submit(stand_by)
        while not (working.done() and found.peak_gb):
            found.peak_gb = max(found.peak_gb, memory_gb(operator))
            if found.peak_gb > cap_gb:
                operator.kill()
                raise AssertionError(f"the service went over the cap of {cap_gb} GB")
            time.sleep(0.1)
        working.result(), standing.result()
    return found
