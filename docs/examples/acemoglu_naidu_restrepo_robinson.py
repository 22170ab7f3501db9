"""Acemoglu, Naidu, Restrepo and Robinson (2019), Table 5: GDP after a transition to democracy.

Usage: python acemoglu_naidu_restrepo_robinson.py DATA_FOLDER. Saves democracy.png.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sm_causal as smc

HORIZONS = range(-15, 31)
TREATED = {"estimand": "treated", "interact": True}


def load(folder):
    """The authors count `y`, 100 times log GDP per head, only where it has four lags itself."""
    data = pd.read_csv(Path(folder) / "anrr_democracy.csv")
    lags = pd.concat([data.groupby("wbcode2")["y"].shift(j) for j in range(1, 5)], axis=1)
    return data.assign(gdp=data["y"].where(lags.notna().all(axis=1)))


def model(data, horizons=HORIZONS, subset="lag(dem) == 0"):
    return smc.IPWImpulseResponse.from_formula(
        "gdp ~ dem",
        data,
        propensity="lags(y, 4) + C(year)",
        horizons=horizons,
        response="long_difference",
        subset=subset,
        groups="wbcode2",
        time="year",
    )


def on_its_own_rows(data, horizon):
    """As in Stata, where the probit sees only the rows that have this horizon's outcome."""
    country = data.groupby("wbcode2")
    observed = (country["gdp"].shift(-horizon) - country["gdp"].shift(1)).notna()
    subset = (country["dem"].shift(1) == 0) & observed
    return model(data, [horizon], subset).fit("ipwra", **TREATED)


def five_year_means(fit):
    firsts, horizons = np.arange(-5, 30, 5)[:, None], np.array(HORIZONS)
    test = fit.t_test(((firsts <= horizons) & (horizons < firsts + 5)) / 5)
    years = [f"{first} to {first + 4}" for first in firsts.ravel()]
    return pd.DataFrame({"coef": test.effect, "std_err": test.sd}, years)


def main(folder):
    whole = model(load(folder))
    fits = {method: whole.fit(method, **TREATED) for method in ("ra", "ipwra")}
    print(pd.concat({name: five_year_means(fit) for name, fit in fits.items()}, axis=1).round(3))
    print(fits["ipwra"].overlap().round(3).to_string())
    bounds = fits["ipwra"].sensitivity(benchmark="lags(y, 4)")
    print(bounds.summary_frame().loc["gdp[d=1,h=20]":"gdp[d=1,h=24]"].round(3))
    fits["ipwra"].plot(other=fits["ra"], bands="pointwise").savefig("democracy.png", dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
