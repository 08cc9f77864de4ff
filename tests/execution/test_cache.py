import functools
import json
import os
import subprocess
import threading
import types
import warnings

import joblib
import numpy as np
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline

from skicp._execution import _cache
from skicp._execution._fingerprint import fingerprint
from skicp.exceptions import FailedSetWarning, SkicpWarning
from skicp.invariance import GCMTest
from skicp.models import BoxCoxRegressor, NormalLinearRegressor
from tests.execution.spies import (
    TIMEOUT,
    Spy,
    calls,
    make_data,
    pvalues,
    python,
    selector,
    wait_until,
)

X, Y, ENV = DATA = make_data()


def batches(folder):
    return sorted(folder.rglob("*.json"))


def test_a_killed_search_resumes(tmp_path):
    log, folder = tmp_path / "log", tmp_path / "cache"
    (hold := tmp_path / "log.hold").touch()
    code = "selector(Spy(sys.argv[1], 30), memory=sys.argv[2]).fit(*make_data(6))"
    with python(code, log, folder) as process:
        wait_until(lambda: calls(f"{log}.waiting") or process.poll() is not None)
        process.kill()
        assert process.wait(TIMEOUT) == -9
    hold.unlink()
    log.unlink()
    finished = sum(len(json.loads(path.read_text())[0]) for path in batches(folder))

    icp = selector(Spy(str(log), 30), memory=folder).fit(*make_data(6))
    assert 5 <= finished <= 30
    assert len(calls(log)) == 64 - finished
    assert pvalues(icp) == pvalues(selector("correlation").fit(*make_data(6)))


@pytest.mark.parametrize("kind", [str, lambda path: path, joblib.Memory])
def test_a_grid_over_alpha_and_rule_tests_each_set_once(kind, tmp_path):
    icp = selector(Spy(tmp_path / "log"), memory=kind(tmp_path / "cache"))
    grid = {
        "icp__alpha": [0.01, 0.1],
        "icp__rule": ["intersection", "predictive"],
        "icp__search": ["pruned", "exhaustive"],
    }
    pipeline = Pipeline([("icp", icp), ("model", NormalLinearRegressor())])
    GridSearchCV(pipeline, grid, cv=2, refit=False, error_score="raise").fit(X, Y, icp__env=ENV)
    assert len(calls(tmp_path / "log")) == 2 * 16


def nudged(values):
    values = np.array(values, dtype=float)
    values.flat[0] += 1
    return values


CHANGES = {
    "X": ({}, {"X": nudged(X)}),
    "y": ({}, {"y": nudged(Y)}),
    "env": ({}, {"env": np.roll(ENV, 1) * (np.arange(len(Y)) > 9)}),
    "weights": ({}, {"sample_weight": nudged(np.ones(len(Y)))}),
    "model": ({"estimator": BoxCoxRegressor()}, {}),
    "penalty": ({"estimator__alpha": 0.1}, {}),
    "test": ({"test": "wald"}, {}),
    "test option": ({"test": GCMTest(small_sample=False)}, {}),
    "env_regressor": ({"env_regressor": Ridge()}, {}),
    "mandatory": ({"mandatory": [1]}, {}),
    "groups": ({"feature_groups": {"pair": [1, 2]}}, {}),
    "screener": ({"screener": 2}, {}),
    "folds": ({"cv": 2}, {}),
}


