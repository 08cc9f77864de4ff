"""Timing, peak memory, and one line of results."""

import multiprocessing
import resource
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

REPEATS = 5


@dataclass(frozen=True)
class Result:
    work: str
    measured: str
    ratio: str = ""


def seconds(function):
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        function()
    return time.perf_counter() - start


def medians(*functions, repeats=REPEATS):
    """The median time of each function. They take turns, so that drift hits all alike."""
    rounds = [[seconds(function) for function in functions] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def in_fresh_process(prepare, *arguments):
    """Time the function that `prepare` returns; also return the process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_time_and_peak, prepare, arguments).result()


def _time_and_peak(prepare, arguments):
    return seconds(prepare(*arguments)), peak_memory()


def peak_memory():
    """That of this process, in GB."""
    if sys.platform == "linux":  # where getrusage would inherit the parent's peak
        with open("/proc/self/status") as status:
            peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
        return peak * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def show(value):
    return f"{1000 * value:.0f} ms" if value < 1 else f"{value:.3g} s"
