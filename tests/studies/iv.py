"""Size and power of the robust IV tests."""

import warnings

import numpy as np

import sm_causal as smc
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import PANEL_TYPES, SERIES_TYPES, parse_cov
from sm_causal.datasets._iv_design import odd_stretch
from sm_causal.datasets._noise import autoregressive
from sm_causal.instruments._problem import Problem
from sm_causal.instruments.robust._moments import moments_of
from sm_causal.instruments.robust._statistics import robust_test
from sm_causal.instruments.robust._tester import TESTS, LinearTester
from sm_causal.instruments.search import Limits
from tests.studies import weights
from tests.studies.study import SIZE, Quick, Study

DESIGNS = [("iid", 1), ("ar", 1), ("volatile", 1), ("reversed", 1), ("iid", 4)]


def as_problem(y, d, z, x=None, clock=None):
    """The arrays that a default model holds; building the model too would double the run time."""
    rows = len(y)
    x = np.ones((rows, 1)) if x is None else x
    return Problem(y, d, z, x, clock or Clock.rows(rows), np.zeros(rows, dtype=bool), Limits())


def reference_problem(rng, T, design, instruments, strength):
    values = smc.datasets.simulate_iv(
        T, strength=strength, variant=design, n_instruments=instruments, seed=rng
    )[0].to_numpy()
    return as_problem(values[:, 0], values[:, 1], values[:, 2:])


def rejections(problem, search, beta0=0.0, cov_type="HAC"):
    """Each test's 5% verdict, on all rows or after a search. The three share rows and covariance."""
    spec = parse_cov(cov_type, None, SERIES_TYPES + PANEL_TYPES, problem.clock, cautious=True)
    if search:
        moments = LinearTester(problem, None, "drop", spec, "clr", "null").choose(beta0).moments
    else:
        moments = moments_of(problem.linear_form(problem.everything), "clr", "null", spec)
    tests = ("clr", "ar", "lm") if problem.z.shape[1] > 1 else ("clr",)
    return {TESTS[test]: robust_test(moments, beta0, test).pvalue <= 0.05 for test in tests}


def sizes(problem):
    full = {f"{test}, full": found for test, found in rejections(problem, False).items()}
    return rejections(problem, True) | full


def draw_size(rng, **cell):
    return sizes(reference_problem(rng, **cell))


def draw_power(rng, **cell):
    problem = reference_problem(rng, 200, **cell)
    return {
        f"{beta0:g}{label}": rejections(problem, search, beta0)["CLR"]
        for beta0 in (-0.2, 0.2, -1.0)
        for label, search in [("", True), (", full", False)]
    }


def hard_problem(rng, condition, instruments, strength, T=200):
    """The "iid" design, with no effect, changed in one way."""
    horizon, odd, x = T // 5, odd_stretch(T), np.ones((T, 1))
    (e, w), z = rng.normal(size=(2, T + horizon)), rng.normal(size=(T, instruments))
    if condition == "fat tails and skew":
        e, w = (rng.chisquare(3, (2, T + horizon)) - 3) / np.sqrt(6)
        z = rng.standard_t(5, z.shape) * np.sqrt(0.6)
    rho = 0.95 if condition == "correlation 0.95" else 0.75
    u = rho * e + np.sqrt(1 - rho**2) * w
    if condition == "lead":
        z, u = autoregressive(z, 0.8), u[1:]
    elif condition == "long horizon":
        z, u = autoregressive(z, 0.8), np.convolve(u, np.ones(horizon + 1), "valid")
    elif condition == "one persistent":
        z[:, 0], u = autoregressive(z[:, 0], 0.8), autoregressive(u, 0.8)
    u, e = u[:T], e[:T]
    if condition == "sparse":
        z = z * (rng.random(z.shape) < 0.1) * np.sqrt(10)
    elif condition == "binary":
        z = (rng.random(z.shape) < 0.1) / 0.3
    elif condition == "very volatile":
        e = e * np.where(odd, 10, 1)
    elif condition == "flipped":
        u = u * np.where(odd, -1, 1)
    elif condition == "twenty dummies":
        x = np.eye(20)[rng.permutation(T) % 20]
    d = strength / np.sqrt(T) * ~odd * (z - z.mean(axis=0)).sum(axis=1) + e
    if condition == "varying effect":
        x = np.column_stack([x, rng.normal(size=T)])
        u = u + x[:, 1] * d
    return as_problem(u, d, z, x)


def draw_stress(rng, **cell):
    problem = hard_problem(rng, **cell)
    figures = sizes(problem)
    if cell["strength"] == 16:
        figures["power"] = rejections(problem, True, 0.2)["CLR"]
        figures["power, full"] = rejections(problem, False, 0.2)["CLR"]
    return figures


