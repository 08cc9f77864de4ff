import numpy as np
import pandas as pd
import pytest

from skicp import TramICPSelector
from skicp._search._evaluator import SetEvaluator
from skicp._selection._options import Options
from skicp._selection._planning import choose_learners
from skicp._selection._reading import read_inputs
from skicp.invariance import GCMTest, WaldTest


@pytest.mark.parametrize(("test", "df"), [(GCMTest(), 2), (WaldTest(), 6)])
def test_a_set_on_some_rows_has_the_outcome_of_a_table_of_those_rows(test, df):
    rng = np.random.default_rng(0)
    site, x = rng.integers(4, size=400), rng.normal(size=400)
    X = pd.DataFrame({"x": x, "ward": np.where(site == 3, "c", rng.choice(["a", "b"], 400))})
    y, rows = x + rng.normal(size=400), np.flatnonzero(site < 3)

    selector = TramICPSelector(test=test, on_empty="all")
    inputs = read_inputs(Options.of(selector), X, y, site, None).with_rows(rows)
    evaluator = SetEvaluator(inputs, choose_learners(Options.of(selector), inputs), test, 1)
    (outcome,), _ = evaluator.outcomes(np.array([[True, True]]))

    expected = selector.fit(X.iloc[rows], y[rows], env=site[rows]).set_pvalues_["x", "ward"]
    assert outcome["pvalue"] == pytest.approx(expected)
    assert (outcome["rows"], outcome["df"].item()) == (len(rows), df)
