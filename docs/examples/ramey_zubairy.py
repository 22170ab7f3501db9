"""Ramey and Zubairy (2018), Table 1: government spending multipliers with and without slack.

Usage: python ramey_zubairy.py DATA_FOLDER
It prints the multipliers over two and four years, and writes ramey_zubairy.pdf.
"""

import sys
from pathlib import Path

import pandas as pd

import sm_causal as smc

LABELS = {"y": "Multiplier", True: "Slack", False: "No slack"}


def model(folder, by="slack"):
    data = pd.read_csv(Path(folder) / "ramey_zubairy_2018_quarterly.csv")
    # As in the authors' code, a missing unemployment rate counts as slack.
    data["slack"] = ~(data["unemp"].shift() < 6.5)
    formula = "y ~ lags(y, 4) + lags(g, 4) + lags(newsy, 4) + [g ~ newsy]"
    sums = {"response": "cumulative", "cumulate_treatment": True}
    return smc.IVImpulseResponse.from_formula(
        formula, data, horizons=19, by=by, time="date", **sums
    )


if __name__ == "__main__":
    fits = smc.compare(model(sys.argv[1]).fit())
    print(fits.table([7, 15], labels=LABELS))
    fits.plot(labels=LABELS).savefig("ramey_zubairy.pdf")
