"""Simulated tables of any size."""

import numpy as np
from sksurv.util import Surv


def table(n_rows, n_features, response, seed=0):
    """Three environments shift all features; the first three are causes, the last an effect."""
    rng = np.random.default_rng(seed)
    env = np.arange(n_rows) % 3
    X = rng.normal(size=(n_rows, n_features)) + 0.5 * rng.normal(size=(3, n_features))[env]
    shift = 0.5 * X[:, :3].sum(axis=1)
    if response == "normal":
        latent = y = shift + rng.normal(size=n_rows)
    elif response == "survival":
        latent = shift + np.log(rng.exponential(size=n_rows))
        # Whole days up to five years, as in a registry.
        time, limit = 365 * np.exp(latent), rng.uniform(0, 5 * 365, size=n_rows)
        y = Surv.from_arrays(time <= limit, np.ceil(np.minimum(time, limit)))
    else:
        latent = shift + rng.logistic(size=n_rows)
        y = {
            "binary": (latent > 0).astype(int),
            "ordinal": np.digitize(latent, [-2, -0.7, 0.7, 2]),
            "count": np.floor(5 * np.exp(latent / 3)),
        }[response]
    X[:, -1] += 0.5 * latent
    return X, y, env
