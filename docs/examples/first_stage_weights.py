"""What first-stage weights gain and lose against 2SLS, on the data of four papers and our own.

Usage: python first_stage_weights.py DATA_FOLDER
"""

import sys
from pathlib import Path

import pandas as pd

import sm_causal as smc


def models(folder):
    def read(name):
        return pd.read_csv(Path(folder) / f"{name}.csv", parse_dates=["date"])

    days = read("nakamura_steinsson_2018_daily").query("sample_2004 == 1")
    spending = read("ramey_zubairy_2018_quarterly")
    spending[["y_sum", "g_sum"]] = spending[["y", "g"]].rolling(8).sum().shift(-7)
    past = "lags([gs1, ebp, diff(logip), diff(logcpi)], 4)"
    iv, events = smc.SubsampleIV.from_formula, smc.HeteroskedasticIV.from_formula
    return {
        "load_euler": iv("dc ~ [r ~ z1]", smc.datasets.load_euler()),
        "Yogo": iv(
            "dc ~ [rrf ~ z1 + z2 + z3 + z4]", read("yogo_2004_quarterly").query("country == 'USA'")
        ),
        "FOMC, daily rate": events("dnf2 ~ dny2", days),
        "FOMC, 30-minute news": events("dnf2 ~ policy_news_30min", days),
        "Gertler-Karadi": iv(f"ebp ~ {past} + [gs1 ~ ff4_tc]", read("gertler_karadi_2015_monthly")),
        "Ramey-Zubairy": iv("y_sum ~ lags([y, g, newsy], 4) + [g_sum ~ newsy]", spending),
    }


def table(folder):
    rows = {}
    for name, model in models(folder).items():
        for way in ("full", "relevance", "weighted"):
            fit = model.fit(way)
            rows[name, way] = fit.params.iloc[-1], fit.bse.iloc[-1], fit.first_stage.effective_f
    return pd.DataFrame(rows, ["coef", "std_err", "effective F"]).T


if __name__ == "__main__":
    print(table(sys.argv[1]).round(2).to_string())
