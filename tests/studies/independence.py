"""Size and power of the tests on the score."""

import numpy as np
import pandas as pd

import sm_causal as smc
from tests.studies.study import SIZE, Quick, Study

ROWS = 272
REPS = 199
PAPER = ["khmaladze", "khmaladze-bootstrap", "raw-bootstrap"]


def fitted(rng, covariates, effect=0.0):
    """The score on the first covariates, and the frame, which has one more that is irrelevant."""
    data, _ = smc.datasets.simulate_policy(
        ROWS, n_covariates=covariates + 1, effect=effect, seed=rng
    )
    return smc.OrderedPropensity(data["d"], data.iloc[:, 3:-1]).fit(), data


def rejects(tests):
    return (tests.summary_frame()["pvalue"] <= 0.05).tolist()


def semiparametric(score, y, horizons, rng, method="score", **options):
    # The asymptotic method keeps its default seed, and so the table that users get.
    seed = 0 if method == "khmaladze" else rng
    options |= {"method": method, "reps": REPS, "seed": seed, "progress": False}
    return rejects(score.test_conditional_independence(y, horizons, **options))


def every_method(score, data, horizons, rng):
    y = data["y"].to_numpy()
    found = {
        method: semiparametric(score, y, horizons, rng, method) for method in ["score", *PAPER]
    }
    return found | {"Sims": rejects(score.test_sims(y, horizons))}


def draw_size(rng, covariates):
    found = every_method(*fitted(rng, covariates), [1, 12], rng)
    return {(name, f"h = {h}"): x for name, pair in found.items() for h, x in zip([1, 12], pair)}


def draw_power(rng, covariates):
    found = every_method(*fitted(rng, covariates, effect=-0.5), [2], rng)
    return {name: rejected for name, (rejected,) in found.items()}


def draw_options(rng, covariates):
    score, data = fitted(rng, covariates)
    options = {"given z3": {"given": "z3"}}
    if covariates == 4:
        options["given z3, khmaladze"] = {"given": "z3", "method": "khmaladze"}
        options |= {"KS": {"statistic": "ks"}, "moment=1": {"moment": 1}}
    y = data["y"].to_numpy()
    return {name: semiparametric(score, y, [4], rng, **each)[0] for name, each in options.items()}


def draw_specification(rng, covariates):
    score, data = fitted(rng, covariates)
    variables = ["z3", data.iloc[:, -1].to_numpy()]
    moments = score.test_specification(variables).summary_frame()
    process = score.test_specification(variables, kind="process", reps=REPS, seed=rng)
    found = {
        "moment": (moments["pvalue"] <= 0.05).tolist(),
        "moment, uncorrected": (moments["statistic"] > -2 * np.log(0.05)).tolist(),
        "process": rejects(process),
    }
    return {
        f"{k}: {where}": x for k, pair in found.items() for where, x in zip(["in", "out"], pair)
    }


SWEEPS = {
    "down": {"direction": "down"},
    "both": {"direction": "both"},
    "both, KS": {"direction": "both", "statistic": "ks"},
    "both, khmaladze-bootstrap": {"direction": "both", "method": "khmaladze-bootstrap"},
    "exponential": {"test_function": "exponential"},
}


def draw_sweeps(rng, covariates):
    score, data = fitted(rng, covariates)
    y = data["y"].to_numpy()
    options = SWEEPS | {"exponential, given z3": {"test_function": "exponential", "given": "z3"}}
    found = {name: semiparametric(score, y, [4], rng, **each)[0] for name, each in options.items()}
    tied = score.test_specification("z1", kind="process", method="khmaladze")
    return found | {"khmaladze, ties": rejects(tied)[0]}


def draw_sweep_power(rng, effect):
    """A rise shifts the next outcome, widens it, or pushes only its lower tail outward."""
    score, data = fitted(rng, 4)
    rise, noise = data["d"].to_numpy() == 1, rng.normal(size=ROWS)
    change = {
        "mean": 0.45,
        "spread": 0.7 * noise,
        "lower tail": -2.0 * (noise < -0.5),
    }[effect]
    y, options = np.roll(noise + rise * change, 1), {"up": {}} | SWEEPS
    return {
        name: semiparametric(score, y, [1], rng, response="level", **each)[0]
        for name, each in options.items()
    }


