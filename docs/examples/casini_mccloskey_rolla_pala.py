"""Casini, McCloskey, Rolla and Pala (2025): monetary policy and forward rates on FOMC days.

Usage: python casini_mccloskey_rolla_pala.py DATA_FOLDER. Saves fomc.png.
"""

import sys
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import sm_causal as smc

TREATMENTS = ["dny2", "policy_news_30min"]


def load(folder):
    path = Path(folder) / "nakamura_steinsson_2018_daily.csv"
    return pd.read_csv(path, parse_dates=["date"], index_col="date").query("sample_2004 == 1")


def authors_2sls(data, outcome, treatment):
    """Their instrument, whose weights stay those of the full sample. There is no constant."""
    change = data[treatment] - data.groupby("fomc")[treatment].transform("mean")
    share = data["fomc"].mean()
    z = change * np.where(data["fomc"] == 1, 1 / share, -1 / (1 - share))
    return smc.SubsampleIV(data[outcome], None, change, z)


def authors_f(data):
    """Their F on all rows and on their subsample: the HC0 statistic times n / (n - 1)."""
    model = authors_2sls(data, "dnf2", "dny2")
    fits = [
        model.fit(rows, cov_type="HC0") for rows in ("full", data["in_published_subsample"] == 1)
    ]
    return [fit.first_stage.fvalue * fit.nobs / (fit.nobs - 1) for fit in fits]


def table(data):
    """Their table of estimates, with our rebalanced 2SLS beside it."""
    samples = {"all": "full", "theirs": data["in_published_subsample"] == 1}
    rows = {}
    for treatment, outcome, sample in product(TREATMENTS, ["dnf2", "drf2"], samples):
        model = smc.HeteroskedasticIV.from_formula(f"{outcome} ~ {treatment}", data)
        options = {"subsample": samples[sample], "cov_type": "HC1"}
        fits = {
            "2sls": authors_2sls(data, outcome, treatment).fit(**options),
            "rebalanced": model.fit(**options),
            "gmm": model.fit(method="gmm", **options),
        }
        for name, fit in fits.items():
            row = [fit.params[treatment], *fit.conf_int().loc[treatment], fit.first_stage.fvalue]
            rows[name, treatment, outcome, sample] = row
    return pd.DataFrame(rows, ["coef", "lower", "upper", "F"]).T.sort_index()


def search(data, outcome="dnf2", treatment="dny2"):
    """Their rule keeps every event, and four days in five."""
    formula = f"{outcome} ~ {treatment}"
    return smc.HeteroskedasticIV.from_formula(formula, data, share=0.8, keep_events=True).fit()


def main(folder):
    data = load(folder)
    print(table(data).round(2).to_string())
    print("F in the authors' scaling:", np.round(authors_f(data), 3))
    fit = search(data)
    print(fit.summary())
    news = search(data, treatment="policy_news_30min").weighted
    print(news.summary(), news.test_constant_effect().summary(), sep="\n")
    for treatment in TREATMENTS:
        print(treatment, search(data, treatment=treatment).test_identification(), sep="\n")
        for outcome in ("dnf2", "drf2", "dnf5", "drf5"):
            found = search(data, outcome, treatment)
            pvalues = [one.test_clr(0.0).pvalue for one in (found, found.full_sample)]
            print(
                f"No effect on {outcome}: p = {pvalues[0]:.3f} searched, {pvalues[1]:.3f} on all rows"
            )
    print(fit.compliers())
    for outcome in ("dnf2", "drf2"):
        print(outcome, search(data, outcome).test_exclusion().summary(), sep="\n")

    figure, (top, bottom) = plt.subplots(2, figsize=(8, 6), sharex=True, layout="constrained")
    fit.plot_subsample(ax=top)
    fit.compliers().plot(ax=bottom)
    figure.savefig("fomc.png", dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
