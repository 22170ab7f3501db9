"""The rule for panels whose units share shocks, where errors by unit are far too small.

A fit looks for two signs in each outcome: an instrument that is common to the units, and scores that
move together at each date. If either shows, each of that outcome's estimates takes the wider of its
interval by unit and Driscoll and Kraay's (1998).
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from sm_causal.core._errors import listing, warn
from sm_causal.core._types import Array, BoolArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._linalg import inverse_root, row_leverage, whiten
from sm_causal.core.inference._sums import add_up, count_labels, effective_count

_FEWEST_DATES = 5
# With this share of the instrument's variation at one date, the other dates have nothing to add.
_ONE_DATE = 0.85
# In standard errors, for all series pooled; and the chance of a false sign from any single series.
_EXCESS, _CHANCE = 2.0, 0.005
_POWER_STEPS = 12
_MOST_CELLS = 2**19
COMMON = "the shock is common to the units"
_TOGETHER = "the units' errors move together at each date"
SINGLE_DATE = "cannot be told from one date"

# A covariance and its degrees of freedom by estimate. Results keep those by date and by unit, so that a
# sum or a difference of estimates can take the wider interval too.
Rival = tuple[Array, Array]

BY_DATE = CovSpec("driscoll-kraay", use_correction=True, floor=True, fades=True)


@dataclass(frozen=True)
class DateSums:
    """Some series of scores, summed over the units (dates by series).

    `total` holds each series' squared date sums, less any part that independent units would show too.
    Under independent units it is `white` on average, with the standard deviation `error`.
    """

    sums: Array
    total: Array
    white: Array
    error: Array

    @classmethod
    def of(
        cls, scores: Array, clock: Clock, centred: bool = False, patterns: Sequence[Array] = ()
    ) -> "DateSums":
        """From scores as rows by series, with zeros on the rows that a series does not use.

        Date effects leave instrument and residual `centred` at each date. That correlates the scores
        of N independent units, and their squared sum gains the factor N / (N - 1). Under unit
        effects, `patterns` has each series' `edge_patterns`.
        """
        dates, follows, sums = clock.dates, clock.follows, add_up(scores, clock.dates)
        found = np.zeros((3, scores.shape[1]))
        for j, series in enumerate(scores.T):
            squares, rest = series**2, sums[:, j]
            by_date = np.bincount(dates, squares)
            white = by_date.sum()
            # Serial correlation within units makes the dates' excesses correlated too.
            root = min((series[1:] * follows @ series[:-1] / (white or 1)) ** 2, 0.9)
            variance = 2 * max(by_date @ by_date - squares @ squares, 0) * (1 + root) / (1 - root)
            left = 1.0
            if patterns and white:
                rest = rest - patterns[j] @ (rest @ patterns[j])
                left -= row_leverage(patterns[j]) @ by_date / white
            found[:, j] = rest @ rest, white * left, np.sqrt(variance * max(left, 0))
        if centred:
            found[1:] *= len(dates) / max(len(dates) - count_labels(dates), 1)
        return cls(sums, *found)

    def take(self, series: BoolArray) -> "DateSums":
        return DateSums(
            self.sums[:, series], self.total[series], self.white[series], self.error[series]
        )


def edge_patterns(clock: Clock, rows: BoolArray, horizon: int) -> Array:
    """An orthonormal basis (dates by shapes) of the means that unit effects give the sums by date.

    A unit's mean mixes its shocks with the responses to them, less so near the ends of its rows. Over
    many independent units that adds up to a U, which would pass for a shared shock. Its shape depends
    on the distances from the two ends: a ramp or a step over the horizon, and a parabola. A level
    allows for residuals from an estimate that has been corrected for bias.
    """
    assert clock.unit is not None
    dates, starts = clock.dates, np.r_[0, np.flatnonzero(np.diff(clock.unit)) + 1]
    present = np.bincount(dates, rows)
    first = np.minimum.reduceat(np.where(rows, dates, len(present)), starts)
    last = np.maximum.reduceat(np.where(rows, dates, -1), starts)
    spells, counts = np.unique(
        np.column_stack([first, last])[first < last], axis=0, return_counts=True
    )
    # A sample of the spells gives the same shapes.
    stride = len(spells) * len(present) // _MOST_CELLS + 1
    spells, counts = spells[::stride], counts[::stride]
    each, reach = np.arange(len(present)), max(abs(horizon), 1)
    since, until = each - spells[:, :1], spells[:, 1:] - each
    inside = (since >= 0) & (until >= 0)
    lengths = inside.sum(axis=1, keepdims=True)
    ramp = np.minimum(since, reach) + np.minimum(until, reach)
    step = 1.0 * (since >= reach) + (until >= reach)
    columns = [counts @ inside]
    for shape in (ramp, step, since * until):
        mean = (shape * inside).sum(axis=1, keepdims=True) / lengths
        columns.append(counts @ ((shape - mean) * inside / lengths))
    share = present / np.maximum(counts @ inside, 1)
    return whiten(np.column_stack(columns) * share[:, None], absent=1e-8)[0]


def _stands_out(block: DateSums) -> float:
    """The least p-value of any series' excess, by Satterthwaite's chi-squared law."""
    known = block.error > 1e-6 * block.white
    white, df = block.white[known], 2 * (block.white[known] / block.error[known]) ** 2
    return float(special.chdtrc(df, df * block.total[known] / white).min(initial=1))


def _pooled_excess(blocks: Sequence[DateSums]) -> float:
    """By how many standard errors the squared date sums exceed White's, over all series."""
    parts = zip(*((block.sums, block.total, block.white, block.error) for block in blocks))
    sums, total, white, error = map(np.hstack, parts)
    known = (error > 1e-6 * white) & (total > 0)
    if not known.any():
        return 0.0
    sums = sums[:, known] / np.linalg.norm(sums[:, known], axis=0)
    cross = sums.T @ sums if sums.shape[1] < len(sums) else sums @ sums.T
    # Two series' excesses have the square of the series' correlation.
    return float(np.sum((total - white)[known] / error[known]) / np.linalg.norm(cross))


