"""Warnings, the progress bar and Ctrl-C."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import joblib
import psutil
import pytest
from sklearn.exceptions import InconsistentVersionWarning

from skicp._execution import _progress
from skicp.exceptions import DataWarning
from tests.execution.spies import TIMEOUT, calls, make_data, python, selector, wait_until

DATA = make_data(3)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


def complain(residuals, env):
    warnings.warn("odd rows", DataWarning, stacklevel=1)
    warnings.warn("old habit", FutureWarning, stacklevel=1)
    return 0.5


def state():
    return list(warnings.filters), warnings.showwarning


@pytest.fixture(params=["sequential", "threading", "loky"])
def backend(request):
    with joblib.parallel_config(backend=request.param, n_jobs=2):
        yield


@pytest.mark.usefixtures("backend")
class TestWarningsFromWorkers:
    def test_each_arrives_once_in_its_category(self):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            before = state()
            selector(complain).fit(*DATA)
            assert state() == before
        assert [(w.category, str(w.message), w.filename) for w in caught] == [
            (DataWarning, "odd rows", __file__),
            (FutureWarning, "old habit", __file__),
        ]

    def test_an_error_filter_raises(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", FutureWarning)
            with pytest.raises(FutureWarning, match="old habit"):
                selector(complain).fit(*DATA)

    @pytest.mark.parametrize("by", [{"category": FutureWarning}, {"message": "old"}])
    def test_an_ignore_filter_silences(self, by, capfd):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.filterwarnings("ignore", **by)
            selector(complain).fit(*DATA)
        assert [w.category for w in caught] == [DataWarning]
        assert not capfd.readouterr().err

    def test_a_filter_on_the_module_that_warned(self):
        def divide(residuals, env):
            return 0.5 + (residuals[:1].var(ddof=1) > 0)

        with warnings.catch_warnings():
            with pytest.raises(RuntimeWarning):
                selector(divide).fit(*DATA)
            warnings.filterwarnings("ignore", "Degrees of freedom")
            warnings.filterwarnings("ignore", module="numpy")
            selector(divide).fit(*DATA)


def test_a_warning_that_builds_its_own_text():
    def outdated(residuals, env):
        versions = {"current_sklearn_version": "2", "original_sklearn_version": "1"}
        warnings.warn(InconsistentVersionWarning(estimator_name="Tree", **versions), stacklevel=1)
        return 0.5

    with pytest.warns(InconsistentVersionWarning, match="Tree from version 1"):
        selector(outdated).fit(*DATA)


@contextmanager
def fit_in_another_thread():
    """A fit that is under way for as long as the block runs."""
    started, may_end = threading.Event(), threading.Event()

    def wait(residuals, env):
        started.set()
        return may_end.wait(TIMEOUT) / 2

    with ThreadPoolExecutor(1) as pool:
        fit = pool.submit(selector(wait).fit, *DATA)
        try:
            assert started.wait(TIMEOUT)
            yield
        finally:
            may_end.set()
        fit.result()  # would raise, had it been handed another thread's warning


def test_a_fit_leaves_the_filters_of_other_threads_in_force():
    before = state()
    with fit_in_another_thread():
        with pytest.raises(UserWarning, match="unrelated"):
            warnings.warn("unrelated", stacklevel=1)
        with pytest.raises(DataWarning, match="odd rows"):
            selector(complain).fit(*DATA)
    assert state() == before


def test_fits_in_several_threads_each_warn_once():
    def fit(number):
        def test(residuals, env):
            warnings.warn(str(number), DataWarning, stacklevel=1)
            return 0.5

        with joblib.parallel_config(backend="threading"):
            selector(test, n_jobs=2).fit(*DATA)

    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("always")
        before = state()
        list(pool.map(fit, range(8)))
        assert state() == before
    assert sorted(str(w.message) for w in caught) == list("01234567")


def test_a_thread_that_outlives_a_failed_fit_restores_the_filters():
    first, may_end, before = threading.Lock(), threading.Event(), state()
    stragglers = []

    def test(residuals, env):
        if first.acquire(blocking=False):
            stragglers.append(threading.current_thread())
            return may_end.wait(TIMEOUT) / 2
        raise ZeroDivisionError

    with joblib.parallel_config(backend="threading"), pytest.raises(ZeroDivisionError):
        selector(test, n_jobs=2).fit(*DATA)
    may_end.set()
    stragglers[0].join(TIMEOUT)
    assert state() == before


@posix_only
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_fit_and_its_workers(n_jobs, tmp_path):
    log = tmp_path / "log"
    (tmp_path / "log.hold").touch()  # no set ever ends, so the fit cannot be waiting for one
    code = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    selector(Spy(sys.argv[1]), n_jobs=int(sys.argv[2])).fit(*make_data())
except KeyboardInterrupt:
    workers = {pid for pid, _ in calls(sys.argv[1])} - {os.getpid()}
    print(len(workers), "workers,", sum(map(psutil.pid_exists, workers)), "alive")
"""
    with python(code, log, n_jobs, stdout=subprocess.PIPE, text=True) as process:
        wait_until(lambda: len(calls(f"{log}.waiting")) == n_jobs or process.poll() is not None)
        family = process.children(recursive=True)
        process.send_signal(signal.SIGINT)
        output = process.communicate(timeout=TIMEOUT)[0]
    assert output == f"{0 if n_jobs == 1 else 2} workers, 0 alive\n"
    wait_until(lambda: not any(map(is_running, family)))


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def slow(residuals, env):
    time.sleep(0.12)  # tqdm redraws at most ten times a second
    return 0.5


def in_a_terminal(icp, monkeypatch):
    """What a fit writes to a pseudo-terminal."""
    import termios

    screen, device = os.openpty()
    termios.tcsetwinsize(device, (24, 100))
    with open(device, "w", encoding="utf-8") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        icp.fit(*make_data(2))
        print("end", file=terminal, flush=True)
        shown = b""
        while not shown.endswith(b"end\r\n"):
            shown += os.read(screen, 4096)
    os.close(screen)
    return shown.decode().removesuffix("end\r\n")


@posix_only
def test_a_slow_fit_shows_the_time_left_in_a_terminal_and_then_clears_it(monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0.01)
    shown = in_a_terminal(selector(slow), monkeypatch)
    assert re.search(r"Testing sets: +25%.* 1/4 \[\d\d:\d\d<\d\d:\d\d", shown)
    assert re.search(r"\r +\r$", shown)


@posix_only
@pytest.mark.parametrize(("verbose", "delay"), [("auto", TIMEOUT), (False, 0)])
def test_no_bar_before_the_delay_or_when_turned_off(verbose, delay, monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", delay)
    assert in_a_terminal(selector(slow, verbose=verbose), monkeypatch) == ""


@pytest.mark.parametrize("search", ["exhaustive", "pruned"])
def test_a_log_file_gets_a_bar_only_on_request(search, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    selector(search=search).fit(*DATA)
    assert capsys.readouterr() == ("", "")
    selector(search=search, verbose=True).fit(*DATA)
    assert " 8/8 " in capsys.readouterr().err
