"""The rule for panels whose units share shocks, where errors by unit are far too small.

A fit looks for two signs: an instrument that is common to the units, and scores that move together
at each date. If either shows, each estimate takes the wider of its interval by unit and Driscoll
and Kraay's (1998).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from sm_causal.core._errors import warn
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._covariance import Clock, CovSpec
from sm_causal.core.inference._sums import add_up, count_labels, effective_count

_FEWEST_DATES = 5
# With this share of the instrument's variation at one date, the other dates have nothing to add.
_ONE_DATE = 0.85
# In standard errors, for all series pooled; and the chance of a false sign from any single series.
_EXCESS, _CHANCE = 2.5, 0.005
_POWER_STEPS = 12

BY_DATE = CovSpec("driscoll-kraay", use_correction=True, floor=True, fades=True)


@dataclass(frozen=True)
class DateSums:
    """Some series of scores, summed over the units (dates by series).

    `white` is each series' sum of squares, and `error` the standard error, under independent units,
    of the excess of the squared date sums over it.
    """

    sums: Array
    white: Array
    error: Array

    @classmethod
    def of(cls, scores: Array, clock: Clock) -> "DateSums":
        """From scores as rows by series, with zeros on the rows that a series does not use."""
        dates, follows = clock.dates, clock.follows
        found = np.zeros((2, scores.shape[1]))
        for j, series in enumerate(scores.T):
            squares = series**2
            by_date = np.bincount(dates, squares)
            white = by_date.sum()
            # Serial correlation within units makes the dates' excesses correlated too.
            root = min((series[1:] * follows @ series[:-1] / (white or 1)) ** 2, 0.9)
            variance = 2 * max(by_date @ by_date - squares @ squares, 0) * (1 + root) / (1 - root)
            found[:, j] = white, np.sqrt(variance)
        return cls(add_up(scores, dates), *found)


def _stands_out(block: DateSums) -> float:
    """The least p-value of any series' excess, by Satterthwaite's chi-squared law."""
    known = block.error > 1e-6 * block.white
    white, df = block.white[known], 2 * (block.white[known] / block.error[known]) ** 2
    total = np.einsum("tk,tk->k", block.sums, block.sums)[known]
    return float(special.chdtrc(df, df * total / white).min(initial=1))


def _pooled_excess(blocks: Sequence[DateSums]) -> float:
    """By how many standard errors the squared date sums exceed White's, over all series."""
    sums, white, error = (np.hstack(x) for x in zip(*((b.sums, b.white, b.error) for b in blocks)))
    total = np.einsum("tk,tk->k", sums, sums)
    known = (error > 1e-6 * white) & (total > 0)
    if not known.any():
        return 0.0
    sums = sums[:, known] / np.sqrt(total[known])
    cross = sums.T @ sums if sums.shape[1] < len(sums) else sums @ sums.T
    # Two series' excesses have the square of the series' correlation.
    return float(np.sum((total - white)[known] / error[known]) / np.linalg.norm(cross))


def _move_together(pooled: Sequence[DateSums], others: Sequence[DateSums]) -> bool:
    blocks = [*pooled, *others]
    count = sum(len(block.white) for block in blocks)
    return _pooled_excess(pooled) > _EXCESS or min(map(_stands_out, blocks)) < _CHANCE / count


def _news(instrument: Array, clock: Clock) -> Array:
    """The instrument, or its changes if it is persistent: unrelated trends look like a factor."""
    follows = clock.follows
    if instrument[1:] * follows @ instrument[:-1] < 0.5 * (instrument @ instrument):
        return instrument
    return np.r_[0, np.diff(instrument) * follows]


def _is_common(news: Array, clock: Clock) -> bool:
    """Whether the first principal component holds over half of the variation, far above chance."""
    assert clock.unit is not None
    dates, squares = clock.dates, news**2
    by_date, by_unit = np.bincount(dates, squares), np.bincount(clock.unit, squares)
    if not by_date.any():
        return False
    panel = sparse.coo_array((news, (clock.unit, dates)))
    turned, factor, explained = panel.T, np.sqrt(by_date), 0.0
    # An uneven start, which no pattern of signs is orthogonal to.
    factor *= np.where(by_date == by_date.max(), len(by_date), np.cos(np.arange(len(by_date))))
    for _ in range(_POWER_STEPS):
        loadings = panel @ (factor / (np.linalg.norm(factor) or 1))
        factor, explained = turned @ loadings, loadings @ loadings
    # The largest share under independence (Geman 1980).
    chance = (effective_count(by_unit) ** -0.5 + effective_count(by_date) ** -0.5) ** 2
    return bool(explained / by_date.sum() > np.clip(2 * chance, 0.5, 0.9))


def looks_for_shared_shocks(spec: CovSpec, clock: Clock) -> bool:
    """Whether these are errors that take the units of a panel to be independent."""
    if clock.unit is None or not clock.aligned or clock.clusters:
        return False
    return spec.cov_type != "driscoll-kraay" and bool(np.ptp(clock.unit))


def apply_rule(
    spec: CovSpec,
    clock: Clock,
    scores: Sequence[DateSums],
    instrument: Array | None = None,
    others: Sequence[DateSums] = (),
) -> tuple[CovSpec, list[str]]:
    """The covariance that a fit should use, and notes for its summary.

    `scores` holds the estimates' influence, in one block or several; their evidence is pooled,
    while a series in `others` counts only if it stands out by itself. `instrument` has a value per
    row, after the controls and effects. If the result has a `by_unit`, compute both and keep the
    `wider`. A covariance that the user chose stays, with a warning.
    """
    if not looks_for_shared_shocks(spec, clock):
        return spec, []
    sign, few = "", count_labels(clock.dates) < _FEWEST_DATES
    if instrument is not None and not few:
        news = _news(instrument, clock)
        by_date = np.bincount(clock.dates, news**2)
        if by_date.max() > _ONE_DATE * by_date.sum():
            return spec, [
                "Nearly all of the identifying variation is at one date, so the data cannot show "
                "whether units share shocks. Standard errors assume that they do not."
            ]
        if _is_common(news, clock):
            sign = "the shock is common to the units"
    if not sign and _move_together(scores, others):
        sign = "the units' errors move together at each date"
    if not sign:
        return (replace(spec, shared="none found") if spec.default and not few else spec), []
    if spec.default and not few:
        counts, by_unit = (count_labels(clock.dates),), replace(spec, default=False)
        return replace(BY_DATE, cluster_counts=counts, by_unit=by_unit, shared=sign), []
    remedy = (
        "There are too few dates to allow for that; cluster by whatever the units share, with "
        "cov_kwds={'groups': ...}."
        if few
        else "Leave cov_type out, and the fit allows for that."
    )
    note = (
        f"{sign.capitalize()}, but cov_type={spec.cov_type!r} takes the units to be independent, "
        f"so standard errors may be far too small. {remedy}"
    )
    warn(note)
    return spec, [note]


def wider(variance: Any, df: Any, other_variance: Any, other_df: Any) -> BoolArray:
    """Where the first 95% interval is the wider, or the other is NaN. A df of None is the normal."""

    def width(variance: Any, df: Any) -> Array:
        return (
            variance * special.stdtrit(np.minimum(df if df is not None else 1e9, 1e9), 0.975) ** 2
        )

    return ~(width(variance, df) < width(other_variance, other_df)) & ~np.isnan(variance)
