"""Yogo (2004): the elasticity of intertemporal substitution in the United States.

Usage: python yogo.py DATA_FOLDER
"""

import sys
from pathlib import Path

import pandas as pd

import sm_causal as smc


def fit(folder, method):
    data = pd.read_csv(Path(folder) / "yogo_2004_quarterly.csv").query("country == 'USA'")
    model = smc.SubsampleIV.from_formula("dc ~ [rrf ~ z1 + z2 + z3 + z4]", data, time="date")
    return model.fit("full", method=method, cov_kwds={"maxlags": 6})


if __name__ == "__main__":
    for method in ("2sls", "liml"):
        print(fit(sys.argv[1], method).summary(), end="\n\n")
