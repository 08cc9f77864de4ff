import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.reference import VALUES, X, case


@pytest.mark.parametrize("name", VALUES["models"])
def test_model_matches_r(name):
    expected = VALUES["models"][name]
    model, y, weights = case(name)
    model.fit(X, y, sample_weight=weights)

    # R's optimiser stops early on transformation models; these agree to all its digits.
    is_sharp = name.startswith("cox") or name in ("binary", "poisson")
    coarse, fine = (1e-6, 1e-6) if is_sharp else (1e-2, 1e-3)
    assert model.converged_
    assert list(model.design_names_) == ["x1", "x2", "g=b", "g=c"]
    assert_allclose(model.log_likelihood_, expected["loglik"], rtol=0, atol=fine)
    assert_allclose(model.coef_, expected["coef"], rtol=0, atol=fine)
    assert_allclose(model.standard_errors_, expected["se"], rtol=1e-2)
    if is_sharp:
        assert_allclose(model.standard_errors_, expected["se"], rtol=0, atol=1e-6)
    if expected["residuals"]:
        assert_allclose(model.score_residuals(X, y), expected["residuals"], rtol=0, atol=coarse)
    if hasattr(model, "log_likelihood"):
        total = np.sum(model.log_likelihood(X, y) * (1 if weights is None else weights))
        assert_allclose(total, model.log_likelihood_, rtol=1e-12)
