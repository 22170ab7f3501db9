"""Transforms that learn from the data: patsy's numbers from a state that is plain."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from tests.core.test_formula import build

DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 2)), columns=["x", "w"])
DATA["ties"] = DATA["x"].round(1)
NEW = DATA.iloc[:9] * 0.5


@pytest.mark.parametrize(
    "text",
    [
        "center(x + 1e6) + center(np.c_[x, w**2])",
        "standardize(x, ddof=1) + scale(w, center=False) + scale(ties, True, False)",
        "bs(ties, 6)",
        "bs(x, df=3) + bs(w, df=4, degree=0, include_intercept=True)",
        "bs(x, knots=[0.5, -0.5], degree=2, lower_bound=-9, upper_bound=9)",
        "cr(ties, df=5) + cr(w, df=3)",
        "cr(x, 4, lower_bound=-0.5, upper_bound=1, constraints='center')",
        "cr(x, knots=[1, 0], constraints=[[1, 1, 1, 1], [0, 1, 2, 3]])",
        "cr(x, df=3, constraints=[1, 2, 3, 4])",
        "cc(ties, df=4) + cc(w, df=3, constraints='center')",
        "te(cr(x, df=3), cc(w, df=3), constraints='center')",
        "te(x, bs(w, 4)) + te(x, cr(w, 3), constraints=[1, 0, 1])",
        "bs(center(x), 4)",
    ],
)
def test_new_data_get_patsys_columns_from_plain_numbers(text):
    expected = patsy.dmatrix(text, DATA)
    ours, predictor = build(text, DATA)
    assert_allclose(ours, expected, atol=1e-12)
    (wanted,) = patsy.build_design_matrices([expected.design_info], NEW)
    assert_allclose(pickle.loads(pickle.dumps(predictor)).design(NEW)[0], wanted, atol=1e-12)
    for state in predictor.recipe.memory.states.values():
        assert set(state) <= {
            *("mean", "variance", "count"),
            *("knots", "lower_bound", "upper_bound", "constraints"),
        }
        assert all(v is None or np.asarray(v).dtype in (float, int) for v in state.values())


class _AboveLeast:
    def memorize_chunk(self, x):
        self.least = x.min()

    def memorize_finish(self):
        pass

    def transform(self, x):
        return x - self.least


above_least = patsy.stateful_transform(_AboveLeast)


def test_a_users_own_transform_remembers_the_fit():
    _, predictor = build("0 + above_least(x)", DATA, {"above_least": above_least})
    found, _ = pickle.loads(pickle.dumps(predictor)).design(NEW)
    assert_allclose(found[:, 0], NEW["x"] - DATA["x"].min())
