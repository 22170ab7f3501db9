"""Jordà and Taylor (2016), Table 8: the response of GDP to a fiscal consolidation.

Usage: python jorda_taylor.py DATA_FOLDER
"""

import sys
from pathlib import Path

import pandas as pd

import sm_causal as smc

SCORE = "debtgdp + hply + dly + ldly + treatment + drprv + dlcpi + dlriy + stir + ltrate + cay"


def fit(folder):
    data = pd.read_csv(Path(folder) / "jt_austerity_panel.csv")
    # Canada's growth of private debt in 2005 is a data error.
    rows = (data["year"] >= 1980) & ~((data["iso"] == "CAN") & (data["year"] == 2005))
    model = smc.IPWImpulseResponse.from_formula(
        "ly ~ ftreatment",
        data,
        propensity=f"{SCORE} + C(iso)",
        horizons=5,
        subset=rows,
        time="year",
        groups="iso",
    )
    return model.fit("ipwra", adjust="hply + dly + ldly + C(iso)")


if __name__ == "__main__":
    print(fit(sys.argv[1]).summary())