@pytest.mark.parametrize("change", CHANGES)
def test_whatever_changes_a_pvalue_changes_the_key(change, tmp_path):
    options, inputs = CHANGES[change]
    inputs = {"X": X, "y": Y, "env": ENV} | inputs
    before = selector(memory=tmp_path, random_state=0).fit(*DATA)
    cached = selector(memory=tmp_path, random_state=0).set_params(**options).fit(**inputs)
    fresh = selector(random_state=0).set_params(**options).fit(**inputs)
    assert pvalues(cached) == pvalues(fresh) != pvalues(before)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"cv": 2, "random_state": 0}, {"cv": 2, "random_state": 1}),
        ({"cv": KFold(2)}, {"cv": KFold(3)}),
        ({"env_type": "categorical"}, {"env_type": "continuous"}),
        ({"test": lambda r, e: 0.25}, {"test": lambda r, e: 0.5}),
    ],
    ids=["seed", "splitter", "env_type", "lambda"],
)
def test_pairs_of_settings_do_not_share_results(first, second, tmp_path):
    data = X[:, :2], Y, np.arange(len(Y)) % 3
    before = selector(memory=tmp_path, **first).fit(*data)
    assert pvalues(selector(memory=tmp_path, **second).fit(*data)) != pvalues(before)


def test_a_new_version_starts_afresh(tmp_path, monkeypatch):
    icp = selector(Spy(tmp_path / "log"), memory=tmp_path).fit(*DATA)
    monkeypatch.setattr(_cache, "__version__", "99")
    icp.fit(*DATA)
    assert len(calls(tmp_path / "log")) == 32


# Each defines `f`, with a number at @ that changes what it computes.
USER_CODE = {
    "constant": "f = lambda r, e: @",
    "default": "def f(r, e, p=@): return p",
    "keyword default": "def f(r, e, *, p=@): return p",
    "closure": "f = (lambda p: lambda r, e: p)(@)",
    "long array": "w = np.zeros(9999); w[5000] = @\ndef f(r, e, w=w): return w.sum()",
    "global": "P = @\ndef f(r, e): return [P for _ in r][0]",
    "helper": "def g(): return @\ndef f(r, e): return g()",
    "cached helper": "g = functools.cache(lambda: @)\ndef f(r, e): return g()",
    "module": "m = types.ModuleType('mine'); m.p = @\ndef f(r, e): return m.p",
    "recursion": "def f(r, e): return f(r[1:], e) if r else @",
    "partial": "f = functools.partial(lambda p, r, e: p, @)",
    "decorated": "f = np.errstate(all='ignore')(lambda r, e: @)",
    "set": "def f(r, e): return e in {'a', 'b', 'c', 'd', '@'}",
    "callable object": "class C:\n def __call__(self, r, e): return @\nf = C()",
    "bound method": "class C:\n def m(self, r, e): return @\nf = C().m",
    "class attribute": "class C(Spy):\n p = @\nf = C('log')",
    "property": "class C(Spy):\n p = property(lambda self: @)\nf = C('log')",
    "inherited": "class B(Spy):\n p = staticmethod(lambda: @)\nclass C(B): pass\nf = C('log')",
    "model": "class C(Ridge):\n def fit(self, X, y): return super().fit(X, @ * y)\nf = C()",
    "frozen model": "f = FrozenEstimator(LinearRegression().fit([[0], [1]], [0, @]))",
}


def user_fingerprint(name, number):
    given = functools, types, FrozenEstimator, LinearRegression, Ridge, Spy
    scope = {"__name__": "__main__", "np": np} | {value.__name__: value for value in given}
    exec(USER_CODE[name].replace("@", str(number)), scope)
    return fingerprint(scope["f"])


@pytest.mark.parametrize("name", USER_CODE)
def test_the_key_follows_the_users_code(name):
    assert user_fingerprint(name, 1) == user_fingerprint(name, 1) != user_fingerprint(name, 2)


def test_the_key_is_the_same_in_another_process():
    code = (
        "from tests.execution.test_cache import USER_CODE, user_fingerprint\n"
        "for name in USER_CODE: print(user_fingerprint(name, 1))"
    )
    env = os.environ | {"PYTHONHASHSEED": "1"}
    with python(code, stdout=subprocess.PIPE, text=True, env=env) as process:
        theirs = dict(zip(USER_CODE, process.communicate(timeout=TIMEOUT)[0].split(), strict=True))
    assert theirs == {name: user_fingerprint(name, 1) for name in USER_CODE}