def draw_panel(rng, cov_type, units=8, dates=60):
    """Half the variance of the policy shock, and of the outcome, is common to all units."""
    z, shock, y = rng.normal(size=(3, units, dates))
    shock, y = (np.sqrt(0.5) * (own + rng.normal(size=dates)) for own in (shock, y))
    unit, date = np.indices((units, dates))
    columns = {"d": np.digitize(0.5 * z + shock, [-0.6, 0.6]) - 1, "z": z, "y": y}
    data = pd.DataFrame({k: v.ravel() for k, v in (columns | {"unit": unit, "t": date}).items()})
    model = smc.OrderedPropensity.from_formula("d ~ z", data, time="t", groups="unit")
    score = model.fit(cov_type=cov_type)
    return {
        "score": semiparametric(score, "y", [1], rng, response="level")[0],
        "moment specification": rejects(score.test_specification("lag(y)"))[0],
    }


CELLS = [{"covariates": 4}, {"covariates": 18}]
DESIGN = f"The policy design at n = {ROWS}, tested at 5% with {REPS} bootstrap draws."

STUDIES = [
    Study(
        "independence-size",
        "Conditional independence and Sims tests: size",
        f"{DESIGN} Policy has no effect. The statistic is Cramér-von Mises.",
        draw_size,
        CELLS,
        [
            Quick(
                CELLS[0],
                80,
                {("score", "h = 1"): (0.01, 0.13), ("khmaladze", "h = 1"): (0.01, 0.14)},
            )
        ],
        target=lambda cell, measure: SIZE if cell["method"] in ("score", "Sims") else None,
        notes="""
        The asymptotic Khmaladze test rejects somewhat too often with 18 covariates; its bootstrap does
        not. "raw-bootstrap" treats the score as known, which is why it almost never rejects.
        """,
    ),
    Study(
        "independence-power",
        "Conditional independence and Sims tests: power",
        f"{DESIGN} A rise lowers the next period's growth by 0.5, and the horizon is 2.",
        draw_power,
        CELLS,
        [Quick(CELLS[0], 30, {"score": (0.45, 0.95), "raw-bootstrap": (0, 0.2)})],
        notes="""
        The default beats both of the paper's bootstraps. The Sims test is aimed at exactly this
        alternative, a shift in the mean.
        """,
    ),
    Study(
        "independence-options",
        "Conditional independence: size under other options",
        f"""{DESIGN} Policy has no effect, the horizon is 4, and the method is `"score"` unless
        named. The tests given `z3` have two coordinates.""",
        draw_options,
        CELLS,
        [Quick(CELLS[0], 60, {"given z3": (0.01, 0.15), "moment=1": (0.01, 0.15)})],
        target=lambda cell, measure: None if "khmaladze" in measure else SIZE,
    ),
    Study(
        "independence-directions",
        "Directions, the exponential test function and ties: size",
        f"""{DESIGN} Policy has no effect, the horizon is 4, and the method is `"score"` unless named.
        The last column is the asymptotic Khmaladze test of `z1`, a regressor with three values.""",
        draw_sweeps,
        CELLS,
        [Quick(CELLS[0], 50, {"both": (0.01, 0.15), "exponential": (0.01, 0.15)})],
        target=lambda cell, measure: SIZE,
    ),
    Study(
        "independence-directions-power",
        "Directions and the exponential test function: power",
        f"""{DESIGN} The outcome is standard normal, except after a rise. That adds 0.45 to it,
        multiplies it by 1.7, or subtracts 2 from its values below -0.5.""",
        draw_sweep_power,
        [{"effect": effect} for effect in ("mean", "spread", "lower tail")],
        [Quick({"effect": "spread"}, 30, {"both": (0.1, 0.6), "exponential": (0.4, 0.95)})],
        draws=500,
        notes="""
        Using both directions costs the default method no power here. The exponential function is a
        little weaker against a shift in the mean, and far stronger against a change in spread or tails.
        """,
    ),
    Study(
        "specification",
        "Specification tests: size",
        f"""{DESIGN} The score is right. "In" tests `z3`, which it holds, and "out" an irrelevant
        variable. "Uncorrected" is `use_correction=False`.""",
        draw_specification,
        CELLS,
        [Quick(CELLS[0], 100, {"moment: out": (0.01, 0.12), "process: in": (0.01, 0.12)})],
        target=lambda cell, measure: None if "uncorrected" in measure else SIZE,
    ),
    Study(
        "independence-panel",
        "Tests on the score in a panel with common shocks: size",
        f"""Eight units over 60 dates, tested at 5% with {REPS} bootstrap draws. Half the variance of
        the policy shock is common to the units, as is half that of an unrelated outcome.""",
        draw_panel,
        [{"cov_type": "driscoll-kraay"}],
        [Quick({"cov_type": "driscoll-kraay"}, 50, {"score": (0, 0.14)})],
        target=lambda cell, measure: SIZE,
    ),
]
