"""Read what a model of projections is made from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, warn
from sm_causal.core._types import Array, Facts
from sm_causal.core.data._arrays import side_factor, table_of_arrays
from sm_causal.core.data._outcomes import Outcome, outcomes_of, read_outcomes
from sm_causal.core.data._sample import Sample, refuse_infinite, sample_of
from sm_causal.core.data._table import Table
from sm_causal.core.formula._bracket import IVTerms
from sm_causal.core.formula._design import Terms
from sm_causal.core.formula._parsing import variable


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


def read_weights(
    given: Any, table: Table, scope: Mapping[str, Any], sample: Sample
) -> tuple[Sample, Array | None, Facts]:
    """The sample's rows with a positive analytic weight, those weights, and the summary's line."""
    if given is None:
        return sample, None, []
    if isinstance(given, str):
        factor, name = variable(given, table, scope, "weights"), given
    elif np.ndim(given) == 1:
        factor = side_factor(table, given, "weights")
        name = factor.names[0]
    else:
        raise InputError(
            f"weights must be a column's name, an expression or a Series, not {given!r}."
        )
    column, timeline = factor.series("The weights"), table.timeline
    refuse_infinite(column[:, None], [name], sample.rows, timeline)
    weights = column[sample.rows]
    if (weights < 0).any():
        first = (weights < 0).argmax()
        raise InputError(
            f"weights must not be negative, but {name!r} is {weights[first]:g} at "
            f"{timeline.where(sample.rows[first])}."
        )
    positive, missing = weights > 0, np.isnan(weights)
    if not positive.any():
        state = "missing" if missing.all() else "zero or missing" if missing.any() else "zero"
        raise InputError(f"The weights {name!r} are {state} on every row of the sample.")
    if missing.any():
        warn(
            f"Dropped {missing.sum()} row(s) whose weight {name!r} is missing, the first at "
            f"{timeline.where(sample.rows[missing.argmax()])}."
        )
    if positive.all():
        return sample, weights, [("Weights", name)]
    fewer = sample_of(timeline, sample.rows[positive], dict(sample.facts)["Missing rows"])
    facts = [("Weights", name), ("No weight", f"{(~positive).sum()} rows, left out")]
    return fewer, weights[positive], facts
