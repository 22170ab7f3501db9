"""Angrist, Jordà and Kuersteiner (2018): responses to rises and cuts in the funds rate target.

Usage: python angrist_jorda_kuersteiner.py DATA_FOLDER. Saves responses.png.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import sm_causal as smc

LAGS = "inflation_l1 + inflation_l2 + dunrate_l1 + dunrate_l2"
TERMS = "target_rate + last_change + last_change_fomc + scale + fomc + y2k + sep11 + C(month)"
MODELS = {
    1: "inflation_l1 + dunrate_l1",
    2: f"{LAGS} + {TERMS}",
    3: f"fff + {TERMS}",
    4: f"fff + {LAGS} + {TERMS}",
}


def load(folder):
    data = pd.read_csv(Path(folder) / "ajk_monthly.csv", parse_dates=["date"], index_col="date")
    data[["ip", "pcepi"]] = 100 * np.log(data[["ip", "pcepi"]])
    return data.assign(month=data.index.month)


def fit_score(data, model):
    formula = f"target_change ~ {MODELS[model]}"
    return smc.OrderedPropensity.from_formula(formula, data, subset=slice(None, "2005-07")).fit()


def responses(data, score, outcomes):
    return smc.IPWImpulseResponse.from_formula(
        f"{outcomes} ~ target_change", data, propensity=score, horizons=24, levels=[0.25, -0.25]
    )


def authors_recipe(data, score):
    """Their fits: the funds rate unadjusted, the rest on the score's covariates with no constant."""
    covariates = pd.DataFrame(score.model.exog, score.resid.index, score.model.exog_names)
    options = {"trim": 0.025, "trim_rule": "realised", "bias_aware": False}
    return [
        responses(data, score, "ffed").fit(adjust=False, **options),
        responses(data, score, "pcepi + ip + unrate").fit(adjust=covariates, **options),
    ]


def sensitivities(fit):
    """At 24 months: the robustness values, and the bias from a variable as strong as two benchmarks."""
    table = fit.sensitivity().summary_frame()[["coef", "robustness", "robustness_alpha"]]
    for name, benchmark in {"macro lags": LAGS, "futures": "fff"}.items():
        table[name] = fit.sensitivity(benchmark=benchmark).summary_frame()["bias"]
    return table[fit.summary_frame()["horizon"] == 24]


def main(folder):
    data = load(folder)
    scores = {model: fit_score(data, model) for model in MODELS}
    print("Log-likelihoods:", {model: round(score.llf, 2) for model, score in scores.items()})
    print(scores[4].get_margeff().summary_frame().loc[0.25].iloc[11:, :2].round(3))

    theirs = authors_recipe(data, scores[4])
    overlap = responses(data, scores[4], "ffed + pcepi + ip + unrate").fit("overlap")
    table = pd.concat(fit.summary_frame() for fit in theirs).join(
        overlap.summary_frame().add_suffix("_overlap")
    )
    columns = ["coef", "std_err", "coef_overlap", "std_err_overlap"]
    print(table.loc[table["horizon"] % 6 == 0, columns].round(3).to_string())
    print(overlap.overlap().round(3).to_string())
    for fit in (theirs[1], overlap):
        print(sensitivities(fit).round(3).to_string())

    figure = plt.figure(figsize=(8, 11), layout="constrained")
    for fit, part in zip(theirs, figure.subfigures(2, 1, height_ratios=(1.25, 3))):
        fit.plot(other=overlap, labels=["Authors' recipe", "Overlap weights"], fig=part)
    figure.savefig("responses.png", dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
