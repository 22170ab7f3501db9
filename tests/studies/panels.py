"""Panels whose units share shocks: the default errors of scores and of projections."""

import numpy as np
from scipy import stats

import sm_causal as smc
from tests.studies.panel_designs import (
    DESCRIPTION,
    KINDS,
    SIZES,
    autoregressive,
    long_frame,
    shocks,
)
from tests.studies.projection import DRAWS, in_robust_sets
from tests.studies.propensity import with_warning
from tests.studies.study import Quick, Study

PANEL = {"groups": "unit", "time": "t"}
CUTS = np.array([-0.6, 0.6])


def draw_score(rng, shock, units, dates):
    x, error = shocks(rng, shock, units, dates, standardised=True)
    other = shocks(rng, shock, units, dates).error
    data = long_frame(d=np.digitize(0.6 * x + error, CUTS) - 1, x=x, y=other.cumsum(axis=0))
    model = smc.OrderedPropensity.from_formula("d ~ x", data, **PANEL)

    def judge():
        score = model.fit()
        lower, upper = score.conf_int().to_numpy().T
        effect = 0.6 * stats.norm.pdf(CUTS[1] - 0.6 * data["x"]).mean()
        low, high = score.get_margeff().conf_int().loc[(1, "x")]
        return {
            "slope": lower[0] <= 0.6 <= upper[0],
            "cut": lower[1] <= CUTS[0] <= upper[1],
            "margin": low <= effect <= high,
            "Sims": score.test_sims("y", [1]).summary_frame()["pvalue"].iloc[0] <= 0.05,
            "by date": score.cov_type == "driscoll-kraay",
        }

    figures, warned = with_warning(judge)
    return figures | {"warned": warned}


def draw_projection(rng, shock, units, dates):
    z, error = shocks(rng, shock, units, dates)
    noise, level = rng.normal(size=z.shape), rng.normal(size=units)
    y = autoregressive(error + 0.5 * noise, 0.5) + level
    data = long_frame(y=y, d=2 * z + noise + level, z=z)
    model = smc.IVImpulseResponse.from_formula(
        "y ~ lag(y) + [d ~ z]", data, horizons=[0, 1, 2, 4], absorb=["unit", "t"], **PANEL
    )
    fit, warned = with_warning(model.fit)
    covered, band = fit.pvalues.to_numpy() > 0.05, fit.conf_band(seed=rng, **DRAWS)
    return {
        "h = 0": covered[0],
        "h = 4": covered[-1],
        "band": ((band["lower"] <= 0) & (band["upper"] >= 0)).all(),
        "robust, 4": in_robust_sets(fit, [-1], [0])[0],
        "by date": fit.cov_type == "driscoll-kraay",
        "warned": warned,
    }


def limits(cell, measure):
    own = cell["shock"] == "own"
    if measure in ("by date", "warned"):
        return (0, 0.05) if own else None
    return (0, 0.075) if measure == "Sims" else (0.92, 0.965 if own else 1)


CELLS = [
    {"shock": kind, "units": units, "dates": dates} for kind in KINDS for units, dates in SIZES
]
OWN, COMMON = ({"shock": kind, "units": 17, "dates": 20} for kind in ("own", "common"))
COLUMNS = """The column "by date" is the share of fits in which the rule for shared shocks fired,
and "warned" the share that warned. Bold marks a coverage below 0.92 or a size above 0.075; with
independent units, also a coverage above 0.965 or either share above 0.05."""

STUDIES = [
    Study(
        "shared-shocks-projection",
        "Shared shocks: local projections",
        f"""The default fit of `y ~ lag(y) + [d ~ z]` with unit and date effects, at horizons 0, 1, 2 and
4. The shock is the instrument, and the treatment moves nothing, so there is no Nickell bias.
{DESCRIPTION}

The first columns give the coverage of 95% intervals, of the simultaneous band and of the robust set.
{COLUMNS}""",
        draw_projection,
        CELLS,
        [
            Quick(OWN, 40, {"by date": (0, 0.15)}),
            Quick(COMMON, 40, {"h = 0": (0.85, 1), "band": (0.85, 1)}),
        ],
        draws=1000,
        target=limits,
        notes="""With a persistent common shock on 20 dates, the band falls just short, and under half
        of the fits warn: so few dates understate the persistence. On more dates the intervals hold,
        though most fits warn of persistence. Partly common shocks often go unseen, where they also
        matter least. Where the rule fires, the wider of two intervals is on the safe side. With
        independent units nearly every fit is the usual clustered one.""",
    ),
    Study(
        "shared-shocks-score",
        "Shared shocks: the score",
        f"""The default fit of an ordered probit in the same designs. The shock is its one covariate, and
the error is its innovation. The first columns give the coverage of the slope, of a cut point and of an
average marginal effect. "Sims" is the size of that test, for an outcome with shared shocks of its own.
{COLUMNS}""",
        draw_score,
        CELLS,
        [Quick(COMMON, 40, {"slope": (0.85, 1), "cut": (0.85, 1)})],
        draws=1000,
        target=limits,
        notes="""With a persistent shared shock on 20 dates, coverage is near its limit, and
        most fits warn. With independent units nearly every fit keeps the model's own errors.""",
    ),
]
