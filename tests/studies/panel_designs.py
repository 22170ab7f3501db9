"""Simulated panels whose units share shocks to varying degrees, for the studies of every model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

KINDS = ["own", "common", "partly common", "persistent", "sparse"]
SIZES = [(17, 20), (17, 140), (50, 40), (300, 20)]
BURN = 20
DESCRIPTION = """Each unit's exposure is uniform on 0 to 2.
"Own": shocks and errors are independent across
units. "Common": the shock is one series times the exposure, and the error adds another such
series to the unit's own noise. "Partly common": shock and error are each the unit's own noise plus
0.4 of such a series. "Persistent": as "common", with an AR(0.8) shock and an AR(0.5) common
error. "Sparse": as "common", with a shock at six dates only."""


class Shocks(NamedTuple):
    """Arrays of dates by units, with BURN dates to discard at the start. The two are independent."""

    shock: np.ndarray
    error: np.ndarray


def autoregressive(noise, root):
    """An AR(1) series along the first axis, with the variance of the noise."""
    return lfilter([np.sqrt(1 - root**2)], [1, -root], noise, axis=0)


def shocks(rng, kind, units, dates, standardised=False):
    """With `standardised`, every unit's error has variance one, as a probit assumes."""
    own_shock, own_error = rng.normal(size=(2, dates + BURN, units))
    if kind == "own":
        return Shocks(own_shock, own_error)
    exposure, (shock, error) = rng.uniform(0, 2, units), rng.normal(size=(2, dates + BURN, 1))
    if kind == "partly common":
        exposure *= 0.4
    elif kind == "persistent":
        shock, error = autoregressive(shock, 0.8), autoregressive(error, 0.5)
    elif kind == "sparse":
        events = BURN + rng.choice(dates, 6, replace=False)
        shock *= np.isin(np.arange(len(shock)), events)[:, None]
    shock, error = exposure * shock, own_error + exposure * error
    if kind == "partly common":
        shock += own_shock
    return Shocks(shock, error / np.sqrt(1 + exposure**2) if standardised else error)


def long_frame(**columns):
    """A frame with `unit` and `t`, from arrays of dates by units, without their first BURN dates."""
    t, unit = np.indices(next(iter(columns.values())).shape)
    columns |= {"unit": unit, "t": t}
    return pd.DataFrame({name: values[BURN:].ravel() for name, values in columns.items()})
