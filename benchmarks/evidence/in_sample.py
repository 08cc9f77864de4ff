"""Forests that predict the rows they were grown on, as the paper's do.

skicp predicts out of bag with the forests that it knows. It uses a subclass as it is: in sample
for the environment, and for the response too if it has score residuals of its own.
"""

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sksurv.ensemble import RandomSurvivalForest

from benchmarks.evidence import plan


class InSampleForest(RandomForestRegressor):
    def score_residuals(self, X, y):
        return self.predict(X) - y


class InSampleSurvivalForest(RandomSurvivalForest):
    def score_residuals(self, X, y):
        """Return the paper's residuals, for a logistic F: 1 - 2F at an event, and else -F."""
        curves = self.predict_survival_function(X, return_array=True)
        cdf = 1 - curves[np.arange(len(y)), np.searchsorted(self.unique_times_, y["time"])]
        return y["event"] * (1 - cdf) - cdf


# The node sizes and features per split of R's ranger, which the paper uses.
FOREST = InSampleForest(plan.TREES, min_samples_split=6, max_features="sqrt")
SURVIVAL_FOREST = InSampleSurvivalForest(plan.TREES, min_samples_leaf=3)
