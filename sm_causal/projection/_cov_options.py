"""Read a projection's `cov_type` and `cov_kwds`, and describe them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sm_causal.core._errors import InputError
from sm_causal.core._types import Facts
from sm_causal.core.data._clusters import read_covariance
from sm_causal.core.data._table import Table
from sm_causal.core.inference._cov_spec import LEVERAGE_TYPES, PANEL_TYPES, SERIES_TYPES, CovSpec
from sm_causal.core.inference._degrees import student_facts
from sm_causal.projection._design import ProjectionDesign
from sm_causal.projection._projections import Projections, Responses

_ALLOWED = (*SERIES_TYPES, *LEVERAGE_TYPES, "nonrobust", *PANEL_TYPES)


def read_cov(
    cov_type: Any, cov_kwds: Any, table: Table, design: ProjectionDesign
) -> tuple[ProjectionDesign, CovSpec, bool]:
    """The design with the fit's clusters, the covariance, and whether `maxlags` is "h+1"."""
    lags = cov_kwds.get("maxlags") if isinstance(cov_kwds, Mapping) else None
    if isinstance(lags, str):
        if lags.replace(" ", "") != "h+1":
            raise InputError(f"maxlags must be a whole number or 'h+1', not {lags!r}.")
        cov_kwds = {**cov_kwds, "maxlags": 0}
    rows = design.sample.rows
    spec, clock = read_covariance(cov_type, cov_kwds, _ALLOWED, table, rows, cautious=True)
    if clock.clusters:
        design = replace(design, sample=replace(design.sample, clock=clock.take(rows)))
    return design, spec, isinstance(lags, str)


def covariance_facts(projections: Projections, found: Responses) -> Facts:
    """The summary's lines on the errors."""
    spec = projections.spec
    floor = "White's scaled for persistence" if spec.guarded else "White's"
    facts = spec.facts(found.bandwidths, floor, leverage=True)
    if (raised := found.lift > 1.005).any():
        count = f"{raised.sum()} of {(found.cov.diagonal() > 0).sum()} errors"
        facts.append(("Floor raises", f"{count}, by a factor of up to {found.lift.max():.2f}"))
    if projections.growing:
        least = f"h + 1, or {spec.maxlags:g} if that is more" if spec.maxlags else "h + 1"
        facts = [fact for fact in facts if fact[0] != "Bandwidth"] + [("Lags", least)]
    return facts + student_facts(found.df)
