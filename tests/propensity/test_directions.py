"""Directions, the exponential test function and ties, against slow versions."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sm_causal as smc
from sm_causal.propensity.independence._exponential import Exponential
from sm_causal.propensity.independence._ties import restore_ties
from tests.propensity.literal import KINDS, Literal, fitted, functional, indicators
from tests.propensity.test_independence import METHODS, run


def kernel(points):
    points = points.reshape(len(points), -1)
    u = (points - points.mean(axis=0)) / points.std(axis=0)
    return np.array([[np.exp(-((a - b) ** 2).sum() / 2) for a in u] for b in u])


@pytest.mark.parametrize("covariates", [[], ["z3"]])
@pytest.mark.parametrize("decimals", [12, 0])
def test_statistics_in_each_direction(covariates, decimals):
    fit, data = fitted()
    y = (3 * data["g"]).round(decimals)
    below = indicators(np.column_stack([y[2:], data[covariates][:-2]]))
    for statistic, combine in [("cvm", np.mean), ("ks", np.max)]:
        up, down = (functional(phi @ Literal(fit).e[:-2], statistic) for phi in (below, below.T))
        for direction, expected in [("down", down), ("both", combine([up, down]))]:
            found = run(fit, y, direction=direction, statistic=statistic, given=covariates or None)
            assert found["statistic"] == pytest.approx(expected)


@pytest.mark.parametrize("method", METHODS)
def test_a_change_of_sign_swaps_the_directions(method):
    fit, data = fitted()
    y, options = (3 * data["g"]).round(), {"method": method, "reps": 99}
    assert run(fit, y, direction="down", **options).equals(run(fit, -y, **options))
    if method != "khmaladze":
        options["direction"] = "both"
        assert run(fit, y, **options).equals(run(fit, -y, **options))


@pytest.mark.parametrize(
    "options",
    [
        {"direction": "both"},
        {"direction": "both", "statistic": "ks"},
        {"direction": "both", "method": "khmaladze-bootstrap"},
        {"test_function": "exponential"},
    ],
)
def test_pvalues_match_a_literal_bootstrap(options):
    fit, data = fitted(nobs=50, formula="d ~ z1 + z2 + z3 + z5 + z6")
    literal, reps, n = Literal(fit), 8000, 40
    u, statistic = data["z4"].to_numpy()[-n:], options.get("statistic", "cvm")
    w = np.random.default_rng(1).choice([-1, 1], (50, reps)) * np.sqrt(50 / 44)
    marks = (
        literal.e[:n, :, None] * w[:n, None]
        - literal.dp[:n] @ literal.inverse @ literal.score.T @ w
    )
    sweeps = []
    for v in (u, -u):
        counted = slice(None)
        if "method" in options:
            units = np.stack([literal.khmaladze(v, multipliers=unit) for unit in np.eye(n)], axis=2)
            marks, counted = units @ w[:n], v <= np.quantile(v, 0.9)
        squares = (np.tensordot(indicators(v), marks, 1)[counted] ** 2).sum(axis=1) / n
        sweeps.append(squares.sum(axis=0) / n if statistic == "cvm" else squares.max(axis=0) ** 0.5)
    draws = (np.mean if statistic == "cvm" else np.max)(sweeps, axis=0)
    if "test_function" in options:
        draws = (np.tensordot(kernel(u), marks, 1) * marks).sum(axis=(0, 1)) / n
    found = run(fit, "z4", 10, reps=reps, **options)
    error = np.sqrt(2 * found["pvalue"] * (1 - found["pvalue"]) / reps)
    assert found["pvalue"] == pytest.approx(np.mean(draws >= found["statistic"]), abs=3.5 * error)


@pytest.mark.parametrize("kind", KINDS)
def test_the_exponential_statistic_is_the_papers_integral(kind):
    fit, data = fitted(kind)
    u, e = data["g"].to_numpy()[2:], Literal(fit).e[:-2]
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    process = np.exp(1j * np.outer(nodes, u / u.std())) @ e / np.sqrt(len(u))
    expected = weights @ (np.abs(process) ** 2).sum(axis=1) / weights.sum()
    for y in ("g", "I(5 - 1e6 * g)"):
        assert run(fit, y, test_function="exponential")["statistic"] == pytest.approx(
            expected, 1e-9
        )


def test_the_exponential_statistic_with_covariates_and_moments():
    fit, data = fitted()
    u, z, e = data["g"].to_numpy()[2:], data["z3"].to_numpy()[:-2], Literal(fit).e[:-2]
    for options, points, marks in [({}, np.c_[u, z], e), ({"moment": 2}, z, e * u[:, None] ** 2)]:
        found = run(fit, "g", test_function="exponential", given="z3", **options)["statistic"]
        assert found == pytest.approx(np.trace(marks.T @ kernel(points) @ marks) / len(u))


@given(st.integers(0, 10**6), st.floats(0.1, 8))
def test_quadrature_holds_however_long_the_tails(seed, spread):
    u, *marks = np.random.default_rng(seed).normal(size=(3, 60))
    u, marks = np.exp(spread * u), np.array(marks)
    found = Exponential.over(np.arange(60), u[:, None], None).statistics(marks[None])
    assert found[0, 0] == pytest.approx(np.trace(marks @ kernel(u) @ marks.T) / 60, abs=1e-10)


def test_an_outlier_costs_the_exponential_test_no_memory():
    fit, data = fitted(nobs=12_000)
    tracemalloc.start()
    run(fit, data["g"].where(data.index != 50, 1e9), test_function="exponential")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12_000 * 1500


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"direction": "left"}, "'up', 'down', 'both'"),
        ({"test_function": "sine"}, "'indicator', 'exponential'"),
        ({"direction": "both", "method": "khmaladze"}, "'up' and 'down'.*'khmaladze-bootstrap'"),
        ({"test_function": "exponential", "method": "khmaladze"}, "takes method='score'"),
        ({"test_function": "exponential", "statistic": "ks"}, "statistic='cvm'"),
        ({"test_function": "exponential", "direction": "down"}, "has no direction"),
        ({"direction": "down", "moment": 1}, "covariates in given"),
    ],
)
def test_refusals_list_what_is_offered(options, message):
    fit = fitted()[0]
    with pytest.raises(smc.InputError, match=message):
        run(fit, "g", **options)
    with pytest.raises(smc.InputError, match=message):
        fit.test_specification("z4", kind="process", **options)
    with pytest.raises(smc.InputError, match="kind='process'"):
        fit.test_specification("z4", **options)


def test_many_coordinates_warn_under_the_exponential_function():
    with pytest.warns(smc.DataWarning, match="so many coordinates"):
        fitted()[0].test_conditional_independence(
            "z4 + z5 + z6", 4, joint=True, response="level", test_function="exponential", reps=19
        )


def test_the_plot_of_a_sweep_down_sums_from_the_right():
    fit, data = fitted()
    u, e, ax = data["g"].to_numpy()[2:], Literal(fit).e[:-2], Figure().subplots()
    tests = fit.test_conditional_independence("g", [2], response="level", direction="down", reps=19)
    tests.plot_process(ax=ax)
    grid, cuts = ax.lines[1].get_data()
    assert_allclose(cuts, [e[u >= v, 0].sum() / np.sqrt(88) for v in grid], atol=1e-9)
    assert "right" in ax.get_ylabel() and "down" in tests.summary().as_text()


def test_khmaladze_breaks_ties_by_the_seed_and_not_by_time():
    fit = fitted(nobs=150)[0]
    first, again, other = (
        fit.test_specification(
            "z1", kind="process", method="khmaladze-bootstrap", reps=19, seed=seed
        )
        for seed in (1, 1, 2)
    )
    assert first.statistic["z1"] == again.statistic["z1"] != other.statistic["z1"]
    assert "broken at random" in " ".join(first.summary().as_text().split())


def test_khmaladze_has_its_limits_mean_on_a_tied_regressor():
    """Two squared Brownian motions up to 0.9 integrate to 0.81 on average."""
    found = [
        fitted(nobs=150, seed=seed)[0]
        .test_specification("z1", kind="process", method="khmaladze-bootstrap", reps=1, seed=seed)
        .statistic["z1"]
        for seed in range(60)
    ]
    assert np.mean(found) == pytest.approx(0.81, abs=0.26)


@pytest.mark.parametrize("level", [0, 100, 1e6, np.float32(8)], ids=str)
def test_rounding_in_a_difference_breaks_no_ties(level):
    fit, data = fitted()
    steps = (0.1 * (2 * data["z4"]).round()).where(data.index > 0)
    change = (level + steps.cumsum().fillna(0).astype(np.asarray(level + 0.0).dtype)).diff()
    assert change.nunique() > steps.nunique()
    for test in (
        lambda x: fit.test_specification(x, kind="process", reps=19),
        lambda x: fit.test_conditional_independence("g", 1, given=x, reps=19),
        lambda x: fit.test_conditional_independence(x, 1, response="level", reps=19),
    ):
        assert test(change).statistic.iloc[0] == pytest.approx(test(steps).statistic.iloc[0])


@given(st.integers(0, 10**6), st.sampled_from([0, 1e6]), st.sampled_from([0, 1e12]))
def test_values_that_differ_stay_apart(seed, origin, outlier):
    x = np.random.default_rng(seed).normal(size=400)
    for values in (origin + x, origin + x.round(), x.round(1), x.round() + 1e-6 * x):
        values = np.append(values, outlier + 0.5 * (values != values.round()).any())
        assert (restore_ties(values) == values).all()
