"""The paper's case study. The Wald p-values are those of R's tramicp on the same rows."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from skicp import TramICPSelector
from skicp.datasets import load_support2
from skicp.invariance import WaldTest
from skicp.models import CoxRegressor


@pytest.fixture(scope="module")
def data():
    return load_support2()


def test_the_defaults_select_cancer_and_age(data):
    icp = TramICPSelector().fit(data.data, data.target, env=data.env)
    assert icp.get_feature_names_out().tolist() == ["ca", "age"]
    assert (icp.status_, len(icp.set_pvalues_), icp.failed_sets_) == ("identified", 256, {})
    assert isinstance(icp.estimator_, CoxRegressor)
    assert icp.estimator_.design_names_.tolist() == ["ca=yes", "ca=metastatic", "age"]
    assert np.all(icp.estimator_.coef_ > 0)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0.1267, 0.1267, 0, 0.0008, 0.0802, 0.0774, 0.0892, 0.1267]),
        (
            {"mandatory": ["age", "diabetes", "dementia"]},
            [0.1267, 0.1267, 0, nan, nan, nan, 0.0892, 0.1267],
        ),
        (
            {"env_features": ["num_co", "race"]},
            [0.0504, 0.0504, 0, 0.0016, 0.0310, 0.0292, 0.0403, nan, nan],
        ),
    ],
    ids=["all", "mandatory", "two environments"],
)
def test_wald_pvalues_equal_r(data, options, expected):
    icp = TramICPSelector(test=WaldTest(interactions=False), **options)
    if "env_features" in options:
        icp.fit(data.data.assign(num_co=data.env), data.target)
    else:
        icp.fit(data.data, data.target, env=data.env)
    assert_allclose(icp.pvalues_, expected, atol=1e-4, rtol=0)
