"""Angrist and Kuersteiner (2011), model (a): does the Fed's target move industrial production?

Usage: python angrist_kuersteiner.py DATA_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sm_causal as smc

FORECASTS = [stem + lead for stem in ("gray", "igry", "grad", "igrd") for lead in "m012"]
FORMULA = f"move ~ lag(dtarg) + {' + '.join(FORECASTS)} + innovation"
MONTHS = list(range(3, 37, 3))
METHODS = ["score", "khmaladze", "khmaladze-bootstrap", "raw-bootstrap"]


def fit(folder):
    """The score of the meetings, and log production on its monthly calendar."""
    meetings, monthly = (
        pd.read_csv(Path(folder) / name, index_col="date", parse_dates=True)
        for name in ("rr_meetings.csv", "rr_monthly.csv")
    )
    meetings["move"] = np.sign(meetings["dtarg"])
    meetings["innovation"] = meetings["grau0"] - meetings["unrate_prev"]
    model = smc.OrderedPropensity.from_formula(
        FORMULA, meetings, subset=meetings.index >= "1969-03"
    )
    return model.fit(), monthly["lnipnsa"]


def main(folder):
    score, production = fit(folder)
    print(score.test_sims(production, MONTHS), end="\n\n")
    print(score.test_conditional_independence(production, MONTHS), end="\n\n")
    options = {method: {"method": method} for method in METHODS}
    options |= {"score, rises": {"levels": [1]}, "score, cuts": {"levels": [-1]}}
    pvalues = {
        name: score.test_conditional_independence(production, MONTHS, **chosen).pvalue
        for name, chosen in options.items()
    }
    print("P-values by method, and for rises and cuts apart (horizons in months)")
    print(pd.DataFrame(pvalues).round(3).to_string(), end="\n\n")
    print(score.test_specification(), end="\n\n")
    print(score.test_specification(kind="process"), end="\n\n")
    print(score.test_specification(kind="process", method="khmaladze"))


if __name__ == "__main__":
    main(sys.argv[1])
