"""
Predicting at a new site
========================

The site shifts a cause of y and an effect of y. The models are fitted at two sites, with shifts of
0 and 1, and then predict at sites that are shifted further.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_squared_error
from sklearn.pipeline import Pipeline

from skicp import TramICPSelector
from skicp.models import NormalLinearRegressor
from skicp.robust import AnchorRegressor

rng = np.random.default_rng(0)


def draw(shift):
    cause = shift + rng.normal(size=len(shift))
    y = cause + rng.normal(size=len(shift))
    effect = y - 2 * shift + 0.5 * rng.normal(size=len(shift))
    return np.column_stack([cause, effect]), y


site = rng.integers(2, size=2000)
X, y = draw(site)
causal = Pipeline([("icp", TramICPSelector()), ("model", LinearRegression())])
models = {
    "all features": LinearRegression().fit(X, y),
    "anchor regression": AnchorRegressor(NormalLinearRegressor()).fit(X, y, env=site),
    "selected causes": causal.fit(X, y, icp__env=site),
}

new_sites = [draw(np.full(2000, shift)) for shift in range(6)]
_, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
for name, model in models.items():
    errors = [mean_squared_error(y_new, model.predict(X_new)) for X_new, y_new in new_sites]
    ax.plot(errors, marker="o", label=name)
ax.set(xlabel="Shift of the new site", ylabel="Mean squared error")
legend = ax.legend(frameon=False)

# %%
# With all features, the model is best at sites like those it has seen, and far worse beyond them.
# The model of the causes gives up some accuracy at first, and keeps its error at any shift. Anchor
# regression lies between the two.
