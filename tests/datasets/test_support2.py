import sys

import numpy as np
import pytest

from skicp.datasets import load_support2


@pytest.fixture(scope="module")
def support2():
    return load_support2()


def test_rows_and_columns_are_the_papers(support2):
    columns = ["scoma", "dzgroup", "ca", "age", "diabetes", "dementia", "sex", "race"]
    assert list(support2.data.columns) == support2.feature_names == columns
    assert len(support2.data) == len(support2.target) == len(support2.env) == 9062
    assert support2.data.notna().all(axis=None)
    assert support2.data.index.equals(support2.env.index)


def test_factors_have_no_unused_levels(support2):
    factors = support2.data.drop(columns="age")
    assert [len(factors[name].cat.categories) for name in factors] == [11, 8, 3, 2, 2, 2, 5]
    assert list(factors.nunique()) == [11, 8, 3, 2, 2, 2, 5]


def test_age_is_the_root_of_an_adults_age(support2):
    assert (support2.data["age"] ** 2).between(18, 102).all()


def test_six_and_more_comorbidities_are_one_environment(support2):
    assert list(support2.env.cat.categories) == ["0", "1", "2", "3", "4", "5", "6+"]
    assert support2.env.notna().all()


def test_target_has_the_papers_deaths_and_follow_up(support2):
    assert support2.target.dtype == np.dtype([("event", bool), ("time", float)])
    assert support2.target["event"].mean() == pytest.approx(0.681, abs=0.002)
    assert support2.target["time"].max() / 365.25 == pytest.approx(5.55, abs=0.01)


def test_without_survset_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "SurvSet.data", None)
    with pytest.raises(ImportError, match=r"skicp\[data\]"):
        load_support2()
