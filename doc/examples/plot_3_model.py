"""
What do the causes do?
======================

A Cox model of SUPPORT2's two selected features, with a smooth effect of age.
"""

from skicp.datasets import load_support2
from skicp.inspection import ModelDisplay
from skicp.models import CoxRegressor

data = load_support2()
X = data.data[["ca"]].assign(years=data.data["age"] ** 2)  # "age" is a square root
model = CoxRegressor(shift="spline").fit(X, data.target)
display = ModelDisplay.from_estimator(model)

# %%
# The left panel is the baseline, here the logarithm of the cumulative hazard over the days. The
# others are log hazard ratios, so higher means an earlier death. Metastatic cancer about doubles
# the hazard. The curve for age comes out straight: the data give no reason to bend it. The display
# also takes a fitted selector, and then draws its ``estimator_``.
