"""Jordà and Taylor (2016), Table 3: the response of GDP to a fiscal consolidation, by panel LP-IV.

Usage: python jorda_taylor.py DATA_FOLDER
It prints the responses beside those by least squares, and writes jorda_taylor.pdf.
"""

import sys
from pathlib import Path

import pandas as pd

import sm_causal as smc

LABELS = {"ly": "Real GDP, %"}


def fit(folder, bracket="[lead(dcapb) ~ ftreatment]", **options):
    data = pd.read_csv(Path(folder) / "jt_austerity_panel.csv")
    panel = {"groups": "iso", "time": "year", "absorb": "iso", "subset": "year >= 1980"}
    return smc.IVImpulseResponse.from_formula(
        f"ly ~ hply + dly + ldly + {bracket}",
        data,
        horizons=5,
        response="change",
        **panel,
        **options,
    ).fit(cov_type="cluster", cov_kwds={"count_nested": True})


if __name__ == "__main__":
    fits = smc.compare({"LP-IV": fit(sys.argv[1]), "OLS": fit(sys.argv[1], "[lead(dcapb)]")})
    print(fits.table([1, 2, 3, 4, 5], labels=LABELS))
    fits.plot(labels=LABELS).savefig("jorda_taylor.pdf")
