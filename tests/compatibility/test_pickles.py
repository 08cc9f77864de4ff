"""What earlier releases stored must open whole."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

from skicp import TramICPSelector

from .stored import answers, fit, read_data

# scikit-learn's own objects follow its policy; the few stored here are plain enough to last.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

FOLDER = Path(__file__).with_name("format_1")
PICKLES = pickle.loads(gzip.decompress((FOLDER / "estimators.pickle.gz").read_bytes()))
EXPECTED = json.loads((FOLDER / "answers.json").read_text())
X, ENV, RESPONSES = read_data()

each_object = pytest.mark.parametrize("name", EXPECTED)


def assert_stored_answers(fitted, name, rtol):
    found = answers(fitted, X, RESPONSES[EXPECTED[name]["response"]])
    assert found.keys() == EXPECTED[name]["answers"].keys()
    for question, expected in EXPECTED[name]["answers"].items():
        if np.asarray(expected).dtype.kind == "f":
            np.testing.assert_allclose(found[question], expected, rtol, 1e-12, err_msg=question)
        else:
            assert found[question] == expected, question


@each_object
def test_it_gives_its_stored_answers_also_when_stored_again(name):
    loaded = pickle.loads(PICKLES[name])
    assert_stored_answers(loaded, name, rtol=1e-9)
    assert_stored_answers(pickle.loads(pickle.dumps(loaded)), name, rtol=1e-9)


# Where a separated fit stops, and which rows a tree draws, is no part of the promise.
@pytest.mark.parametrize(
    "name", [n for n in EXPECTED if "separated" not in n and "forest" not in n]
)
def test_its_clone_fits_to_the_same_answers(name):
    copy = clone(pickle.loads(PICKLES[name]))
    assert_stored_answers(fit(copy, X, RESPONSES[EXPECTED[name]["response"]], ENV), name, 1e-4)


@each_object
def test_it_has_every_public_attribute_of_a_new_fit(name):
    loaded = pickle.loads(PICKLES[name])
    fresh = fit(clone(loaded), X, RESPONSES[EXPECTED[name]["response"]], ENV)
    public = [key for key in dir(fresh) if not key.startswith("_") and hasattr(fresh, key)]
    assert [key for key in public if not hasattr(loaded, key)] == []


def test_a_summary_prints_as_it_did():
    summary = pickle.loads((FOLDER / "summary.pickle").read_bytes())
    assert f"{summary}\n" == (FOLDER / "summary.txt").read_text()
    assert summary.to_frame()["selected"].tolist() == [True, False, False]


def test_a_parameter_that_is_newer_than_the_pickle_gets_its_default():
    state = TramICPSelector(alpha=0.01).__getstate__()
    del state["rule"]
    loaded = TramICPSelector.__new__(TramICPSelector)
    loaded.__setstate__(state)
    assert loaded.get_params() == TramICPSelector(alpha=0.01).get_params()


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="later release"):
        TramICPSelector().__setstate__({"_format": 1000})


def test_a_new_pickle_holds_no_message():
    model = pickle.loads(PICKLES["separated model"])
    assert b"coefficients are infinite" in PICKLES["separated model"]
    assert b"coefficients are infinite" not in pickle.dumps(model)
