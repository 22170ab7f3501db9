"""Data for the tests of projections, and regressions built by hand."""

import numpy as np
import pandas as pd
from linearmodels.iv import IV2SLS, IVLIML
from scipy.signal import lfilter


def series(nobs=160, seed=0, root=0.6):
    rng = np.random.default_rng(seed)
    z1, z2, x, e, u, v = rng.normal(size=(6, nobs))
    d = z1 + 0.6 * z2 + 0.3 * x + e
    y = lfilter([1], [1, -root], d + x + 0.5 * e + u * (1 + 0.5 * np.abs(z1)))
    state = lfilter([1], [1, -0.7], rng.normal(size=nobs)) > 0
    return pd.DataFrame({"y": y, "w": v - d, "d": d, "x": x, "z1": z1, "z2": z2, "state": state})


def panel(units=14, periods=18, seed=0, lost=0.12):
    """An unbalanced panel with holes, in no order."""
    frames = [
        series(periods, [seed, unit], 0.3).assign(unit=unit, t=range(periods), sector=unit % 3)
        for unit in range(units)
    ]
    data = pd.concat(frames, ignore_index=True)
    data[["y", "d"]] += np.sin(data[["unit"]].to_numpy()) + np.cos(data[["t"]].to_numpy())
    return data.sample(frac=1 - lost, random_state=seed)


def shifted(data, name, steps):
    """A column `steps` periods later, looked up by unit and date."""
    if "unit" not in data:
        return data[name].shift(-steps)
    later = pd.MultiIndex.from_arrays([data["unit"], data["t"] + steps])
    return pd.Series(data.set_index(["unit", "t"])[name].reindex(later).to_numpy(), data.index)


def ahead(data, name, horizon, response="level"):
    if response == "cumulative":
        return sum(shifted(data, name, j) for j in range(horizon + 1))
    start = {"level": None, "change": 0, "long_difference": -1}[response]
    return shifted(data, name, horizon) - (0 if start is None else shifted(data, name, start))


def by_hand(frame, formula="y ~ 1 + x + [d ~ z1 + z2]", method="2sls", **options):
    """linearmodels on the complete rows; `clusters` names a column."""
    frame = frame.dropna()
    if "clusters" in options:
        options["clusters"] = frame[options["clusters"]]
    return {"2sls": IV2SLS, "liml": IVLIML}[method].from_formula(formula, frame).fit(**options)


def effect(fit):
    return [fit.params["d"], fit.std_errors["d"], fit.nobs]


def row(fit, name):
    return fit.summary_frame().loc[name, ["coef", "std_err", "nobs"]].to_numpy(dtype=float)