def _news(instrument: Array, clock: Clock) -> Array:
    """The instrument, or its changes if it is persistent: unrelated trends look like a factor."""
    follows = clock.follows
    if instrument[1:] * follows @ instrument[:-1] < 0.5 * (instrument @ instrument):
        return instrument
    return np.r_[0, np.diff(instrument) * follows]


def first_component(values: Array, clock: Clock) -> tuple[Array, Array]:
    """The first principal component of a panel: the units' loadings, of length one, and its series."""
    assert clock.unit is not None
    panel = sparse.coo_array((values, (clock.unit, clock.dates)))
    turned, series, explained = panel.T, np.sqrt(np.bincount(clock.dates, values**2)), 0.0
    # An uneven start, which no pattern of signs is orthogonal to.
    series *= np.where(series == series.max(), len(series), np.cos(np.arange(len(series))))
    for _ in range(_POWER_STEPS):
        loadings = panel @ series
        loadings /= np.linalg.norm(loadings) or 1
        series = turned @ loadings
        before, explained = explained, series @ series
        if explained <= 1.01 * before:
            break
    return loadings, series


def _is_common(news: Array, by_date: Array, clock: Clock) -> bool:
    """Whether the first principal component holds over half of the variation, far above chance."""
    assert clock.unit is not None
    series, by_unit = first_component(news, clock)[1], np.bincount(clock.unit, news**2)
    # The largest share under independence (Geman 1980).
    chance = (effective_count(by_unit) ** -0.5 + effective_count(by_date) ** -0.5) ** 2
    return bool(series @ series / by_date.sum() > np.clip(2 * chance, 0.5, 0.9))


def _has_few_dates(clock: Clock) -> bool:
    return count_labels(clock.dates) < _FEWEST_DATES


def sign_in_instruments(instruments: Sequence[Array], clock: Clock) -> str:
    """What some instruments (by row, after the controls and effects) say; nothing if it is empty."""
    single = []
    for instrument in () if _has_few_dates(clock) else instruments:
        news = _news(instrument, clock)
        by_date = np.bincount(clock.dates, news**2)
        single.append(by_date.max() > _ONE_DATE * by_date.sum())
        if by_date.any() and not single[-1] and _is_common(news, by_date, clock):
            return COMMON
    return SINGLE_DATE if single and all(single) else ""


def sign_in_scores(pooled: Sequence[DateSums], others: Sequence[DateSums] = ()) -> str:
    """The same for scores. A series in `others` counts only if it stands out by itself."""
    blocks = [*pooled, *others]
    count = sum(len(block.white) for block in blocks)
    if not count:
        return ""
    if _pooled_excess(pooled) > _EXCESS or min(map(_stands_out, blocks)) < _CHANCE / count:
        return _TOGETHER
    return ""


def looks_for_shared_shocks(spec: CovSpec, clock: Clock) -> bool:
    """Whether these are errors that take the units of a panel to be independent."""
    if clock.unit is None or not clock.aligned or clock.clusters:
        return False
    return spec.cov_type != "driscoll-kraay" and bool(np.ptp(clock.unit))


def turns_to_dates(spec: CovSpec, clock: Clock, signs: Mapping[str, str]) -> bool:
    """Whether a fit whose outcomes have these signs takes the wider of two intervals for any."""
    return spec.default and bool(_sharing(signs)) and not _has_few_dates(clock)


