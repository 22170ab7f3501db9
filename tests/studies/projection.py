"""Local projections under hard conditions."""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import sm_causal as smc
from sm_causal.projection._robust import _testers
from tests.studies.study import Quick, Study

ROWS, BURN = 240, 50
PLACEBOS, HORIZONS = [-4, -3, -2], [0, 1, 2, 4, 8, 12, 24, 36, 48]
DRAWS = {"reps": 399, "progress": False}


def smooth(x, root):
    return lfilter([np.sqrt(1 - root**2)], [1, -root], x, axis=0)


def garch(news):
    """The standard deviations of a GARCH(1, 1) with coefficients 0.15 and 0.8, driven by `news`."""
    variance = np.ones(len(news))
    for t in range(1, len(news)):
        variance[t] = 0.05 + (0.15 * news[t - 1] ** 2 + 0.8) * variance[t - 1]
    return np.sqrt(variance)


def series(rng, condition):
    """A sample, and the true response at each of HORIZONS."""
    n, q = ROWS + BURN, 8 if condition == "eight instruments" else 2
    z, (e, w) = rng.normal(size=(n, q)), rng.normal(size=(2, n))
    x, t = rng.integers(-1, 2, n), np.arange(n) - BURN
    rho = 0.95 if condition in ("correlation 0.95", "weak", "eight instruments") else 0.5
    slope = {"weak": 0.13, "correlation 0.95": 0.4, "eight instruments": 0.5}.get(condition, 0.8)
    # A persistent instrument also moves later treatments, so only a zero response is known.
    effect, root = 1.0 * (condition != "persistent instrument"), 0.9
    if condition == "persistent instrument":
        z = smooth(z, 0.8)
    elif condition == "sparse instrument":
        z *= (rng.random((n, q)) < 0.15) / np.sqrt(0.15)
    elif condition == "binary instrument":
        z = (rng.random((n, q)) < 0.15) / np.sqrt(0.15 * 0.85)
    elif condition == "fat tails and skew":
        z, e = rng.standard_t(5, (n, q)) / np.sqrt(5 / 3), rng.exponential(size=n) - 1
        w = rng.standard_t(4, n) / np.sqrt(2)
    elif condition == "volatility break":
        size = np.where(t < ROWS / 3, 1.6, 0.55)
        z, e, w = z * size[:, None], e * size, w * size
    elif condition == "GARCH":
        size = garch(w)
        z, e, w = z * size[:, None], e * size, w * size
    elif condition == "unit root":
        root = 1.0
    d = slope * (z.sum(axis=1) if q == 8 else z[:, 0]) + e
    shock = effect * d * (1 + x * (condition == "varying effects"))
    y = lfilter([1], [1, -root], shock + rho * e + np.sqrt(1 - rho**2) * w)
    columns = {"y": y, "d": d, "x": x, "state": smooth(rng.normal(size=n), 0.7) > 0}
    data = pd.DataFrame(columns | {f"z{j}": z[:, j] for j in range(q)}).iloc[BURN:]
    return data, effect * root ** np.array(HORIZONS)


def formula_of(data, every_instrument):
    return f"y ~ lag(y) + x + [d ~ {' + '.join(data.columns[4:]) if every_instrument else 'z0'}]"


