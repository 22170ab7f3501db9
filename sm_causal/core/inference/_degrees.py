"""The clusters, dates or cosines that a covariance rests on, and its degrees of freedom."""

import numpy as np
from scipy import fft

from sm_causal.core._errors import InputError, warn
from sm_causal.core._types import Array, Facts, IntArray
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec
from sm_causal.core.inference._sums import count_labels, effective_count

FEW_CLUSTERS = 10
_ENOUGH_CLUSTERS = 20
FEW_DATES = 30
# From here on Student's law is so near the normal that a 5% test gains under 0.006 from it.
_MANY_CLUSTERS = 50
_MOST_COSINES_COMPARED = 2000


def student_facts(df: float | Array | None) -> Facts:
    """The summary's line on Student's law, if it applies."""
    if df is None:
        return []
    few = np.extract(np.isfinite(df), df)
    if not few.size:
        return []
    ends = dict.fromkeys(f"{end:.0f}" for end in (few.min(), few.max()))
    normal = ", or normal" if np.isinf(df).any() else ""
    return [("P-values", f"Student's t, {' to '.join(ends)} df{normal}")]


def cosine_count(spec: CovSpec, periods: int) -> int:
    """The user's number of cosines, or Lazarus, Lewis, Stock and Watson's (2018)."""
    count = spec.df or max(round(0.4 * periods ** (2 / 3)), 1)
    if count >= periods:
        raise InputError(
            f"cov_type='EWC' needs more periods than df; they are {periods} and {count}."
        )
    return count


def _cosine_concentration(count: int, weights: Array) -> float:
    """One over Satterthwaite's count of cosines, if the periods' variances are as `weights`."""
    sums, j = fft.dct(weights), np.arange(1, count + 1)
    sums = np.r_[sums, 0, -sums[:0:-1]]
    gram = sums[np.abs(j[:, None] - j)] + sums[j[:, None] + j]
    return float(np.sum(gram**2) / gram.trace() ** 2)


def _effective_cosines(count: int, clock: Clock, leverage: Array | None) -> float:
    """Across a gap, or if few rows have leverage, the cosines are correlated and worth fewer."""
    present = np.bincount(clock.dates)
    if count > _MOST_COSINES_COMPARED:
        return float(count)
    found = float(count if present.all() else round(1 / _cosine_concentration(count, present)))
    if leverage is None or not leverage.any():
        return found
    weighted = 1 / _cosine_concentration(count, np.bincount(clock.dates, leverage))
    # The scores add up to zero on the rows with leverage, which costs one cosine more.
    return float(max(round(weighted) - 1, 1)) if weighted < found / 2 else found


def part_labels(spec: CovSpec, clock: Clock) -> IntArray | None:
    """Each row's cluster or date, if the covariance adds rows up; of two ways, that with fewer."""
    if spec.cov_type == "cluster":
        return clock.ways[0] if len(clock.ways) == 1 else min(clock.ways, key=count_labels)
    return clock.dates if spec.cov_type == "driscoll-kraay" else None


def independent_parts(spec: CovSpec, clock: Clock) -> int | None:
    """How many clusters or dates a covariance rests on, among the rows on `clock`."""
    labels = part_labels(spec, clock)
    return None if labels is None else count_labels(labels)


def degrees(spec: CovSpec, clock: Clock, leverage: Array | None = None) -> float | None:
    """The degrees of freedom of Student's law for an estimate on these rows; None for the normal.

    `leverage` is in proportion to each row's expected part in the estimate's variance, as the
    squared instrument is. It lowers the count of cosines, and of dates under an automatic bandwidth.
    """
    if spec.cov_type == "EWC":
        return _effective_cosines(cosine_count(spec, clock.periods), clock, leverage)
    count = independent_parts(spec, clock)
    if count is None:
        return None
    if leverage is not None and spec.cov_type == "driscoll-kraay" and spec.maxlags is None:
        return max(min(effective_count(np.bincount(clock.dates, leverage)), count - 1.0), 1.0)
    return degrees_of_parts(count)


def degrees_of_parts(count: int) -> float | None:
    """The same, from a count of clusters or dates."""
    return None if count >= _MANY_CLUSTERS else float(max(count - 1, 1))


def fewest_parts(spec: CovSpec) -> int:
    """The number of clusters or dates below which a fit warns."""
    if len(spec.cluster_names) == 2:
        return 2 * FEW_CLUSTERS
    return FEW_CLUSTERS if spec.cov_type == "cluster" or spec.by_unit is not None else FEW_DATES


def clusters_behind(effective: Array | float, count: IntArray | int) -> IntArray:
    """`count`, or the effective number of clusters where that is small and well short of it."""
    short = effective < np.minimum(2 * count / 3, _ENOUGH_CLUSTERS)
    return np.where(short, np.round(effective), count).astype(int)


def check_parts(spec: CovSpec, count: int | None, what: str = "the estimates") -> list[str]:
    """Refuse a single cluster or date behind `what`, and warn of few. Returns notes for a summary."""
    clustered = spec.cov_type == "cluster"
    if count is None or count >= fewest_parts(spec):
        return []
    part, other = ("cluster", "HAC") if clustered else ("date", "cluster")
    if count < 2:
        raise InputError(
            f"cov_type={spec.cov_type!r} needs at least two {part}s, but only one is behind {what}. "
            f"Use cov_type={other!r}."
        )
    if spec.by_unit is not None:
        note = (
            f"The units share shocks, and only {count} dates are behind {what}, so standard errors "
            "are rough, even with Student's t."
        )
    elif len(spec.cluster_names) == 2:
        note = (
            f"Only {count} clusters in one of the two ways are behind {what}, so standard errors may "
            "be too small. Compare those clustered by each way alone, and report the largest."
        )
    else:
        # Errors by unit alone would be worse if the units do share shocks.
        remedy = f"cov_type={other!r}" if clustered else "the default, which also uses the units"
        note = (
            f"Only {count} {part}s are behind {what}, so cov_type={spec.cov_type!r} gives "
            f"unreliable standard errors, even with Student's t. Consider {remedy}."
        )
    warn(note)
    return [note]
