"""Read a projection's `cov_type` and `cov_kwds`, and describe them."""

from collections.abc import Mapping
from typing import Any

from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, Facts
from sm_causal.core.inference._covariance import (
    PANEL_TYPES,
    SERIES_TYPES,
    Clock,
    CovSpec,
    parse_cov,
)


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


def covariance_facts(spec: CovSpec, growing: bool, bandwidths: Array, df: Array | None) -> Facts:
    """The summary's lines on the errors."""
    facts = spec.facts(bandwidths)
    if growing:
        least = f"h + 1, or {spec.maxlags:g} if that is more" if spec.maxlags else "h + 1"
        facts = [fact for fact in facts if fact[0] != "Bandwidth"] + [("Lags", least)]
    if df is not None:
        ends = dict.fromkeys(f"{end:.0f}" for end in (df.min(), df.max()))
        facts.append(("P-values", f"Student's t, {' to '.join(ends)} df"))
    return facts
