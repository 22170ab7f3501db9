"""Känzig (2021): local projections on the oil supply news shock, each with a lag of its outcome.

Usage: python kanzig.py DATA_FOLDER
It prints the responses to a shock that raises the oil price by 10%, and writes kanzig.pdf.
"""

import sys
from pathlib import Path

import pandas as pd

import sm_causal as smc


def fit(folder):
    data = pd.read_csv(Path(folder) / "kanzig_oil.csv")
    formula = "poil + prod + wip + ip + cpi ~ lag(outcome()) + [shock]"
    found = smc.IVImpulseResponse.from_formula(
        formula, data, horizons=50, sample="common", time="date"
    ).fit()
    return found.scale(10 / found.params["poil[h=0]"])


if __name__ == "__main__":
    fits = smc.compare(fit(sys.argv[1]))
    print(fits.table([0, 12, 24, 48]))
    fits.plot().savefig("kanzig.pdf")
