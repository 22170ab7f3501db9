"""Responses to a monetary tightening, by LP-IV with the instrument of Gertler and Karadi (2015).

Usage: python gertler_karadi.py DATA_FOLDER
It prints a table for a rise of a quarter point, and writes gertler_karadi.pdf.
"""

import sys
from pathlib import Path

import pandas as pd

import sm_causal as smc

LABELS = {
    "gs1": "One-year rate",
    "logip": "Industrial production",
    "logcpi": "Consumer prices",
    "ebp": "Excess bond premium",
}


def model(folder):
    data = pd.read_csv(Path(folder) / "gertler_karadi_2015_monthly.csv")
    controls = "lags(gs1, 4) + lags(diff(logip), 4) + lags(diff(logcpi), 4) + lags(ebp, 4)"
    formula = f"gs1 + logip + logcpi + ebp ~ {controls} + [gs1 ~ ff4_tc]"
    growth = {"logip": "long_difference", "logcpi": "long_difference"}
    return smc.IVImpulseResponse.from_formula(
        formula, data, horizons=48, response=growth, time="date"
    )


if __name__ == "__main__":
    fits = smc.compare({"LP-IV": model(sys.argv[1]).fit().scale(0.25)})
    print(fits.table([0, 12, 24, 48], labels=LABELS))
    fits.plot([0.32, 0.10], bands="robust", labels=LABELS).savefig("gertler_karadi.pdf")
