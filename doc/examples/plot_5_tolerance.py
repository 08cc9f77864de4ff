"""
How robust is each claim?
=========================

``dose`` and ``age`` cause y, and ``bmi`` does not. One site also has a small effect of its own on
y, which breaks an assumption. The tolerance allows for an effect of that size.
"""

import numpy as np
import pandas as pd

from skicp import TramICPSelector
from skicp.inspection import ToleranceDisplay

rng = np.random.default_rng(0)
site = rng.integers(3, size=6000)
X = pd.DataFrame(rng.normal(size=(6000, 3)) + np.eye(3)[site], columns=["dose", "age", "bmi"])
y = X["dose"] + X["age"] + 0.2 * (site == 2) + rng.normal(size=6000)

icp = TramICPSelector(tolerance=0.1).fit(X, y, env=site)
display = ToleranceDisplay.from_estimator(icp)

# %%
# Each bar covers the tolerances at which a feature is selected, and ends at its robustness. With
# too small a tolerance, ``bmi`` is selected, because it stands in for the site's effect. It drops
# out early, while the two causes last much longer. Only a tolerance that was fixed in advance has
# the guarantee: see :doc:`/tolerance`.
