"""Auerbach and Gorodnichenko's (2012) smooth transition, as local projections.

The specification is that of Ramey and Zubairy (2018).

Usage: python auerbach_gorodnichenko.py DATA_FOLDER
It prints the responses of spending in recessions and expansions, and writes
auerbach_gorodnichenko.pdf.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sm_causal as smc

LABELS = {"Gov_shock_mean:recession": "Recession", "Gov_shock_mean:expansion": "Expansion"}


def fit(folder):
    data = pd.read_csv(Path(folder) / "auerbach_gorodnichenko.csv").iloc[6:]
    data["recession"] = 1 / (1 + np.exp(3 * (data["GDP_MA"].shift() - 0.8)))
    data["expansion"] = 1 - data["recession"]
    formula = (
        "Gov ~ lags([Gov, Tax, GDP], 3):(recession + expansion) + lags(GDP_MA, 4)"
        " + [Gov_shock_mean:(recession + expansion)]"
    )
    return smc.IVImpulseResponse.from_formula(formula, data, horizons=19).fit()


if __name__ == "__main__":
    fits = smc.compare(fit(sys.argv[1]))
    print(fits.table([1, 4, 19], labels=LABELS))
    fits.plot(labels=LABELS).savefig("auerbach_gorodnichenko.pdf")
