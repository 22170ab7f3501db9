"""The choice of standard errors in a time series: large samples, hard designs and warnings."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import sm_causal as smc
from tests.studies.projection import garch, smooth, watched
from tests.studies.study import Quick, Study

LONG = 20_000
projection = smc.IVImpulseResponse.from_formula


def draw_long(rng, errors):
    """Every model's default, for a coefficient that is zero."""
    x, noise, e, v = rng.normal(size=(4, LONG + 1))
    x = smooth(x, 0.9)[1:]
    if errors == "GARCH":
        y = (noise * garch(noise))[1:]
    else:
        slope = {"MA(1)": 0.9, "growth rate": -0.7}[errors]
        y = noise[1:] + slope * noise[:-1]
    data = pd.DataFrame({"y": y, "x": x, "d": x + e[1:], "up": y > 0})
    data["move"] = 1 * (smooth(v, 0.9)[1:] > 0)
    data["w"] = e[1:]
    weighting = smc.IPWImpulseResponse.from_formula(
        "y ~ move", data, propensity="w", horizons=[1], response="level"
    )
    fits = {
        "projection": (projection("y ~ [x]", data, horizons=[1]).fit(), "y[h=1]"),
        "static IV": (smc.SubsampleIV.from_formula("y ~ [d ~ x]", data).fit("full"), "d"),
        "score, HAC": (smc.OrderedPropensity.from_formula("up ~ x", data).fit(cov_type="HAC"), "x"),
        "aipw": (weighting.fit("aipw"), 0),
    }
    figures = {}
    for name, (fit, at) in fits.items():
        at = fit.params.index[at] if at == 0 else at
        figures[name, "RMSE of t"] = fit.tvalues[at] ** 2
        figures[name, "coverage"] = fit.pvalues[at] > 0.05
    return figures


