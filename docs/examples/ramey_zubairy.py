"""Ramey and Zubairy (2018): government spending multipliers from military news.

Usage: python ramey_zubairy.py DATA_FOLDER
"""

import sys
from pathlib import Path

import pandas as pd

import sm_causal as smc


def multipliers(folder):
    data = pd.read_csv(Path(folder) / "ramey_zubairy_2018_quarterly.csv")
    formula = "y ~ lags(y, 4) + lags(g, 4) + lags(newsy, 4) + [g ~ newsy]"
    fit = smc.SubsampleIV.from_formula(formula, data, time="date").fit("full")
    return fit.impulse_response(
        [0, 8, 16], response="cumulative", cumulate_treatment=True, robust=True
    )


if __name__ == "__main__":
    found = multipliers(sys.argv[1])
    print(found.summary())
    print(found.summary_frame()["coef"].round(6).tolist())
