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
PAPER = {"ASY": "khmaladze", "BSK": "khmaladze-bootstrap", "BS": "raw-bootstrap"}
MOVES = {"all moves": None, "rises": [1], "cuts": [-1]}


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


def pvalues(score, production, options):
    """One column of p-values for each set of options, by horizon in quarters."""
    columns = {
        name: score.test_conditional_independence(production, MONTHS, **chosen).pvalue.to_numpy()
        for name, chosen in options.items()
    }
    return pd.DataFrame(columns, pd.Index(range(1, 13), name="quarters"))


def papers_methods(score, production, levels=None):
    """The paper's three tests, in its own form, sweeping each way."""
    fixed = {"levels": levels, "use_correction": False}
    options = {
        (name, direction): {"method": method, "direction": direction, **fixed}
        for name, method in PAPER.items()
        for direction in ("up", "down")
    }
    return pvalues(score, production, options)


def default_method(score, production, levels=None):
    options = {name: {"direction": name, "levels": levels} for name in ("up", "down", "both")}
    options["exponential"] = {"test_function": "exponential", "levels": levels}
    return pvalues(score, production, options)


def main(folder):
    score, production = fit(folder)
    print(score.test_sims(production, MONTHS), end="\n\n")
    for name, levels in MOVES.items():
        print(f"P-values for {name}: the paper's methods")
        print(papers_methods(score, production, levels).round(3).to_string(), end="\n\n")
        print(f"P-values for {name}: the default method")
        print(default_method(score, production, levels).round(3).to_string(), end="\n\n")
    print(score.test_specification(), end="\n\n")
    print(score.test_specification(kind="process"), end="\n\n")
    for direction in ("up", "down"):
        options = {"method": "khmaladze", "direction": direction, "use_correction": False}
        print(score.test_specification(kind="process", **options), end="\n\n")


if __name__ == "__main__":
    main(sys.argv[1])
