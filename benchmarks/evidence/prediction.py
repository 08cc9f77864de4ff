"""Prediction in a new environment whose shift is a multiple of those in the training rows.

The environment shifts a cause of y and an effect of y. In the second scenario, a hidden variable
also acts on that cause and on y, so that no set is invariant. A shift of 1 has the spread of the
training environments' own shifts.
"""

import warnings

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.pipeline import make_pipeline

from benchmarks.evidence import report
from benchmarks.evidence.runner import Cell, Experiment, seeded
from skicp import TramICPSelector
from skicp.metrics import log_likelihood_scorer
from skicp.models import BinaryRegressor, NormalLinearRegressor, WeibullRegressor
from skicp.robust import AnchorRegressor, StabilizedRegressor

RUNS = 60
ROWS = 900
SHIFTS = (0, 1, 3, 6)
GAMMAS = (4, 16, 64)
MODELS = {
    "continuous": NormalLinearRegressor(),
    "binary": BinaryRegressor(),
    "censored": WeibullRegressor(),
}
SCENARIOS = {"no hidden cause": 0.0, "hidden cause": 1.0}


def draw(rng, response, confounding, shift):
    n = len(shift)
    hidden = confounding * rng.normal(size=n)
    shifted, steady = shift + hidden + rng.normal(size=n), rng.normal(size=n)
    signal = 0.7 * (shifted + steady) + hidden
    if response == "continuous":
        y = outcome = signal + rng.normal(size=n)
    elif response == "binary":
        y = signal + rng.logistic(size=n) > 0
        outcome = 2.0 * y
    else:
        outcome, end = signal - rng.gumbel(size=n), 1 + rng.normal(scale=2, size=n)
        y = pd.DataFrame({"event": outcome <= end, "time": np.exp(np.minimum(outcome, end))})
    effect = outcome - 1.5 * shift + rng.normal(size=n)
    stable_effect = outcome + 2 * rng.normal(size=n)
    return np.column_stack([shifted, steady, effect, stable_effect, rng.normal(size=n)]), y


def fit_methods(model, X, y, env):
    """The pooled model, ICP with its fallback, and the robust predictors."""
    selector = TramICPSelector(model, on_empty="predictive", verbose=False)
    with warnings.catch_warnings(action="ignore"):
        return {
            "Pooled": clone(model).fit(X, y),
            "ICP": make_pipeline(clone(selector), clone(model)).fit(X, y, tramicpselector__env=env),
            **{f"Anchor {g}": AnchorRegressor(model, gamma=g).fit(X, y, env=env) for g in GAMMAS},
            "Stabilized": StabilizedRegressor(selector).fit(X, y, env=env),
        }


def loss(fitted, response, X, y):
    if response == "continuous":
        return mean_squared_error(y, fitted.predict(X))
    if response == "binary":
        return log_loss(y, fitted.predict_proba(X))
    # The concordance within one environment is blind to a shift of all its risks.
    return -log_likelihood_scorer(fitted, X, y)


def shifted_prediction(run, response, scenario):
    rng, confounding = seeded("prediction", response, scenario, run), SCENARIOS[scenario]
    env = np.arange(ROWS) % 3
    X, y = draw(rng, response, confounding, np.sqrt(1.5) * (env - 1))
    methods, losses = fit_methods(MODELS[response], X, y, env), {}
    for size in SHIFTS:
        new = draw(rng, response, confounding, size * np.resize([-1.0, 1.0], 1000))
        losses |= {f"{size}:{name}": loss(m, response, *new) for name, m in methods.items()}
    return losses


def report_prediction(runs, stem):
    groups = runs.drop(columns=["run", "seconds"]).groupby(["response", "scenario"], sort=False)
    lines = {}
    for cell, means in groups.mean().iterrows():
        for column, value in means.items():
            size, method = column.split(":")
            lines.setdefault((*cell, size), {})[method] = value
    table = pd.DataFrame(lines).T.rename_axis(["response", "scenario", "shift"])
    report.write_table(table.assign(Runs=groups.size().min()), stem)


EXPERIMENTS = {
    "prediction": Experiment(
        [
            Cell(shifted_prediction, {"response": response, "scenario": scenario}, RUNS)
            for response in MODELS
            for scenario in SCENARIOS
        ],
        report_prediction,
    )
}
