"""Each estimator's variance against numerical derivatives in the rows' masses.

The estimators are written out here, with the score fitted again at every step. Many copies of the
sample take the leverage away, and a logit's observed information is the expected one.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.tools.numdiff import approx_fprime

import sm_causal as smc
from tests.response.test_variance import model_of, varying

pytestmark = pytest.mark.filterwarnings("ignore::sm_causal.OverlapWarning")

DATA = varying(60).assign(y=lambda x: x["y"] + x["z"] ** 2)
Y, D = DATA["y"].to_numpy(), DATA["d"].to_numpy()
X, CHOSEN = np.column_stack([np.ones(60), DATA["z"]]), D[:, None] == [-1, 0, 1]
COPIES = 300


def probabilities(mass):
    """A multinomial logit, by Newton's method."""
    theta = np.zeros((2, 2))
    for _ in range(8):
        p = special.softmax(np.column_stack([np.zeros(60), X @ theta.T]), axis=1)
        spread = p[:, 1:, None] * (np.eye(2) - p[:, None, 1:])
        hessian = np.einsum("t,tij,ta,tb->iajb", mass, spread, X, X).reshape(4, 4)
        gradient = (CHOSEN - p)[:, 1:].T * mass @ X
        theta += np.linalg.solve(hessian, gradient.ravel()).reshape(2, 2)
    return p


def regress(x, weights):
    return np.linalg.solve(x.T * weights @ x, x.T * weights @ Y)


def rise(mass, method, estimand, interact):
    p = probabilities(mass)
    tilt = p[:, 2] if estimand == "treated" else np.ones(60)
    if method == "overlap":
        tilt = p[:, 2] * p[:, 1] / (p[:, 2] + p[:, 1])
    weights = mass * tilt / p[CHOSEN]
    inside = weights if method == "ipwra" else mass
    if method == "ipw":
        fitted = np.zeros((2, 60))
    elif interact:
        fitted = [X @ regress(X, inside * (level == D)) for level in (1, 0)]
    else:
        slopes = regress(np.column_stack([X, D == -1, D == 1]), inside)
        fitted = [X @ slopes[:2] + slopes[3], X @ slopes[:2]]
    whose = mass * (D == 1) if estimand == "treated" else mass * tilt
    means = [np.average(each, weights=whose) for each in fitted]
    if method not in ("ipwra", "ra"):
        for j, level in enumerate((1, 0)):
            means[j] += np.average(Y - fitted[j], weights=weights * (level == D))
    return means[0] - means[1]


@pytest.fixture(scope="module")
def model():
    copies = pd.concat([DATA] * COPIES, ignore_index=True)
    return model_of(
        copies, propensity=smc.MultinomialPropensity.from_formula("d ~ z", copies).fit()
    )


@pytest.mark.parametrize(
    ("method", "estimand", "interact"),
    [
        ("ipw", "treated", False),
        *(("overlap", "all", interact) for interact in (False, True)),
        *(
            (method, estimand, interact)
            for method in ("aipw", "ipwra", "ra")
            for estimand in ("all", "treated")
            for interact in (False, True)
        ),
    ],
)
def test_the_variance_is_that_of_the_numerical_influence(model, method, estimand, interact):
    how = method, estimand, interact
    influence = approx_fprime(np.ones(60), rise, args=how, centered=True)
    fit = model.fit(
        method,
        estimand=estimand,
        interact=interact,
        adjust=method != "ipw",
        bias_aware=False,
        cov_type="HAC",
        cov_kwds={"maxlags": 0, "floor": False},
    )
    assert_allclose(fit.params, rise(np.ones(60), *how), rtol=1e-7)
    assert_allclose(fit.bse * np.sqrt(COPIES), np.linalg.norm(influence), rtol=2e-3)
