"""Data, and tests that write down where and when they run."""

import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from skicp import TramICPSelector
from skicp.invariance import CorrelationTest
from skicp.models import NormalLinearRegressor

TIMEOUT = 180


def make_data(n_features=4, n=300):
    """The first feature is the only cause, and the environment shifts it."""
    rng = np.random.default_rng(0)
    env = np.arange(n) % 2
    X = rng.normal(size=(n, n_features))
    X[:, 0] += 2 * env
    return X, X[:, 0] + rng.normal(size=n), env


def selector(test="gcm", **options):
    return TramICPSelector(NormalLinearRegressor(), test=test, on_empty="all", **options)


def pvalues(icp):
    return dict(icp.set_pvalues_)


def note(path):
    with open(path, "a") as file:
        file.write(f"{os.getpid()} {threading.get_ident()}\n")


def calls(path):
    """The process and thread of each note."""
    lines = Path(path).read_text().splitlines() if Path(path).exists() else []
    return [tuple(map(int, line.split())) for line in lines]


class Spy(CorrelationTest):
    """Notes each set in the file `log`. After `free` sets, it waits while `log`.hold exists."""

    def __init__(self, log, free=0):
        self.log = log
        self.free = free

    def pvalue(self, residuals, env):
        note(self.log)
        hold = Path(f"{self.log}.hold")
        if hold.exists() and len(calls(self.log)) > self.free:
            note(f"{self.log}.waiting")
            wait_until(lambda: not hold.exists(), 3 * TIMEOUT)
        return super().pvalue(residuals, env)


class Meeting(Spy):
    """Waits until a second worker has begun, so it ends only if two really run at once."""

    def pvalue(self, residuals, env):
        pvalue = super().pvalue(residuals, env)
        wait_until(lambda: len(set(calls(self.log))) > 1)
        return pvalue


def wait_until(condition, timeout=TIMEOUT):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


@contextmanager
def python(code, *arguments, **options):
    """A Python process with this module's names, which does not outlive the block."""
    process = psutil.Popen(
        [
            sys.executable,
            "-c",
            f"from tests.execution.spies import *\n{code}",
            *map(str, arguments),
        ],
        cwd=Path(__file__).parents[2],
        stdin=subprocess.DEVNULL,
        **options,
    )
    with process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    member.kill()