def draw_covariances(rng, cov_type, units, periods, instruments):
    draws = autoregressive(rng.normal(size=(periods, units, instruments + 2)), 0.5)
    if cov_type == "driscoll-kraay":
        draws += autoregressive(rng.normal(size=(periods, 1, instruments + 2)), 0.5)
    draws = draws.swapaxes(0, 1).reshape(units * periods, -1)
    e, z, (unit, step) = draws[:, 0], draws[:, 2:], np.divmod(np.arange(len(draws)), periods)
    u = 0.95 * e + np.sqrt(1 - 0.95**2) * draws[:, 1]
    clock, figures = Clock(step, unit if units > 1 else None), {}
    # AR, which is all that one instrument offers, does not depend on the strength.
    for label, strength in [("irrelevant", 0), ("strong", 1)][:instruments]:
        problem = as_problem(u, strength * z.sum(axis=1) + e, z, clock=clock)
        found = rejections(problem, False, cov_type=cov_type)
        figures |= {f"{test}, {label}": found[test] for test in found}
    return {name: found for name, found in figures.items() if name != "AR, strong"}


def draw_concentrated(rng, design):
    """A strong instrument whose variation lies in few rows or clusters."""
    T = 600 if "clusters" in design else 200
    (z, e, w), t = rng.normal(size=(3, T)), np.arange(T)
    options = {"cov_type": "EWC"}
    if "clusters" in design:
        first, second = t // 30, t % 30
        if design == "two-way clusters":
            shared = rng.normal(size=(2, 3, 30))
            z, e, w = np.array([z, e, w]) + shared[0][:, first] + shared[1][:, second]
            options = {"cov_kwds": {"groups": [first, second]}}
        else:
            e, w = np.array([e, w]) + rng.normal(size=(2, 60))[:, t // 10]
            z, options = 1.0 * (t // 10 < int(design.split()[0])), {"cov_kwds": {"groups": t // 10}}
    elif design != "EWC, plain":
        z = z * (t % 10 == 5 if design == "EWC, sparse" else t >= 2 * T / 3)
    model = smc.SubsampleIV(0.75 * e + 0.66 * w, np.ones(T), 8 * z + e, z)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit("full", **options)
    return {
        "Wald coverage": fit.pvalues.iloc[-1] > 0.05,
        "warned": bool(caught),
        "AR size": fit.test_ar(0).pvalue <= 0.05,
        "AR power": fit.test_ar(0.5).pvalue <= 0.05,
    }


def draw_garch(rng, **cell):
    return sizes(weights.simulate(rng, **cell))


def cells(names, rows):
    return [dict(zip(names.split(), row)) for row in rows]


STRESS = cells(
    "condition instruments strength",
    [
        ("lead", 1, 0),
        ("lead", 1, 16),
        ("lead", 4, 0),
        ("long horizon", 1, 2),
        ("long horizon", 4, 2),
        ("one persistent", 4, 4),
        ("correlation 0.95", 1, 2),
        ("correlation 0.95", 8, 0),
        ("correlation 0.95", 8, 4),
        ("sparse", 1, 0),
        ("sparse", 1, 16),
        ("sparse", 4, 4),
        ("binary", 1, 4),
        ("fat tails and skew", 1, 2),
        ("fat tails and skew", 4, 2),
        ("very volatile", 1, 0),
        ("very volatile", 1, 16),
        ("very volatile", 4, 4),
        ("flipped", 1, 0),
        ("varying effect", 1, 8),
        ("twenty dummies", 1, 4),
    ],
)
COVARIANCES = cells(
    "cov_type units periods instruments",
    [
        (*sample, instruments)
        for sample in [
            ("EWC", 1, 200),
            ("cluster", 6, 30),
            ("cluster", 15, 30),
            ("cluster", 60, 3),
            ("driscoll-kraay", 20, 15),
            ("driscoll-kraay", 10, 60),
            ("HAC", 60, 3),
        ]
        for instruments in (1, 4)
    ],
)

STUDIES = [
    Study(
        "iv-size",
        "Robust IV tests: size",
        """
        The IV design with rho = 0.75 and all defaults: tests after the "ols" search, and on the full
        sample. Strength 0 is irrelevant, 4 weak and 16 strong. With one instrument AR and LM equal CLR.
        """,
        draw_size,
        [
            {"T": T, "design": design, "instruments": q, "strength": strength}
            for T in (200, 800)
            for design, q in DESIGNS
            for strength in (0, 4, 16)
            if (design, strength) != ("reversed", 0)
        ],
        [
            Quick(
                {"T": 200, "design": "ar", "instruments": 1, "strength": 4},
                250,
                {"CLR": (0.012, 0.095), "CLR, full": (0.012, 0.095)},
            ),
            Quick(
                {"T": 200, "design": "iid", "instruments": 4, "strength": 4},
                80,
                dict.fromkeys(("AR", "LM", "CLR"), (0, 0.14)),
            ),
        ],
        target=lambda cell, measure: SIZE,
        notes="""
        At T = 200 the tests after a search are slightly conservative.
        """,
    ),
    Study(
        "stress-robust",
        "Robust IV tests: hard conditions",
        """
        Size of the default tests after the search and on the full sample, in the "iid" design at
        T = 200, changed in one way. Power is that of CLR against 0.2.

        - In "lead" and "long horizon" the instruments are AR(1) with coefficient 0.8, and the outcome
          is next period's error, or the sum of this one and the next 40. In "one persistent" one
          instrument and the outcome are such an AR(1).
        - A "sparse" or "binary" instrument is zero on nine rows in ten.
        - "Fat tails and skew" has chi-squared errors and Student's t instruments, on 3 and 5 degrees
          of freedom.
        - In the stretch without a first stage, "very volatile" multiplies its error by 10, and
          "flipped" reverses the errors' correlation.
        - In "varying effect" the effect is a standard normal control, and the null is its mean.
          "Twenty dummies" controls for a covariate with twenty values.
        """,
        draw_stress,
        STRESS,
        [
            Quick(STRESS[0], 200, {"CLR": (0.015, 0.11), "CLR, full": (0.015, 0.11)}),
            Quick(STRESS[10], 60, {"CLR": (0, 0.12), "power": (0.12, 0.42)}),
        ],
        target=lambda cell, measure: None if "power" in measure else SIZE,
        notes="""
        No test rejects more than 0.075 of the time. The worst case is the long horizon, where 200 rows
        hold only five separate sums. Every other miss is on the conservative side, and most follow
        a search. They are largest where few rows inform each instrument, as with sparse ones or with
        eight: a variance taken under the null then grows with the tested sum. The search costs some
        power with a sparse instrument or a very volatile stretch.
        """,
    ),
    Study(
        "stress-robust-covariances",
        "Robust IV tests: cosines, few clusters and short panels",
        """
        Size on all rows, with irrelevant and with strong instruments. Instruments and errors are AR(1)
        with coefficient 0.5 within a unit, and the errors' correlation is 0.95. For "driscoll-kraay",
        half of the variance of each is common to all units.
        """,
        draw_covariances,
        COVARIANCES,
        [
            Quick(cell, 400, dict.fromkeys(("CLR, irrelevant", "CLR, strong"), (0.02, 0.09)))
            for cell in (COVARIANCES[1], COVARIANCES[5])
        ],
        target=lambda cell, measure: SIZE,
        notes="""
        No test rejects too often. With four instruments, 15 dates or units of three periods make
        some of them conservative.
        """,
    ),
    Study(
        "stress-robust-garch",
        "Robust IV tests: GARCH",
        """
        Size of the default test after the search and on the full sample, in the GARCH designs of
        [weighted IV](weights.md).
        """,
        draw_garch,
        cells(
            "T design strength",
            [(200, "GARCH", 0), (200, "GARCH", 16), (800, "GARCH", 16), (800, "GARCH errors", 16)],
        ),
        [Quick({"T": 200, "design": "GARCH", "strength": 16}, 100, {"CLR, full": (0.005, 0.12)})],
        draws=1000,
        target=lambda cell, measure: (0, 0.075),
    ),
    Study(
        "stress-concentrated",
        "Static IV: an instrument in few rows or clusters",
        """
        `fit("full")` with one strong instrument and no effect. Under "EWC" there are 200 rows, and the
        instrument is normal on all of them, on every tenth ("sparse") or on the last third ("late").
        Otherwise there are 600 rows, and the errors share a part within each cluster. The instrument
        is a dummy for some of 60 clusters, or shares such parts too, in 20 by 30 "two-way clusters".
        Power is against an effect of 0.5.
        """,
        draw_concentrated,
        [{"design": f"EWC, {name}"} for name in ("plain", "sparse", "late")]
        + [{"design": f"{count} of 60 clusters"} for count in (2, 6, 10, 20)]
        + [{"design": "two-way clusters"}],
        [Quick({"design": "EWC, late"}, 100, {"Wald coverage": (0.88, 1), "AR power": (0.8, 1)})],
        draws=1000,
        target=lambda cell, measure: {"Wald coverage": (0.92, 1), "AR size": (0, 0.075)}.get(
            measure
        ),
        notes="""
        Clustered Wald intervals are too short when few clusters hold the instrument. The fit warns if
        they are worth under ten. The robust test holds its size, but so few clusters leave it little
        power.
        """,
    ),
    Study(
        "iv-power",
        "Robust IV tests: power",
        """
        How often CLR rejects the value in each column when the effect is 0, at T = 200: after the
        search, and on the full sample.
        """,
        draw_power,
        [
            {"design": design, "instruments": q, "strength": 16 if q == 1 else 8}
            for design, q in DESIGNS
        ]
        + [{"design": "iid", "instruments": 1, "strength": 4}],
        [
            Quick(
                {"design": "reversed", "instruments": 1, "strength": 16},
                30,
                {"0.2": (0.4, 1), "0.2, full": (0, 0.4)},
            )
        ],
        draws=500,
        notes="""
        At these strengths the search gains in every design, and most where the first stage reverses.
        With a weak instrument it gains nothing, and loses against a distant value.
        """,
    ),
]
