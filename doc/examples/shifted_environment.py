"""Predict in an environment that is shifted further than any in training."""

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_squared_error
from sklearn.pipeline import Pipeline

from skicp import TramICPSelector

rng = np.random.default_rng(0)


def draw(shift):
    """The environment moves a cause of y and an effect of y, but not y itself."""
    cause = shift + rng.normal(size=len(shift))
    y = cause + rng.normal(size=len(shift))
    effect = y - 2 * shift + 0.5 * rng.normal(size=len(shift))
    return np.column_stack([cause, effect]), y


site = rng.integers(2, size=2000)
X, y = draw(site)
plain = Pipeline([("model", LinearRegression())]).fit(X, y)
causal = Pipeline([("icp", TramICPSelector()), ("model", LinearRegression())])
causal.fit(X, y, icp__env=site)

for shift, better, worse in [(1, plain, causal), (6, causal, plain)]:
    X_new, y_new = draw(np.full(2000, shift))
    error = {p: mean_squared_error(y_new, p.predict(X_new)) for p in (plain, causal)}
    print(f"shift {shift}: {error[plain]:.1f} with all features, {error[causal]:.1f} with causes")
    assert error[better] < error[worse]
