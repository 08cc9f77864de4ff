"""From the selector's `env_regressor` to the regressions."""

from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from ..._set_models._foreign import (
    check_suits_any_set,
    has_method,
    is_declared_classifier,
    is_estimator,
)
from ..._set_models._study import Study
from ..._sieve._regressor import SieveRegressor
from ._base import Regressions
from ._estimators import EstimatorRegressions
from ._sieve import SieveRegressions

_FOREST = {"n_estimators": 100, "min_samples_leaf": 5}


def prepare_regressions(study: Study) -> Regressions:
    regressor, model = study.env_regressor, study.model
    if regressor is None:
        regressor = "forest" if model.is_black_box else SieveRegressor()
    if type(regressor) is SieveRegressor:
        return SieveRegressions(regressor, study)
    if isinstance(regressor, str) and regressor == "forest":
        forests = (
            RandomForestRegressor(max_features=0.5, **_FOREST),
            RandomForestClassifier(**_FOREST),
        )
        return EstimatorRegressions(*forests, study, "a random forest")

    check_suits_any_set(regressor, "env_regressor")
    if not (is_estimator(regressor) and has_method(regressor, "predict")):
        raise ValueError(
            "env_regressor must be None, 'forest', or a scikit-learn regressor or classifier, "
            f"not {regressor!r}."
        )
    description = " ".join(repr(regressor).split())
    if not is_declared_classifier(regressor):
        return EstimatorRegressions(regressor, None, study, description)
    if not (has_method(regressor, "predict_proba") and study.environment.is_categorical):
        raise ValueError(
            f"As env_regressor, the classifier {type(regressor).__name__} needs predict_proba and "
            "a categorical environment. Use a regressor, or env_regressor='forest'."
        )
    return EstimatorRegressions(None, regressor, study, description)