def draw_hard(rng, design):
    rows, options, horizon = 240, {}, 8
    z, w = rng.normal(size=(2, 650))
    formula, root, size = "y ~ lag(y) + [z]", 0.9, 0.5
    if design.startswith("no controls"):
        formula, root = "y ~ [z]", float(design.split()[-1])
    elif design == "EWC, late instrument":
        rows, options, horizon, root, size = 500, {"cov_type": "EWC"}, 0, 0.7, 1
        z[:-100] = 0
    data = pd.DataFrame({"y": lfilter([1], [1, -root], z + size * w), "z": z}).iloc[-rows:]
    model = projection(formula, data, horizons=sorted({0, horizon // 2, horizon}))
    fit, warned = watched(lambda: model.fit(**options))
    lower, upper = fit.conf_int().iloc[-1]
    covered = lower <= root**horizon <= upper
    return {"coverage": covered, "covered or warned": covered or warned, "warned": warned}


def draw_wald(rng, rows):
    z, e, w = rng.normal(size=(3, rows + 50))
    data = pd.DataFrame({"y": lfilter([1], [1, -0.8], w + 0.5 * e), "d": z + e, "z": z}).iloc[50:]
    fit, figures = projection("y ~ lags(y, 2) + [d ~ z]", data, horizons=24).fit(), {}
    for count in (3, 7, 13, 25):
        test, warned = watched(lambda count=count: fit.wald_test(np.eye(25)[:count]))
        figures |= {(count, "size"): test.pvalue <= 0.05, (count, "warned"): warned}
    return figures


def draw_two_way(rng, clusters, shared):
    first, second = np.divmod(np.arange(clusters**2), clusters)
    by_way = rng.normal(size=(2, clusters, 5))
    values = rng.normal(size=(clusters**2, 5)) + shared * (by_way[0, first] + by_way[1, second])
    data = pd.DataFrame(values, columns=["a", "b", "c", "e", "y"]).assign(unit=first, t=second)
    data["d"] = data["e"] + (data["a"] + data["b"] + data["c"]) / 2
    joint, instrumented = (
        projection(formula, data, horizons=0, groups="unit", time="t").fit(
            cov_kwds={"groups": ["unit", "t"]}
        )
        for formula in ("y ~ [a + b + c]", "y ~ [d ~ a + b + c]")
    )
    pvalues = {
        "t": joint.pvalues.iloc[0],
        "Wald": joint.wald_test(np.eye(3)).pvalue,
        "Wald, two-way alone": joint.wald_test(np.eye(3), cov_p=joint.cov_params()).pvalue,
        "J": instrumented.test_overidentification().summary_frame()["pvalue"].item(),
    }
    return {name: pvalue <= 0.05 for name, pvalue in pvalues.items()}


def draw_reduced_form(rng, dates, root=0.0, events=False):
    unit, t = np.divmod(np.arange(20 * dates), dates)
    z, common = smooth(rng.normal(size=(dates + 30, 2)), root)[30:][t].T
    if events:
        z = z * (t % 7 == 0)
    e, w = rng.normal(size=(2, len(t)))
    columns = {"y": common + w, "d": z + 0.3 * (common + w) + e, "z": z, "unit": unit, "t": t}
    options = {"horizons": 0, "groups": "unit", "time": "t", "absorb": "unit"}
    fit, warned = watched(projection("y ~ [d ~ z]", pd.DataFrame(columns), **options).fit)
    figures = {"Wald": fit.pvalues.item() > 0.05}
    for residuals in ("null", "reduced-form"):
        figures[residuals] = 0 in fit.robust_band(residuals=residuals)["conf_set"].item()
    return figures | {"warned": warned}


STUDIES = [
    Study(
        "errors-large-sample",
        "Default errors on 20,000 rows",
        """The regressor, instrument or policy is persistent, with root 0.9, and moves nothing. The
        errors are MA(1) with coefficient 0.9, MA(1) with -0.7 like the growth rate of a nearly
        stationary series, or GARCH. "RMSE of t" is the true spread over the standard error.""",
        draw_long,
        [{"errors": name} for name in ("MA(1)", "growth rate", "GARCH")],
        [Quick({"errors": "growth rate"}, 15, {("projection", "RMSE of t"): (0.6, 1.5)})],
        draws=300,
        target=lambda cell, measure: (1 / 1.1, 1 / 0.9) if "RMSE" in measure else (0.92, 1),
        variant="model",
    ),
    Study(
        "errors-hard-designs",
        "Projections on an observed shock",
        """The outcome is AR(1) in the shock and a noise half as large. The first rows fit `y ~ [z]` on
        240 rows, at horizon 8. The last has a root of 0.7, its lag as a control, and a shock that is
        zero in the first 400 of 500 rows; it is fitted with `"EWC"`, at horizon 0.""",
        draw_hard,
        [
            {"design": name}
            for name in ("no controls, root 0.9", "no controls, root 0.97", "EWC, late instrument")
        ],
        [Quick({"design": "EWC, late instrument"}, 100, {"coverage": (0.88, 1)})],
        draws=1000,
        target=lambda cell, measure: None if measure == "warned" else (0.92, 1),
        notes="""With no controls, estimating the mean of a persistent outcome biases the response, and
        the error is itself noisy. Such fits warn; add lags of the outcome.""",
    ),
    Study(
        "errors-wald",
        "Wald tests over many horizons",
        """`wald_test` that the first responses of an LP-IV are all zero, as they are. The outcome is
        AR(1) with root 0.8.""",
        draw_wald,
        [{"rows": 200}, {"rows": 800}],
        [Quick({"rows": 200}, 40, {(25, "warned"): (1, 1), (3, "size"): (0, 0.15)})],
        draws=500,
        target=lambda cell, measure: (0, 0.075) if measure == "size" else None,
        notes="The test rejects too often only where it warns.",
        variant="horizons",
    ),
    Study(
        "errors-two-way",
        "Tests under two-way clusters",
        """One row for each pair of clusters. Every series is noise, plus "shared" times a shock to each
        of the row's two clusters. The columns give the size at 5% of one t test, of `wald_test` on
        three coefficients, of the same with the two-way covariance alone, and of J with three
        instruments.""",
        draw_two_way,
        [{"clusters": count, "shared": size} for count in (20, 40) for size in (0, 0.5)],
        [Quick({"clusters": 20, "shared": 0}, 60, {"Wald": (0, 0.07), "J": (0, 0.12)})],
        draws=1000,
        target=lambda cell, measure: None if "alone" in measure else (0, 0.075),
        notes="""The least of three statistics is on the safe side where the rows are in fact
        independent. A t test keeps the usual two-way error, and rejects a little too often with 20
        clusters.""",
    ),
    Study(
        "errors-reduced-form",
        "Robust sets when a panel's units share the instrument",
        """Twenty units share the instrument and half of the error's variance, both AR(1) with the given
        root. With "events", the instrument is zero on six dates in seven. The columns give the coverage
        of the default interval, and of `robust_band` with each choice of `residuals`.""",
        draw_reduced_form,
        [
            {"dates": 40},
            {"dates": 40, "events": True},
            {"dates": 40, "root": 0.5},
            {"dates": 40, "root": 0.8},
            {"dates": 120, "root": 0.8},
        ],
        [Quick({"dates": 40, "events": True}, 80, {"reduced-form": (0.87, 1)})],
        draws=1000,
        target=lambda cell, measure: None if measure == "warned" else (0.92, 1),
        notes="""Under the null residuals, a set has no allowance for persistence. It can be short when
        the instrument and the errors are both highly persistent, where the fit warns.""",
    ),
]
