"""The causal Dantzig's coverage and false causes, when a hidden variable confounds the features.

Of four features, x0 causes y, x1 only shares the hidden cause, x2 is an effect of y, and x3 is
noise. Each environment adds to each feature a shift with a mean and a spread of its own.
"""

import warnings

import numpy as np

from benchmarks.evidence import report
from benchmarks.evidence.plan import ALPHA
from benchmarks.evidence.runner import Cell, Experiment, seeded
from skicp import CausalDantzigSelector, TramICPSelector
from skicp.models import NormalLinearRegressor

RUNS = 500
ICP_RUNS = 100  # it takes five times as long
EFFECTS = np.array([1.0, 0.0, 0.0, 0.0])
SCENARIOS = {
    "two environments": {"n_envs": 2},
    "three environments": {},
    "ten environments": {"n_envs": 10},
    "heavy tails": {"df": 5},
    "one small environment": {"shares": [0.495, 0.495, 0.01]},
    "weak shifts": {"strength": 0.2},
    "x1 and x3 not shifted": {"strength": [1, 0, 1, 0]},
    "no shifts": {"strength": 0},
    "assumption broken: hidden cause shifted": {"hidden_strength": 0.5},
}


def confounded(rng, n, n_envs=3, strength=1.0, df=None, shares=None, hidden_strength=0.0):
    env = rng.choice(n_envs, size=n, p=shares)
    hidden, noise, *own = rng.normal(size=(6, n)) if df is None else rng.standard_t(df, (6, n))
    means = rng.normal(size=(n_envs, 4))
    spreads = rng.permuted(np.tile(np.linspace(0, 3, n_envs)[:, None], 4), axis=0)
    X = np.transpose(own) + np.multiply(
        strength, means[env] + spreads[env] * rng.normal(size=(n, 4))
    )
    hidden += hidden_strength * env * rng.normal(size=n)
    X[:, :2] += hidden[:, None]
    y = X @ EFFECTS + hidden + noise
    X[:, 2] += y / 2
    return X, y, env


def claims(selector, false, true):
    support = selector.get_support()
    return {false: float(support[1:].any()), true: float(support[0])}


def dantzig(run, scenario, n):
    X, y, env = confounded(seeded("dantzig", scenario, n, run), n, **SCENARIOS[scenario])
    with warnings.catch_warnings(action="ignore"):
        fitted, by_icp = CausalDantzigSelector(ALPHA).fit(X, y, env=env), {}
        if run < ICP_RUNS:
            icp = TramICPSelector(NormalLinearRegressor(), alpha=ALPHA, verbose=False)
            by_icp = claims(icp.fit(X, y, env=env), "ICP: false cause", "ICP: cause found")
    lower, upper = fitted.conf_int_.T
    return {
        "All intervals cover": bool(np.all((lower <= EFFECTS) & (upper >= EFFECTS))),
        "Unbounded intervals": float(np.isinf(lower).mean()),
        **claims(fitted, "False cause", "Cause found"),
        **by_icp,
    }


def report_dantzig(runs, stem):
    outcomes = runs.set_index(["scenario", "n"]).drop(columns=["run", "seconds"]).astype(float)
    groups = outcomes.groupby(["scenario", "n"], sort=False)
    report.write_table(groups.mean().assign(Runs=groups.size()), stem)


EXPERIMENTS = {
    "dantzig": Experiment(
        [
            Cell(dantzig, {"scenario": name, "n": n}, RUNS)
            for name in SCENARIOS
            for n in (300, 3000)
        ],
        report_dantzig,
    )
}
