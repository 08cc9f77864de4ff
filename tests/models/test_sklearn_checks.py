"""scikit-learn's own checks of an estimator."""

import numpy as np
import pytest
from sklearn.utils import estimator_checks

from skicp import models
from skicp.invariance import SieveRegressor

# The checks' tiny data sets are separable, or have more columns than rows.
pytestmark = pytest.mark.filterwarnings("ignore::skicp.exceptions.ConvergenceWarning")

ESTIMATORS = [
    getattr(models, name)(**({"n_estimators": 5} if "Forest" in name else {}))
    for name in models.__all__
    if name.endswith(("Regressor", "Classifier"))
] + [models.GLMRegressor("gamma"), models.GLMRegressor("gaussian"), SieveRegressor()]

CHECKS_WITH_FRACTIONS = [
    "check_fit_check_is_fitted",
    "check_fit_idempotent",
    "check_n_features_in",
    "check_n_features_in_after_fitting",
    "check_regressor_data_not_an_array",
    "check_regressors_train",
]


def expected_failures(estimator):
    failures = {"check_estimators_empty_data_messages": "the empty set needs a fit on no columns"}
    if type(estimator) is models.CountRegressor:
        failures |= dict.fromkeys(CHECKS_WITH_FRACTIONS, "the check's y holds no counts")
    if type(estimator) is models.OrdinalRegressor:
        failures["check_classifiers_classes"] = "the check's three words have no order"
    return failures


@estimator_checks.parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_estimator(estimator, check):
    check(estimator)


class TenthsRegressor(models.CountRegressor):
    """Counts the tenths in y, so that the checks above reach the count model after all."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, np.round(10 * np.asarray(y)), sample_weight)

    def predict(self, X):
        return super().predict(X) / 10


@pytest.mark.parametrize("name", CHECKS_WITH_FRACTIONS)
def test_count_model_passes_once_y_holds_counts(name):
    getattr(estimator_checks, name)("TenthsRegressor", TenthsRegressor())
