"""Read and check what a model of projections is made from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._types import Array, IntArray
from sm_causal.core.data._arrays import table_of_arrays
from sm_causal.core.data._outcomes import Outcome, outcomes_of, read_outcomes
from sm_causal.core.data._table import Table
from sm_causal.core.formula._bracket import IVTerms
from sm_causal.core.formula._design import Design, Terms
from sm_causal.core.inference._covariance import (
    PANEL_TYPES,
    SERIES_TYPES,
    Clock,
    CovSpec,
    parse_cov,
)
from sm_causal.core.inference._linalg import check_rank
from sm_causal.projection._absorb import absorb
from sm_causal.projection._partial import rounding, squares


def read_arrays(
    endog: Any, exog: Any, treatment: Any, instruments: Any, **calendar: Any
) -> tuple[Table, list[Outcome], IVTerms]:
    """The constructor's arguments. Outcomes with other labels than the rest keep their own calendar."""
    if endog is None or treatment is None:
        raise InputError(f"{'endog' if endog is None else 'treatment'} is None; it must hold data.")
    given = {"treatment": treatment, "exog": exog, "instruments": instruments}
    labels = [x.index for x in (endog, *given.values()) if isinstance(x, pd.Series | pd.DataFrame)]
    apart = isinstance(endog, pd.Series | pd.DataFrame) and any(
        len(index) != len(endog) or not index.isin(endog.index).all() for index in labels[1:2]
    )
    table, factors = table_of_arrays(given if apart else {"endog": endog} | given, **calendar)
    if apart:
        outcomes = read_outcomes(endog, table, {})
    else:
        outcomes = outcomes_of([factors["endog"]], table.timeline)
    x, d = Terms.of(factors["exog"]), Terms.of(factors["treatment"])
    z = d if instruments is None else Terms.of(factors["instruments"])
    return table, outcomes, IVTerms(x, d, z)


def check_design(
    x: Design, d: Design, z: Design, effects: dict[str, IntArray]
) -> tuple[Array, int]:
    """Refuse what the fixed effects absorb, and collinear columns.

    Returns the controls, without a constant that the effects replace, and the number of effects.
    """
    parts, controls, count = [x, d, z], x.values, 0
    if effects:
        varying = np.ptp(controls, axis=0) > 0
        controls = controls[:, varying]
        parts[0] = replace(x, values=controls, names=[n for n, v in zip(x.names, varying) if v])
        whole = np.hstack([part.values for part in parts])
        within, count = absorb(whole, list(effects.values()))
        if count + len(parts[0].names) + len(z.names) + 1 >= len(whole):
            raise InputError(
                f"absorb={listing(effects)} gives {count} fixed effects, which leaves too few of the "
                f"{len(whole)} rows. Absorb columns that hold groups, such as the unit or the date."
            )
        lost = squares(within.T) <= rounding(whole.T, len(whole))
        edges = np.cumsum([len(part.names) for part in parts[:2]])
        gone = [np.array(part.names)[own] for part, own in zip(parts, np.split(lost, edges))]
        for role, names in zip(["treatment", "instrument", "control"], [*gone[1:], gone[0]]):
            if names.size:
                remedy = "Remove it" if role == "control" else "Absorb fewer effects"
                raise InputError(
                    f"The fixed effects of {listing(effects)} absorb the {role} {listing(names)}: "
                    f"it does not vary within them. {remedy}."
                )
        parts = [replace(p, values=v) for p, v in zip(parts, np.split(within, edges, axis=1))]
    also = " (less the fixed effects)" * bool(effects)
    for last, what in [(parts[1], "regressors"), (parts[2], "controls and instruments")]:
        check_rank(
            np.hstack([parts[0].values, last.values]), parts[0].names + last.names, what + also
        )
    return controls, count


def read_cov(cov_type: Any, cov_kwds: Any, clock: Clock) -> tuple[CovSpec, bool]:
    """The covariance, and whether `maxlags` is "h+1"."""
    if cov_type is None:
        cov_type = "HAC" if clock.unit is None else "cluster"
    lags = cov_kwds.get("maxlags") if isinstance(cov_kwds, Mapping) else None
    if isinstance(lags, str):
        if lags.replace(" ", "") != "h+1":
            raise InputError(f"maxlags must be a whole number or 'h+1', not {lags!r}.")
        cov_kwds = {**cov_kwds, "maxlags": 0}
    allowed = (*SERIES_TYPES, "nonrobust", *PANEL_TYPES)
    return parse_cov(cov_type, cov_kwds, allowed, clock, cautious=True), isinstance(lags, str)
