"""The process tests against their formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from sm_causal.propensity.independence import _process
from sm_causal.propensity.independence._limit import limit_draws
from tests.propensity.literal import KINDS, Literal, fitted, functional, indicators, rosenblatt

METHODS = ["score", "khmaladze", "khmaladze-bootstrap", "raw-bootstrap"]
STATISTICS = ["cvm", "ks"]
pytestmark = pytest.mark.filterwarnings("ignore:.*discrete coordinate")


def run(fit, y, horizon=2, **options):
    options = {"reps": 19, "response": "level"} | options
    return fit.test_conditional_independence(y, [horizon], **options).summary_frame().iloc[0]


@pytest.fixture(params=[2**18, 150], ids=["one block", "many blocks"])
def any_blocks(request, monkeypatch):
    monkeypatch.setattr(_process, "BLOCK_CELLS", request.param)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("decimals", "corrected"), [(12, True), (12, False), (0, False)])
def test_one_coordinate(kind, decimals, corrected, any_blocks):
    fit, data = fitted(kind, 120)
    y = (3 * data["g"]).round(decimals)
    u, literal = y.to_numpy()[2:], Literal(fit)
    phi, counted = indicators(u), u <= np.quantile(u, 0.8)
    for statistic in STATISTICS:
        plain = functional(phi @ literal.e[:-2], statistic)
        transformed = functional(phi @ literal.khmaladze(u, corrected), statistic, counted)
        for method in METHODS:
            found = run(
                fit, y, method=method, statistic=statistic, stop=0.8, use_correction=corrected
            )
            expected = transformed if "khmaladze" in method else plain
            assert found["statistic"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("decimals", "corrected"), [(12, True), (12, False), (0, False)])
@pytest.mark.parametrize("covariates", [["z3"], ["z3", "z4"]])
def test_several_coordinates(covariates, decimals, corrected, any_blocks):
    fit, data = fitted()
    y = (3 * data["g"]).round(decimals)
    points, literal = np.column_stack([y[2:], data[covariates][:-2]]), Literal(fit)
    u = points[:, 0]
    plain = indicators(points) @ literal.e[:-2]
    transformed = indicators(rosenblatt(points)) @ literal.khmaladze(u, corrected)
    for statistic in STATISTICS:
        options = {"given": covariates, "statistic": statistic, "use_correction": corrected}
        assert run(fit, y, **options)["statistic"] == pytest.approx(functional(plain, statistic))
        assert run(fit, y, method="khmaladze-bootstrap", **options)["statistic"] == pytest.approx(
            functional(transformed, statistic, u <= np.quantile(u, 0.9)), rel=1e-5
        )


def test_fourth_order_kernel():
    fit, data = fitted()
    points = np.column_stack([data["g"][2:], data["z3"][:-2]])
    u = points[:, 0]
    w = rosenblatt(
        points, lambda squares, k: 2 * np.exp(-squares / 2) - np.exp(-squares / 4) / 2**0.5
    )
    expected = functional(
        indicators(w) @ Literal(fit).khmaladze(u), "cvm", u <= np.quantile(u, 0.9)
    )
    found = run(fit, "g", given="z3", method="khmaladze-bootstrap", kernel_order=4)
    assert found["statistic"] == pytest.approx(expected, rel=1e-5)


def test_joint_takes_every_outcome_and_horizon_as_a_coordinate():
    fit, data = fitted()
    y = data[["y", "z4"]].to_numpy()
    points = np.hstack([y[1:-1] - y[:-2], y[2:] - y[:-2]])
    frame = fit.test_conditional_independence("y + z4", 2, joint=True, reps=19).summary_frame()
    expected = functional(indicators(points) @ Literal(fit).e[:-2], "cvm")
    assert frame["statistic"].tolist() == pytest.approx([expected])


@pytest.mark.parametrize("power", [1, 2])
def test_moments(power):
    fit, data = fitted()
    terms = data["g"].to_numpy()[2:, None] ** power * Literal(fit).e[:-2]
    alone = (terms.sum(axis=0) ** 2).sum() / len(terms)
    assert run(fit, "g", moment=power)["statistic"] == pytest.approx(alone)
    for covariates in (["z1"], ["z1", "z3"]):
        expected = functional(indicators(data[covariates].to_numpy()[:-2]) @ terms, "ks")
        found = run(fit, "g", moment=power, given=covariates, statistic="ks")
        assert found["statistic"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "chosen"),
    [({"levels": 1}, [2]), ({"levels": [-1]}, [0]), ({"baseline": 1}, [0, 1])],
)
def test_levels(options, chosen):
    fit, data = fitted()
    u, literal = data["g"].to_numpy()[2:], Literal(fit, chosen)
    expected = functional(indicators(u) @ literal.e[:-2], "cvm")
    assert run(fit, "g", **options)["statistic"] == pytest.approx(expected)
    expected = functional(indicators(u) @ literal.khmaladze(u), "cvm", u <= np.quantile(u, 0.9))
    found = run(fit, "g", method="khmaladze-bootstrap", **options)
    assert found["statistic"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", ["score", "khmaladze-bootstrap", "raw-bootstrap"])
def test_pvalues_match_a_literal_bootstrap(method):
    """The outcome is missing for a third of the rows, whose scores still enter the draws."""
    fit, data = fitted()
    literal, rng, reps, h = Literal(fit), np.random.default_rng(1), 6000, 30
    u = data["z4"].to_numpy()[h:]
    phi, n, counted = indicators(u), len(u), slice(None)
    terms = literal.e[:n]
    if method == "khmaladze-bootstrap":
        terms, counted = literal.khmaladze(u), u <= np.quantile(u, 0.9)
    each = phi[:, None, :] * terms.T
    if method == "score":
        w = rng.choice([-1, 1], (fit.nobs, reps)) * np.sqrt(fit.nobs / (fit.nobs - 4))
        drift = np.tensordot(phi, literal.dp[:n], 1)
        sums = each @ w[:n] - drift @ literal.inverse @ literal.score.T @ w
    else:
        g = rng.normal(size=(n, reps))
        sums = (each - each.mean(axis=2, keepdims=True)) @ (g / np.sqrt(2) + (g**2 - 1) / 2)
    draws = (sums[counted] ** 2).sum(axis=(0, 1)) / n**2
    found = run(fit, "z4", h, method=method, reps=reps)
    error = np.sqrt(2 * found["pvalue"] * (1 - found["pvalue"]) / reps)
    assert found["pvalue"] == pytest.approx(np.mean(draws >= found["statistic"]), abs=3.5 * error)


def test_the_limit_has_the_known_laws_of_brownian_motion():
    cvm, ks = limit_draws(1, 1, 0.9, 1024, 10_000, 0).T
    # The 95% points of the integral of B^2 and of sup |B| on [0, 1].
    assert np.mean(cvm > 1.656 * 0.9**2) == pytest.approx(0.05, abs=0.007)
    assert np.mean(ks > 2.241 * 0.9**0.5) == pytest.approx(0.05, abs=0.008)
    sheet = limit_draws(2, 2, 0.8, 128, 10_000, 0)[:, 0]
    assert sheet.mean() == pytest.approx(2 * 0.8**2 / 4, rel=0.05)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("covariate", [None, "z3"])
def test_a_monotone_transformation_changes_nothing(method, covariate):
    fit, data = fitted()
    same = [run(fit, y, method=method, given=covariate) for y in (data["g"], np.exp(9 * data["g"]))]
    assert same[0].equals(same[1])


@given(arrays(int, st.tuples(st.integers(1, 12), st.integers(1, 3)), elements=st.integers(0, 3)))
def test_sums_of_any_tied_points(points):
    points = points[np.argsort(points[:, 0])]
    marks = np.sin(np.arange(2 * len(points))).reshape(2, -1)
    process = _process.Process.over(np.arange(len(points)), points, len(points), None)
    expected = [functional(indicators(points) @ marks.T, name) for name in STATISTICS]
    assert_allclose(process.statistics(marks[None])[0], expected, atol=1e-12)