def watched(call):
    """What a call returns, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", smc.DataWarning)
        return call(), bool(caught)


def covers(lower, upper, truth):
    return (np.asarray(lower)[-len(truth) :] <= truth) & (truth <= np.asarray(upper)[-len(truth) :])


def in_robust_sets(fit, positions, truth):
    """Whether each set holds its truth, from the test that `in` runs, without tracing the set."""
    sources = [(int(at), np.ones(1)) for at in np.arange(len(fit.params))[positions]]
    testers = _testers(fit._projections, sources, "clr", "null")
    return [tester(value).pvalue > 0.05 for tester, value in zip(testers, truth)]


def last_pvalue(table):
    return table.summary_frame()["pvalue"].iloc[-1]


def draw_series(rng, condition):
    data, truth = series(rng, condition)
    formula = formula_of(data, condition == "eight instruments")
    model = smc.IVImpulseResponse.from_formula(formula, data, horizons=PLACEBOS + HORIZONS)
    fit, warned = watched(model.fit)
    wald, band = covers(*fit.conf_int().to_numpy().T, truth), fit.conf_band(seed=rng, **DRAWS)
    robust = in_robust_sets(fit, [3, -1], truth[[0, -1]])
    figures = {
        **{f"h = {h}": wald[HORIZONS.index(h)] for h in (0, 12, 48)},
        "band": covers(band["lower"], band["upper"], truth).all(),
        "robust, 0": robust[0],
        "robust, 48": robust[1],
        "placebo": last_pvalue(fit.test_placebo(seed=rng, **DRAWS)) <= 0.05,
    }
    return figures | {"warned": warned}


def draw_tests(rng, condition):
    data, _ = series(rng, condition)
    formula = formula_of(data, True)
    fit, warned = watched(smc.IVImpulseResponse.from_formula(formula, data, horizons=[0, 48]).fit)
    rejected = fit.test_overidentification().summary_frame()["pvalue"] <= 0.05
    figures = {"J, 0": rejected[0], "J, 48": rejected[1], "warned, J": warned}
    formula = formula_of(data, condition == "eight instruments")
    model = smc.IVImpulseResponse.from_formula(formula, data, horizons=[0, 4, 12, 48], by="state")
    fit, warned = watched(model.fit)
    rejected = fit.test_states(seed=rng, **DRAWS).summary_frame()["pvalue"].to_numpy() <= 0.05
    states = {"states": rejected[:-1].mean(), "states, all": rejected[-1], "warned, states": warned}
    return figures | states


def draw_rules(rng, condition):
    data, truth = series(rng, condition)
    model = smc.IVImpulseResponse.from_formula(formula_of(data, False), data, horizons=[12, 48])
    rules = {
        "default": {},
        "h + 1 lags": {"cov_kwds": {"maxlags": "h+1"}},
        "EWC": {"cov_type": "EWC"},
        "HC1": {"cov_type": "HC1"},
    }
    figures = {}
    for name, options in rules.items():
        wald = covers(*model.fit(**options).conf_int().to_numpy().T, truth[[5, -1]])
        figures |= {(name, "h = 12"): wald[0], (name, "h = 48"): wald[1]}
    return figures


def draw_changing(rng, variant):
    data, _ = smc.datasets.simulate_iv(ROWS, beta=1, variant=variant, seed=rng)
    data["y"], horizons, figures = lfilter([1], [1, -0.9], data["y"]), [0, 4, 12, 48], {}
    model = smc.IVImpulseResponse.from_formula("y ~ lag(y) + [d ~ z1]", data, horizons=horizons)
    truth = 0.9 ** np.array(horizons)
    for way in ("weighted", "ols"):
        fit, warned = watched(lambda way=way: model.fit(way))
        wald, band = covers(*fit.conf_int().to_numpy().T, truth), fit.conf_band(seed=rng, **DRAWS)
        figures |= {(way, f"h = {h}"): wald[j] for j, h in enumerate(horizons)}
        figures[way, "band"] = covers(band["lower"], band["upper"], truth).all()
        figures[way, "robust, 4"] = in_robust_sets(fit, [1], truth[1:])[0]
        figures[way, "warned"] = warned
    return figures


def draw_panel(rng, units, periods, effect, cov_type="cluster"):
    shape = (periods + 20, units)
    z1, z2, e, w = rng.normal(size=(4, *shape))
    level, common = rng.normal(size=units), smooth(rng.normal(size=(shape[0], 1)), 0.5)
    if cov_type == "driscoll-kraay":
        # Units load differently on common shocks, so date effects leave them correlated.
        load = rng.uniform(0, 2, units)
        z1, w = z1 + load * rng.normal(size=(shape[0], 1)), w + load * common
    d = 0.6 * (z1 + z2) + e + level
    y = lfilter([1], [1, -0.7], effect * d + 0.5 * e + w + level + common, axis=0)
    t, unit = np.indices(shape)
    columns = {"y": y, "d": d, "z1": z1, "z2": z2, "t": t, "unit": unit}
    data = pd.DataFrame({name: values[-periods:].ravel() for name, values in columns.items()})
    horizons = [0, 1, 2] if periods < 10 else [0, 1, 2, 4]
    model = smc.IVImpulseResponse.from_formula(
        "y ~ lag(y) + [d ~ z1 + z2]",
        data,
        horizons=[-2, *horizons],
        absorb=["unit", "t"],
        groups="unit",
        time="t",
    )
    (fit, warned), truth = watched(lambda: model.fit(cov_type=cov_type)), 0.7 ** np.array(horizons)
    truth *= effect
    wald, band = covers(*fit.conf_int().to_numpy().T, truth), fit.conf_band(seed=rng, **DRAWS)
    return {
        "h = 0": wald[0],
        "last h": wald[-1],
        "band": covers(band["lower"], band["upper"], truth).all(),
        "robust, last h": in_robust_sets(fit, [-1], truth[-1:])[0],
        "placebo": fit.pvalues.iloc[0] <= 0.05,
        "J, last h": last_pvalue(fit.test_overidentification()) <= 0.05,
        "warned": warned,
    }


def limits(cell, measure):
    if measure.startswith("warned"):
        return None
    return (0, 0.075) if measure.startswith(("placebo", "states", "J")) else (0.92, 1)


CONDITIONS = [
    "plain",
    "unit root",
    "persistent instrument",
    "correlation 0.95",
    "weak",
    "eight instruments",
    "sparse instrument",
    "binary instrument",
    "fat tails and skew",
    "volatility break",
    "varying effects",
    "GARCH",
]
PLAIN = {"condition": "plain"}

STUDIES = [
    Study(
        "stress-projection",
        "Local projections under stress: intervals and bands",
        """`IVImpulseResponse.fit()` on 240 rows, at horizons -4 to -2, 0, 1, 2, 4, 8, 12, 24, 36 and
        48. In the plain design the outcome is AR(1) with root 0.9, the controls are its lag and a
        covariate with three values, the errors' correlation is 0.5, and F is near 150. "Correlation
        0.95" has F near 40, "weak" F near 4, and "eight instruments" F near 60; all three have that
        correlation. The persistent instrument is AR(1) with root 0.8 and moves nothing. The sparse and
        binary ones are zero in 85% of the rows. The break cuts every standard deviation to a third.
        Under GARCH the outcome's own shocks drive the volatility of every series.
        The columns give the coverage of 95% intervals, of the simultaneous band and of robust sets,
        the size of `test_placebo` at 5%, and the share of fits that warned.""",
        draw_series,
        [{"condition": condition} for condition in CONDITIONS],
        [Quick(PLAIN, 80, {"h = 12": (0.87, 0.99), "h = 48": (0.87, 1), "band": (0.85, 1)})],
        target=limits,
        notes="""With a unit root and its lagged level as a control, the estimate at horizon 48 is
        itself biased toward zero, so Wald and robust intervals both miss, and nearly every fit warns.
        With a persistent instrument the band is at its limit, and every fit warns. With a weak one,
        the fit warns and the robust sets hold. An F near 40 or 60 often warns too, since its draws
        fall below the critical value. Elsewhere about one fit in twenty warns, or fewer.""",
    ),
    Study(
        "stress-projection-tests",
        "Local projections under stress: states and Hansen's J",
        """The same designs. J has a second instrument, which is valid and irrelevant, or all eight.
        The state is the sign of an independent AR(1) series, and changes nothing. "States" is the mean
        size of `test_states` at horizons 0, 4, 12 and 48, and "all" that of its joint row.""",
        draw_tests,
        [{"condition": condition} for condition in CONDITIONS],
        [Quick(PLAIN, 80, {"states": (0.012, 0.09), "J, 0": (0, 0.13)})],
        target=limits,
        notes="""J rejects too often with weak instruments, where the fit warns. Both tests are otherwise
        on the safe side, most so with a high error correlation. A state has about half the rows, and
        some have far fewer at horizon 48. The warnings of fits by state are mostly of an F that is
        below its critical value there, although the intervals hold.""",
    ),
    Study(
        "stress-projection-panel",
        "Local projections under stress: panels",
        """Unit and date effects are absorbed, the outcome is AR(1) with root 0.7 and its lag is a
        control, and there are two instruments. Horizons are -2, 0, 1, 2 and, with ten periods or more,
        4. Under "driscoll-kraay" the units load differently on common shocks.""",
        draw_panel,
        [
            {"units": 17, "periods": 30, "effect": 0.3},
            {"units": 6, "periods": 40, "effect": 0.3},
            {"units": 100, "periods": 6, "effect": 0},
            {"units": 100, "periods": 6, "effect": 1},
            {"units": 12, "periods": 60, "effect": 0.3, "cov_type": "driscoll-kraay"},
        ],
        [Quick({"units": 17, "periods": 30, "effect": 0.3}, 70, {"h = 0": (0.87, 0.99)})],
        target=limits,
        notes="""With six periods and a real effect, Nickell bias ruins every interval, the robust one
        included, and every such fit warns. With six clusters J almost never rejects.""",
    ),
    Study(
        "stress-projection-weights",
        "Local projections with weights and after a search",
        """`simulate_iv(240, beta=1)`, whose first stage is zero in 40% of the rows, with the outcome
        made AR(1) with root 0.9. Errors after the search allow for bias.""",
        draw_changing,
        [{"variant": "volatile"}],
        [
            Quick(
                {"variant": "iid"},
                50,
                {("weighted", "h = 4"): (0.85, 1), ("ols", "band"): (0.88, 1)},
            )
        ],
        target=limits,
        notes="Errors after a search are on the safe side at later horizons.",
        variant="fit",
    ),
    Study(
        "projection-covariances",
        "Local projections: the choice of covariance",
        "Coverage of 95% intervals in two of the designs above, on 240 rows.",
        draw_rules,
        [PLAIN, {"condition": "persistent instrument"}],
        [Quick(PLAIN, 400, {("default", "h = 48"): (0.89, 0.99)})],
        target=limits,
        notes="""The common h + 1 lags give short intervals at long horizons, even in the plain design.
        White's errors suffice only if the instrument is not autocorrelated.""",
        variant="covariance",
    ),
]
