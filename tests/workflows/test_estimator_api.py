"""The selector as a scikit-learn estimator."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from polars.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import parametrize_with_checks
from sksurv.util import Surv

from skicp import TramICPSelector
from skicp.invariance import SieveRegressor, WaldTest
from skicp.models import BoxCoxRegressor, WeibullRegressor
from tests.workflows.tables import clinic, planted, selected


# The checks' tables are tiny noise, of which the selector rightly warns.
@pytest.mark.filterwarnings("ignore::skicp.exceptions.SkicpWarning")
@parametrize_with_checks([TramICPSelector(env_features=[0], max_size=1)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_nested_parameters_clone_and_html():
    X, y, site = planted()
    icp = TramICPSelector(BoxCoxRegressor(), test=WaldTest(), mandatory=["noise"])
    icp.set_params(estimator__order=3, test__interactions=False).fit(X, y, env=site)
    assert icp.estimator_.order == 3
    assert not hasattr(icp.estimator, "coef_")
    assert "BoxCoxRegressor" in estimator_html_repr(icp)

    copy = clone(icp)
    assert copy.get_params()["test__interactions"] is False
    for use in (copy.summary, copy.defining_sets, lambda: copy.accepted_sets_):
        with pytest.raises(NotFittedError):
            use()


@pytest.mark.parametrize("estimator", [None, WeibullRegressor()], ids=str)
def test_the_pickle_is_small_and_complete(estimator):
    X, y, site = clinic(n=50_000)
    y = Surv.from_arrays(y["died"], np.minimum(np.ceil(30 * y["years"]), 400))
    icp = TramICPSelector(estimator, on_empty="all").fit(X, y, env=site)
    content = pickle.dumps(icp)
    assert len(content) < 100_000
    copy = pickle.loads(content)
    assert dict(copy.set_pvalues_) == dict(icp.set_pvalues_)
    assert str(copy.summary()) == str(icp.summary())
    new = icp.transform(X[:5])
    assert_array_equal(copy.estimator_.predict(new), icp.estimator_.predict(new))


@pytest.mark.parametrize(
    "options",
    [{}, {"cv": 3}, {"test": "wald"}, {"estimator": Ridge(), "env_regressor": SieveRegressor()}],
    ids=str,
)
def test_the_pickle_holds_no_rows(options):
    contents = []
    for n in (500, 2000):
        X, y, site = planted(n=n)
        icp = TramICPSelector(alpha=1e-4, random_state=0, **options)
        contents.append(pickle.dumps(icp.fit(X, y, env=site)))
    assert len(contents[1]) - len(contents[0]) < 1500 / 8  # less than a bit for each further row
    for column in X.to_numpy().T:
        assert sum(value.tobytes() in contents[1] for value in column) <= 2  # its range


def test_a_pandas_frame_keeps_its_dtypes_and_index():
    X, y, site = clinic()
    X["dose"] = X["dose"].astype("float32")
    icp = TramICPSelector()
    pd.testing.assert_frame_equal(icp.fit_transform(X, y, env=site), X[["stage", "dose"]])
    with pytest.raises(ValueError, match="same order"):
        icp.transform(X[["dose", "marker", "stage"]])


@pytest.mark.filterwarnings("ignore::skicp.exceptions.EmptySelectionWarning")
def test_a_polars_frame_stays_one():
    X, y, site = clinic()
    X = pl.from_pandas(X)
    assert_frame_equal(TramICPSelector().fit_transform(X, y, env=site), X.select("stage", "dose"))
    assert TramICPSelector(max_size=0).fit_transform(X, y, env=site).shape == (900, 0)


def test_new_rows_need_no_environment_column():
    X, y, site = clinic()
    with_site = X.assign(site=site)[["stage", "site", "marker", "dose"]]
    icp = TramICPSelector(env_features=["site"]).fit(with_site, y)
    assert selected(icp) == ["stage", "dose"]
    for new in (with_site, with_site.assign(site="unseen"), X):
        pd.testing.assert_frame_equal(icp.transform(new), X[["stage", "dose"]])
    with pytest.raises(ValueError, match="marker"):
        icp.transform(with_site.drop(columns="marker"))
