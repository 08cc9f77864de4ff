"""Hard cases in which y is independent of the environment given all columns of X.

Each takes a number of rows and a generator, and returns X, the environment, y and a model.
"""

from functools import partial

import numpy as np
from sksurv.util import Surv

from skicp.models import BinaryRegressor, BoxCoxRegressor, CoxRegressor, NormalLinearRegressor

SLOPES = np.array([0.8, -0.5])


def normal_response(shift, rng):
    return shift + rng.normal(size=len(shift)), NormalLinearRegressor()


def binary_response(shift, rng):
    # No model can be fitted to one class, and an analyst would not try with one case.
    while True:
        y = (shift > rng.logistic(size=len(shift))).astype(int)
        if 2 <= y.sum() <= len(y) - 2:
            return y, BinaryRegressor()


def survival_response(shift, rng, follow_up=3.0):
    time = rng.exponential(np.exp(-shift))
    limit = follow_up * rng.exponential(size=len(shift))
    return Surv.from_arrays(time <= limit, np.minimum(time, limit)), CoxRegressor()


def shifted_features(env, rng, n_features=2):
    """Draw normal features whose means run from -0.5 to 0.5 over the environments."""
    return (env / env.max() - 0.5)[:, None] + rng.normal(size=(len(env), n_features))


def heavy_censoring(n, rng):
    """About 85% are censored, and one environment is followed three times as long."""
    env = rng.integers(2, size=n)
    X = shifted_features(env, rng)
    return X, env, *survival_response(X @ SLOPES, rng, follow_up=np.where(env, 0.2, 0.2 / 3))


def rare_events(n, rng):
    """About 4% are cases."""
    env = rng.integers(2, size=n)
    X = shifted_features(env, rng)
    return X, env, *binary_response(X @ SLOPES - 3.6, rng)


def ten_environments(n, rng):
    """The environments hold from 30% down to 2% of the rows."""
    percentages = np.array([30, 20, 15, 10, 8, 6, 4, 3, 2, 2])
    env = np.repeat(np.arange(10), percentages * n // 100)
    X = shifted_features(env, rng)
    return X, env, *survival_response(X @ SLOPES, rng)


def continuous_environment(n, rng):
    """The environment moves one feature along a curve, and the mean and spread of the other."""
    env, first, second = rng.normal(size=(3, n))
    X = np.column_stack([2 * np.tanh(env) + first, env + np.exp(env / 2) * second])
    # A linear baseline is a Bernstein polynomial on every support.
    return X, env, X @ SLOPES + rng.normal(size=n), BoxCoxRegressor()


def almost_separable(n, rng):
    """The environments lie four standard deviations apart: X tells them apart in 98% of rows."""
    env = rng.integers(2, size=n)
    X = rng.normal(size=(n, 2))
    X[:, 0] += 4 * env - 2
    return X, env, *binary_response(X @ SLOPES, rng)


def skewed_features(n, rng):
    """Log-normal features."""
    env = rng.integers(2, size=n)
    X = np.exp(shifted_features(env, rng))
    return X, env, *survival_response(X @ SLOPES / 3, rng)


def heavy_tailed_features(n, rng):
    """Student's t with two degrees of freedom, so the features have no variance."""
    env = rng.integers(2, size=n)
    X = env[:, None] + rng.standard_t(2, size=(n, 2))
    return X, env, *binary_response(X @ SLOPES, rng)


def ten_parents(n, rng):
    """Ten correlated parents, all shifted by the environment."""
    env = rng.integers(2, size=n)
    X = shifted_features(env, rng, n_features=10) + 0.5 * rng.normal(size=(n, 1))
    return X, env, *binary_response(X @ np.tile(SLOPES, 5) / 2, rng)


def missed_interaction(interaction, n_features, n, rng):
    """Both y and the environment depend on a term that the linear response model lacks."""
    X = rng.normal(size=(n, n_features))
    term = interaction(X[:, 0], X[:, 1])
    env = (2 * term > rng.logistic(size=n)).astype(int)
    y, model = normal_response(0.5 * X.sum(axis=1) + term, rng)
    # A basis of capped width must not find the pair just because it comes first.
    return X[:, rng.permutation(n_features)], env, y, model


def faint_curve(n, rng):
    """The model lacks a curve that is barely detectable at any n, and that resembles E[E | X]."""
    env = rng.integers(2, size=n)
    X = rng.normal(size=(n, 2))
    X[:, 0] += 3 * env - 1.5
    return X, env, *normal_response(X @ SLOPES + 8 / np.sqrt(n) * np.tanh(1.5 * X[:, 0]), rng)


def faint_squares(n, rng):
    """The environment doubles the spread of six features, and the model lacks their squares."""
    env = rng.integers(2, size=n)
    X = rng.normal(size=(n, 6)) * (1 + env[:, None])
    squares = (X**2).sum(axis=1) - 15
    return X, env, *binary_response(0.3 * X.sum(axis=1) + squares / np.sqrt(n), rng)


def uneven_noise(n, rng):
    """One feature nearly determines a log-normal environment, and the noise of y grows with it."""
    z, error, other, noise = rng.normal(size=(4, n))
    X = np.column_stack([z + 0.1 * error, other])
    return X, np.exp(z), X[:, 0] + np.exp(X[:, 0] / 2) * noise, NormalLinearRegressor()


def uneven_noise_beyond_the_sieve(n, rng):
    """The same with a curve in the sum of three features, which the sieve follows only roughly."""
    X = 0.6 * rng.normal(size=(n, 3))
    total, (error, noise) = X.sum(axis=1), rng.normal(size=(2, n))
    y = total + np.exp(total / 2) * noise
    return X, np.exp(total + 0.2 * error), y, NormalLinearRegressor()


def environments_of_sizes(sizes, response, rng):
    """Environments with exactly these numbers of rows."""
    env = np.repeat(np.arange(len(sizes)), sizes)
    X = shifted_features(env, rng)
    return X, env, *RESPONSES[response](X @ SLOPES - 1, rng)


RESPONSES = {"normal": normal_response, "binary": binary_response, "survival": survival_response}

# The last two are partly linear, and doubled so that a linear smoother still fails clearly.
INTERACTIONS = {
    "x1·x2": lambda x1, x2: x1 * x2,
    "abs(x1)·x2": lambda x1, x2: 2 * np.abs(x1) * x2,
    "tanh(x1)·cos(x2)": lambda x1, x2: 2 * np.tanh(x1) * np.cos(x2),
}

INTERACTION_SCENARIOS = {
    f"{name} among {n_features}": partial(missed_interaction, interaction, n_features)
    for n_features in (2, 8)
    for name, interaction in INTERACTIONS.items()
}

SCENARIOS = {
    "heavy censoring": heavy_censoring,
    "rare events": rare_events,
    "ten environments": ten_environments,
    "continuous environment": continuous_environment,
    "almost separable": almost_separable,
    "skewed features": skewed_features,
    "heavy-tailed features": heavy_tailed_features,
    "ten parents": ten_parents,
    "faint curve": faint_curve,
    "faint squares": faint_squares,
    "uneven noise": uneven_noise,
    "uneven noise beyond the sieve": uneven_noise_beyond_the_sieve,
    **INTERACTION_SCENARIOS,
}