def flip_a_digit(content):
    """The file stays valid JSON."""
    at = content.find(b".") + 1
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize(
    "damage",
    [lambda c: b"", lambda c: c[: len(c) // 2], lambda c: b"\xff\x80" * 50, flip_a_digit],
    ids=["empty", "truncated", "garbage", "flipped bit"],
)
def test_damaged_files_are_recomputed_quietly(damage, tmp_path, capfd, caplog):
    log, folder = tmp_path / "log", tmp_path / "cache"
    icp = selector(Spy(log), memory=folder)
    expected = pvalues(icp.fit(*DATA))

    one = batches(folder)[0]
    n_lost = len(json.loads(one.read_text())[0])
    one.write_bytes(damage(one.read_bytes()))
    assert pvalues(icp.fit(*DATA)) == expected
    assert len(calls(log)) == 16 + n_lost

    for path in folder.rglob("*"):
        if path.is_file():
            path.write_bytes(damage(path.read_bytes() or b"0.0"))
    (one.parent / "stray.json").mkdir()
    log.unlink()
    assert pvalues(icp.fit(*DATA)) == expected
    n_tested = len(calls(log))
    assert n_tested >= 16 - n_lost  # flipping the same bit again mends the first file
    assert pvalues(icp.fit(*DATA)) == expected
    assert len(calls(log)) == n_tested
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")


def test_the_cache_holds_no_rows(tmp_path):
    selector(memory=tmp_path).fit(*make_data(n=20_000))
    assert 0 < sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) < 2000


def test_failures_and_warnings_come_back_from_the_cache(tmp_path):
    class OwnWarning(UserWarning):
        pass

    log = tmp_path / "log"

    def fussy(residuals, env):
        warnings.warn("fussy", OwnWarning, stacklevel=1)
        return np.nan if Spy(log).pvalue(residuals, env) < 0.01 else 0.5

    outcomes = []
    for _ in range(2):
        with pytest.warns((OwnWarning, FailedSetWarning)) as caught:
            icp = selector(fussy, memory=tmp_path).fit(*DATA)
        outcomes.append((icp.failed_sets_, [(w.category, str(w.message)) for w in caught]))
    assert outcomes[0] == outcomes[1]
    assert [category for category, _ in outcomes[1][1]] == [OwnWarning, FailedSetWarning]
    assert len(calls(log)) == 16


@pytest.mark.parametrize("memory", [None, joblib.Memory(None)])
def test_without_memory_nothing_is_hashed(memory, monkeypatch):
    hashed = []
    monkeypatch.setattr(_cache, "fingerprint", hashed.append)
    selector(memory=memory).fit(*DATA)
    assert not hashed


@pytest.mark.parametrize("empty", [lambda m: m.clear(warn=False), lambda m: m.reduce_size(1)])
def test_joblib_can_empty_the_cache(empty, tmp_path):
    memory = joblib.Memory(str(tmp_path), verbose=0)
    selector(memory=memory).fit(*DATA)
    assert batches(tmp_path)
    empty(memory)
    assert not batches(tmp_path)


def test_a_test_that_cannot_be_hashed_is_not_cached(tmp_path):
    lock = threading.Lock()
    with pytest.warns(SkicpWarning, match="without memory.*cannot be hashed"):
        selector(lambda residuals, env: 0.5 + lock.locked(), memory=tmp_path).fit(*DATA)
    assert not batches(tmp_path)


def test_a_cache_that_cannot_be_written_does_not_end_the_search(tmp_path):
    (tmp_path / "joblib").mkdir()
    (tmp_path / "joblib" / "skicp").touch()
    with pytest.warns(SkicpWarning, match="cannot be written") as caught:
        icp = selector(memory=tmp_path).fit(*DATA)
    assert len(caught) == 1
    assert pvalues(icp) == pvalues(selector().fit(*DATA))