def _sharing(signs: Mapping[str, str]) -> list[str]:
    return [outcome for outcome, sign in signs.items() if sign in (COMMON, _TOGETHER)]


def apply_signs(spec: CovSpec, clock: Clock, signs: Mapping[str, str]) -> tuple[CovSpec, list[str]]:
    """The covariance that a fit should report, and notes for its summary, from each outcome's sign.

    If the result has a `by_unit`, compute both and keep the `wider`. A covariance that the user chose
    stays, with a warning.
    """
    sharing, notes = _sharing(signs), []
    sign = COMMON if COMMON in signs.values() else _TOGETHER
    some = tuple(sharing) if len(sharing) < len(signs) else ()
    if SINGLE_DATE in signs.values():
        notes.append(
            "An estimate has nearly all of its identifying variation at one date, so the data cannot "
            "show whether units share shocks. Its standard error assumes that they do not."
        )
    if turns_to_dates(spec, clock, signs):
        by_date = replace(BY_DATE, cluster_counts=(count_labels(clock.dates),), shared=sign)
        return replace(by_date, shared_in=some, by_unit=replace(spec, default=False)), notes
    few = _has_few_dates(clock)
    if not sharing:
        found = "assumed away (too few dates)" if few else "none found"
        return (replace(spec, shared=found) if spec.default and not notes else spec), notes
    remedy = "Leave cov_type out, and the fit allows for that."
    if few:
        remedy = (
            "There are too few dates to allow for that; cluster by whatever the units share, with "
            "cov_kwds={'groups': ...}."
        )
    which = f" for {listing(some, 4)}" if some else ""
    notes.append(
        f"{sign.capitalize()}, but cov_type={spec.cov_type!r} takes the units to be independent, "
        f"so standard errors may be far too small{which}. {remedy}"
    )
    warn(notes[-1])
    return spec, notes


def apply_rule(
    spec: CovSpec,
    clock: Clock,
    scores: Mapping[str, DateSums],
    instrument: Array | None = None,
    others: Sequence[DateSums] = (),
) -> tuple[CovSpec, list[str]]:
    """Look for both signs, given each outcome's scores, and `apply_signs`."""
    if not looks_for_shared_shocks(spec, clock):
        return spec, []
    sign = sign_in_instruments([] if instrument is None else [instrument], clock)
    signs = {outcome: sign or sign_in_scores([own], others) for outcome, own in scores.items()}
    return apply_signs(spec, clock, signs)


def _critical(df: Any) -> Array:
    """The squared critical value of a 95% interval. A df of None is the normal."""
    return special.stdtrit(np.minimum(np.inf if df is None else df, 1e9), 0.975) ** 2


def wider(variance: Any, df: Any, other_variance: Any, other_df: Any) -> BoolArray:
    """Where the first 95% interval is the wider, or the other is NaN."""
    narrower = variance * _critical(df) < other_variance * _critical(other_df)
    return ~narrower & ~np.isnan(variance)


def widen(cov: Array, df: Any, rivals: Iterable[Rival]) -> Array:
    """Scale a covariance until no 95% interval on `df` is narrower than under any of `rivals`."""
    for other, other_df in rivals:
        needed, own = other.diagonal() * _critical(other_df) / _critical(df), cov.diagonal()
        growth = np.sqrt(
            np.divide(needed, own, out=np.ones(len(own)), where=(needed > own) & (own > 0))
        )
        cov = cov * np.outer(growth, growth)
    return cov


def spare(by_date: Array, by_unit: Array, spared: BoolArray) -> Array:
    """A covariance by date, with the rows and columns of the `spared` estimates from that by unit."""
    return np.where(spared | spared[:, None], by_unit, by_date)


def wider_covariance(
    errors: Array, by_date: Array, by_unit: Array, spared: BoolArray | bool = False
) -> Array:
    """The covariance with these errors, and the correlations of one that covers both of the others.

    It adds nothing to the covariance by unit in the rows and columns of the `spared` estimates.
    """
    known = np.ix_(*[np.flatnonzero((errors > 0) & np.logical_not(spared))] * 2)
    both = np.nan_to_num(by_unit)
    if known[0].size:
        # With fewer clusters or dates than responses, neither spans every direction.
        dated = np.nan_to_num(by_date[known])
        total = dated + both[known]
        root = inverse_root(total)
        shares, vectors = np.linalg.eigh(root.T @ dated @ root)
        axes = total @ root @ vectors
        axes *= np.sqrt(np.maximum(shares, 1 - shares))
        both[known] = axes @ axes.T
    scale = errors / np.sqrt(np.where(both.diagonal() > 0, both.diagonal(), 1))
    return both * np.outer(scale, scale)
