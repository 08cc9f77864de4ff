"""
Two features that stand in for each other
=========================================

``dose`` causes y, ``recorded`` is the dose with a little noise, and ``marker`` is an effect of y.
"""

import warnings

import numpy as np
import pandas as pd

from skicp import TramICPSelector
from skicp.exceptions import EmptySelectionWarning
from skicp.inspection import SetPValueDisplay

rng = np.random.default_rng(0)
site = rng.integers(3, size=1000)
dose = site + rng.normal(size=1000)
y = dose + rng.normal(size=1000)
X = pd.DataFrame({"dose": dose, "marker": y - site + rng.normal(size=1000)})
X["recorded"] = dose + 0.01 * rng.normal(size=1000)

with warnings.catch_warnings(action="ignore", category=EmptySelectionWarning):
    icp = TramICPSelector(alpha=0.01).fit(X, y, env=site)
display = SetPValueDisplay.from_estimator(icp)

# %%
# No row is solid across the accepted sets, so nothing is selected. But each accepted set holds
# ``dose`` or ``recorded``, so at least one of the two is a direct cause:

print(icp.status_, icp.defining_sets(), icp.true_discoveries(["dose", "recorded"]))
