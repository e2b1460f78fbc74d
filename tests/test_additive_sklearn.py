"""AdditiveModel and Design in scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.utils import estimator_checks as checks
from support import study

import splinekit as sk
from splinekit.terms import Linear, Spline

pytestmark = [
    pytest.mark.filterwarnings("ignore:Estimator .* does not inherit"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning"),
]


@pytest.mark.parametrize("estimator", [sk.AdditiveModel(), sk.Design([Spline(0)])], ids=repr)
def test_check_estimator(estimator):
    expected = {
        "check_fit1d": "1-D x is accepted as one predictor",
        "check_sample_weight_equivalence_on_dense_data": "weights are not counts",
    }
    checks.check_estimator(estimator, expected_failed_checks=expected)


def test_a_grid_search_over_terms():
    frame = pd.DataFrame(study())
    choices = [[Linear("a", "arm")], [Spline("a", 8, by="arm")]]
    search = GridSearchCV(sk.AdditiveModel(), {"terms": choices}, cv=2).fit(frame, frame.y_arm)
    assert search.best_params_["terms"] == choices[1]
    assert np.isfinite(search.predict(frame)).all()
