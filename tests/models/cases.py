"""Every built-in model, with simulated data that suit it."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from sksurv.util import Surv

from skicp import censored_response, models

DISTRIBUTIONS = ["normal", "logistic", "min_extreme", "max_extreme"]
CENSORING = ["exact", "left", "right", "interval", "mixed", "late_entry"]

# name: (model, kind of y)
MODELS = {
    "general": (models.TransformationRegressor("logistic", order=4), "real"),
    "normal": (models.NormalLinearRegressor(), "real"),
    "tobit": (models.NormalLinearRegressor(), "left"),
    "box-cox": (models.BoxCoxRegressor(), "real"),
    "colr": (models.ContinuousLogisticRegressor(), "real"),
    "lehmann": (models.LehmannRegressor(), "real"),
    "smooth-cox": (models.SmoothCoxRegressor(), "mixed"),
    "weibull": (models.WeibullRegressor(), "survival"),
    "log-normal": (models.LogNormalRegressor(), "exact"),
    "log-logistic": (models.LogLogisticRegressor(), "late_entry"),
    "count": (models.CountRegressor(), "count"),
    "ordinal": (models.OrdinalRegressor(), "ordinal"),
    "binary": (models.BinaryRegressor(), "binary"),
    "cox": (models.CoxRegressor(), "tied"),
    "cox-breslow": (models.CoxRegressor("breslow"), "tied"),
    "cox-late": (models.CoxRegressor(), "late_entry"),
    "poisson": (models.GLMRegressor(), "count"),
    "gamma": (models.GLMRegressor("gamma"), "exact"),
    "gaussian": (models.GLMRegressor("gaussian"), "real"),
    "binomial": (models.GLMRegressor("binomial"), "binary"),
}


def each_model(*names, without=()):
    """Parametrise a test over `model` and `kind`; the test must clone the model."""
    names = [name for name in names or MODELS if name not in without]
    return pytest.mark.parametrize(("model", "kind"), [MODELS[n] for n in names], ids=names)


def simulate(kind, n=200, seed=0, n_features=3):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, n_features))
    return X, respond(kind, X[:, :2] @ [0.8, -0.5], rng)


def respond(kind, shift, rng):
    """A response that grows with `shift`. The kinds in CENSORING are positive."""
    latent = shift + rng.normal(size=len(shift))
    time = np.exp(latent / 2)
    match kind:
        case "real":
            return latent
        case "binary":
            return (latent > 0).astype(int)
        case "ordinal":
            return np.digitize(latent, [-1, 0, 1])
        case "count":
            return rng.poisson(3 * time)
        case "survival" | "tied":
            end = rng.exponential(3, len(time))
            seen = np.minimum(time, end)
            return Surv.from_arrays(time <= end, np.ceil(4 * seen) if kind == "tied" else seen)
    return censor(kind, time, rng)


def censor(kind, time, rng):
    """Hide positive values, by a mechanism that says nothing about them."""
    if kind == "exact":
        return time
    n = len(time)
    early, late = np.sort(np.exp(rng.normal(scale=0.7, size=(2, n))), axis=0)
    lower = np.where(time <= early, -np.inf, np.where(time <= late, early, late))
    upper = np.where(time <= early, early, np.where(time <= late, late, np.inf))
    is_hidden = {
        "left": time <= early,
        "right": time > late,
        "late_entry": time > late,
        "interval": np.ones(n, dtype=bool),
        "mixed": rng.random(n) < 0.6,
    }[kind]
    lower, upper = np.where(is_hidden, lower, time), np.where(is_hidden, upper, time)
    entry = None
    if kind == "late_entry":
        entry = np.where((early < lower) & (rng.random(n) < 0.5), early, -np.inf)
    return censored_response(lower, upper, entry)


@contextmanager
def caught():
    """Collect every warning, repeats included."""
    with warnings.catch_warnings(record=True) as record:
        warnings.simplefilter("always")
        yield record


def messages(record, category):
    return [str(w.message) for w in record if issubclass(w.category, category)]
