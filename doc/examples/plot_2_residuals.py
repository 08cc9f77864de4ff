"""
Where does a set fail?
======================

The residuals of a rejected and an accepted set, in each environment of SUPPORT2.
"""

import matplotlib.pyplot as plt

from skicp import TramICPSelector
from skicp.datasets import load_support2
from skicp.inspection import ResidualDisplay

data = load_support2()
X, y, env = data.data, data.target, data.env
_, axes = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
for ax, features in zip(axes, [["age"], ["ca", "age"]], strict=True):
    ResidualDisplay.from_estimator(
        TramICPSelector(), X, y, env, features=features, show_rows=False, ax=ax
    )

# %%
# For an invariant set, the mean residual is near 0 everywhere. With age alone, patients without
# another disease lie far from the rest. Cancer explains most of that. The intervals are a guide,
# and no test: the selector's test also allows for how the features differ between environments.
