"""From `cov_type` and `cov_kwds` to the variance of a sum of scores."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from sm_causal.core._errors import InputError, warn
from sm_causal.core._limits import MAX_CELLS, check_limit
from sm_causal.core._options import check_keywords, choice, flag, integer, number
from sm_causal.core._types import Array, BoolArray, Facts, IntArray
from sm_causal.core.inference._floors import fading_floor, raise_to_white, relative_error
from sm_causal.core.inference._hac import (
    KERNELS,
    joint_hac,
    kernel_sum,
    kernel_weights,
    separate_hac,
)
from sm_causal.core.inference._linalg import inverse_root
from sm_causal.core.inference._sums import (
    add_up,
    count_labels,
    effective_count,
    renumber,
)
from sm_causal.core.storage._stored import Saved

SERIES_TYPES = ("HAC", "HC0", "HC1", "EWC")
PANEL_TYPES = ("cluster", "driscoll-kraay")
LEVERAGE_TYPES = ("HC2", "HC3")
_KERNEL_TYPES = ("HAC", "driscoll-kraay")
FEW_CLUSTERS = 10
FEW_DATES = 30
# From here on Student's law is so near the normal that a 5% test gains under 0.006 from it.
_MANY_CLUSTERS = 50
_MOST_COSINES_COMPARED = 2000
_MOST_LEVERAGE = 0.99


@dataclass(frozen=True)
class Clock(Saved):
    """Where each row stands in time, and in which unit of a panel.

    `aligned` is False if equal steps in two units need not be the same date. `clusters` holds the
    user's clusters, unless they are the units: one set of codes, or two and their intersection.
    `leverage` is each row's in the controls that were partialled out beforehand, for "HC2" and "HC3".
    """

    step: IntArray
    unit: IntArray | None = None
    aligned: bool = True
    clusters: tuple[IntArray, ...] = ()
    leverage: Array | None = None

    @classmethod
    def rows(cls, count: int) -> "Clock":
        """The clock of consecutive rows."""
        return cls(np.arange(count))

    def take(self, rows: Array) -> "Clock":
        """The clock of some rows (a mask or positions); those left out become gaps."""
        unit, leverage = (None if x is None else x[rows] for x in (self.unit, self.leverage))
        clusters = tuple(codes[rows] for codes in self.clusters)
        return Clock(self.step[rows], unit, self.aligned, clusters, leverage)

    @property
    def dates(self) -> IntArray:
        """Each row's step, counted from the first."""
        first = self.step.min() if len(self.step) else 0
        return self.step - first if first else self.step

    @property
    def follows(self) -> BoolArray:
        """For each row but the first, whether the row before is its unit's previous period."""
        follows = np.diff(self.step) == 1
        return follows if self.unit is None else follows & (np.diff(self.unit) == 0)

    @property
    def ways(self) -> tuple[IntArray, ...]:
        """The one or two sets of codes that "cluster" uses."""
        return self.clusters[:2] or (() if self.unit is None else (self.unit,))


@dataclass(frozen=True)
class CovSpec(Saved):
    """A checked choice of covariance.

    `min_lags` is the least bandwidth. With `floor`, no kernel variance is below the one with no lags;
    with `fades`, unless the data rule that one out. `df` is the number of cosines of "EWC", if the user
    chose it. `groups` holds the names that the user gave to cluster by, `cluster_names` those that a
    summary shows, and `cluster_counts` the sample's clusters in each way, or its dates.

    `default` marks a panel's covariance that the user left to the rule for shared shocks, and `shared`
    says what the rule found. If it found a sign, each estimate takes the wider of its intervals under
    this covariance and under `by_unit`.
    """

    cov_type: str = "HAC"
    kernel: str = "bartlett"
    maxlags: float | None = None
    prewhiten: bool = True
    use_correction: bool = False
    min_lags: int = 0
    floor: bool = False
    df: int | None = None
    fades: bool = False
    count_nested: bool = False
    groups: tuple[str, ...] = ()
    cluster_names: tuple[str, ...] = ()
    cluster_counts: tuple[int, ...] = ()
    default: bool = False
    shared: str = ""
    by_unit: "CovSpec | None" = None

    @property
    def guarded(self) -> bool:
        """Whether this is the automatic kernel estimate with its allowances for small samples."""
        return self.floor and self.maxlags is None

    @property
    def uses_kernel(self) -> bool:
        return self.cov_type in _KERNEL_TYPES

    def keywords(self) -> dict[str, Any]:
        """The `cov_kwds` that give this choice again."""
        names = _keywords(self.cov_type)
        found = {name: getattr(self, name) for name in names}
        if self.groups:
            found["groups"] = self.groups[0] if len(self.groups) == 1 else list(self.groups)
        optional = ("floor", "groups", "count_nested")
        return {name: value for name, value in found.items() if value or name not in optional}

    def facts(
        self, bandwidth: float | Array | None = None, floor: str = "White's", leverage: bool = False
    ) -> Facts:
        """Summary lines, given the bandwidths that were used and the name of the model's floor.

        With `leverage`, the model applies `leverage_factor`.
        """
        name = self.cov_type
        if self.by_unit is not None:
            name = f"the wider of {name} and cluster"
        elif self.use_correction and name != "HC1":
            name += ", corrected"
        facts = [("Covariance", name), *(self.by_unit or self)._cluster_facts()]
        if self.by_unit is not None and self.by_unit.cov_type != "cluster":
            facts.append(("Never below", self.by_unit.cov_type))
        if self.shared:
            facts.append(("Shared shocks", self.shared))
        if not self.uses_kernel:
            return facts
        white = ", prewhitened" if self.prewhiten else ""
        facts.append(("Kernel", KERNELS[self.kernel].label + white))
        if bandwidth is not None and not np.isnan(bandwidth).all():
            low, high = (f"{round(f(bandwidth), 2):g}" for f in (np.nanmin, np.nanmax))
            width = low if low == high else f"{low} to {high}"
            unit = "" if self.kernel == "qs" else " lag" if width == "1" else " lags"
            how = "automatic" if self.maxlags is None else "fixed"
            facts.append(("Bandwidth", f"{width}{unit} ({how})"))
        if leverage and self.guarded:
            dated = self.cov_type == "driscoll-kraay"
            facts.append(("Leverage", "corrected by date" if dated else "corrected"))
        if self.floor:
            facts.append(
                ("Error floor", f"{floor}, unless the data reject it" if self.fades else floor)
            )
        return facts

    def _cluster_facts(self) -> Facts:
        if not self.cluster_names:
            return []
        counts = " and ".join(map(str, self.cluster_counts))
        return [("Clusters", " and ".join(self.cluster_names)), ("No. Clusters", counts)]


def student_facts(df: float | Array | None) -> Facts:
    """The summary's line on Student's law, if it applies."""
    if df is None:
        return []
    ends = dict.fromkeys(f"{f(df):.0f}" for f in (np.nanmin, np.nanmax))
    return [("P-values", f"Student's t, {' to '.join(ends)} df")]


def _keywords(cov_type: str) -> tuple[str, ...]:
    if cov_type in _KERNEL_TYPES:
        return ("maxlags", "kernel", "prewhiten", "use_correction", "floor")
    if cov_type == "EWC":
        return ("df", "use_correction")
    return ("use_correction", "groups", "count_nested") if cov_type == "cluster" else ()


def parse_cov(
    cov_type: Any,
    cov_kwds: Any,
    allowed: Collection[str],
    clock: Clock | None = None,
    *,
    cautious: bool = False,
) -> CovSpec:
    """Check a user's `cov_type` and `cov_kwds`, and that the rows on `clock` can support them.

    With `cautious`, an automatic bandwidth brings the factor n / (n - k) and the floor by default.
    Clusters must be on the clock already; models call `read_covariance`, which puts them there.
    """
    if isinstance(cov_type, str):
        cov_type = {name.lower(): name for name in allowed}.get(cov_type.lower(), cov_type)
    choice("cov_type", cov_type, allowed)
    if cov_type in PANEL_TYPES:
        _check_panel(cov_type, clock)
    elif cov_type == "EWC" and clock is not None and clock.unit is not None:
        raise InputError(
            "cov_type='EWC' is for a single time series. In a panel, use 'cluster' or "
            "'driscoll-kraay'."
        )
    given = {} if cov_kwds is None else cov_kwds
    if not isinstance(given, Mapping):
        raise InputError(f"cov_kwds must be a dict, not {cov_kwds!r}.")
    check_keywords(given, _keywords(cov_type), f"cov_kwds with cov_type={cov_type!r}")
    kernel = choice("kernel", given.get("kernel", "bartlett"), KERNELS)
    maxlags = given.get("maxlags")
    if maxlags is not None and kernel == "qs":
        maxlags = number("maxlags", maxlags, 0, ends="[)")
    elif maxlags is not None:
        maxlags = integer("maxlags", maxlags)
    automatic = maxlags is None and cov_type in _KERNEL_TYPES
    defaults = {
        "prewhiten": automatic,
        "use_correction": cov_type in ("HC1", "cluster") or (automatic and cautious),
        "floor": automatic and cautious,
        "count_nested": False,
    }
    flags: dict[str, Any] = {name: flag(name, given.get(name, x)) for name, x in defaults.items()}
    df = None if given.get("df") is None else integer("df", given["df"], 1)
    return CovSpec(cov_type, kernel, maxlags, df=df, fades=automatic, **flags)


def _check_panel(cov_type: str, clock: Clock | None) -> None:
    if cov_type == "cluster" and clock is not None and clock.clusters:
        return
    if clock is None or clock.unit is None:
        other = " Or name the clusters, as in cov_kwds={'groups': 'region'}."
        raise InputError(
            f"cov_type={cov_type!r} needs a panel: name its unit column with groups= when you "
            f"create the model.{other if cov_type == 'cluster' else ''}"
        )
    if cov_type == "cluster" and np.ptp(clock.unit) == 0:
        raise InputError("cov_type='cluster' needs at least two groups; use cov_type='HAC'.")
    if cov_type == "driscoll-kraay" and not clock.aligned:
        raise InputError(
            "cov_type='driscoll-kraay' adds up the units at each date, but the units differ in "
            "length and have no dates. Name the date column with time=."
        )


def _periods(clock: Clock) -> int:
    return int(np.ptp(clock.step)) + 1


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
    """Across a gap, or a stretch with no leverage, the cosines are correlated and worth fewer."""
    present = np.bincount(clock.dates)
    if count > _MOST_COSINES_COMPARED:
        return float(count)
    found = float(count if present.all() else round(1 / _cosine_concentration(count, present)))
    if leverage is None or not leverage.any():
        return found
    weights = np.bincount(clock.dates, leverage)
    # Single large rows enter the estimate and its error alike, so only stretches of them count.
    own = min(1 / effective_count(weights), 0.99)
    shared = (_cosine_concentration(count, weights) - own) / (1 - own)
    weighted = 1 / (max(shared, 0) + 1 / len(present))
    # The scores add up to zero within the stretch, which costs one cosine more.
    return float(max(round(weighted) - 1, 1)) if weighted < 2 * found / 3 else found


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
        return _effective_cosines(cosine_count(spec, _periods(clock)), clock, leverage)
    count = independent_parts(spec, clock)
    if count is None:
        return None
    if leverage is not None and spec.cov_type == "driscoll-kraay" and spec.maxlags is None:
        return max(min(effective_count(np.bincount(clock.dates, leverage)), count - 1.0), 1.0)
    return degrees_of_parts(count)


def degrees_of_parts(count: int) -> float | None:
    """The same, from a count of clusters or dates."""
    return None if count >= _MANY_CLUSTERS else float(max(count - 1, 1))


def leverage_factor(
    spec: CovSpec, clock: Clock, leverage: Array, controls: float | Array = 0.0
) -> Array:
    """What each residual is multiplied by, since a fit is pulled towards its influential rows.

    `leverage` is the rows' in the instruments, after the controls, and `controls` that in the
    controls. "HC2" and "HC3" use the sum. The guarded kernel estimate uses the first, by date
    under "driscoll-kraay".
    """
    if spec.cov_type in LEVERAGE_TYPES:
        left = 1 - leverage - controls - (0 if clock.leverage is None else clock.leverage)
        # A row that is fitted exactly has no residual to scale.
        return np.where(left > 1e-10, left, np.inf) ** (-0.5 if spec.cov_type == "HC2" else -1)
    if not spec.guarded:
        return np.ones(leverage.shape)
    if spec.cov_type == "driscoll-kraay":
        leverage = np.bincount(clock.dates, leverage)[clock.dates]
    return 1 / (1 - np.minimum(leverage, _MOST_LEVERAGE))


def fewest_parts(spec: CovSpec) -> int:
    """The number of clusters or dates below which a fit warns."""
    if len(spec.cluster_names) == 2:
        return 2 * FEW_CLUSTERS
    return FEW_CLUSTERS if spec.cov_type == "cluster" or spec.by_unit is not None else FEW_DATES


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
        note = (
            f"Only {count} {part}s are behind {what}, so cov_type={spec.cov_type!r} gives "
            f"unreliable standard errors, even with Student's t. Consider cov_type={other!r}."
        )
    warn(note)
    return [note]


def long_run(
    scores: Array, clock: Clock, spec: CovSpec, n_params: int = 0, guide: Array | None = None
) -> tuple[Array, float]:
    """The covariance of the column sums of `scores` (rows by series), and the bandwidth.

    Scores are not centred. `n_params` enters the small-sample correction only. "nonrobust" is each
    model's own business, and is treated here as "HC0". If given, `guide` chooses the bandwidth
    and the prewhitening filter in the scores' place.
    """
    width = 0.0
    if _is_two_way(spec, clock):
        total = _two_way(scores, clock)
    elif spec.uses_kernel:
        x = arrange(scores, clock, spec)
        guide = None if guide is None else arrange(guide, clock, spec)
        total, width = joint_hac(x, spec.kernel, spec.maxlags, spec.prewhiten, spec.min_lags, guide)
        if spec.floor:
            total = raise_to_white(total, x, spec.kernel, width, spec.fades)
    else:
        (x,) = arrange(scores, clock, spec)
        total = x.T @ x
    groups = independent_parts(spec, clock) if spec.cov_type == "cluster" else 1
    return total * correction(spec, len(scores), n_params, groups), width


def _is_two_way(spec: CovSpec, clock: Clock) -> bool:
    return spec.cov_type == "cluster" and len(clock.clusters) > 1


def _cluster_sums(scores: Array, clock: Clock) -> list[Array]:
    """The sums by the first way, by the second, and by their intersection."""
    first, second, both = clock.clusters
    apart = count_labels(both) == len(both)
    return [
        add_up(scores, first),
        add_up(scores, second),
        scores if apart else add_up(scores, both),
    ]


def _two_way(scores: Array, clock: Clock) -> Array:
    """Cameron, Gelbach and Miller's (2011) covariance, with its negative eigenvalues set to zero."""
    if scores.shape[1] == 1:
        return _two_way_variances(scores, clock)[None]
    first, second, both = (x.T @ x for x in _cluster_sums(scores, clock))
    total, scale = first + second - both, first + second + both
    # Eigenvalues relative to `scale`, so that the units of the regressors do not matter.
    root = inverse_root(scale)
    values, vectors = np.linalg.eigh(root.T @ total @ root)
    lift = scale @ root @ vectors * np.sqrt(np.maximum(-values, 0))
    return total + lift @ lift.T


def _two_way_variances(scores: Array, clock: Clock) -> Array:
    """Where the two-way variance is not positive, the larger one-way variance takes its place."""
    first, second, both = (np.einsum("gk,gk->k", x, x) for x in _cluster_sums(scores, clock))
    total = first + second - both
    return np.where(total > 0, total, np.maximum(first, second))


def long_run_variances(
    scores: Array, clock: Clock, spec: CovSpec, floor: Array | None = None
) -> tuple[Array, Array]:
    """Each column's variance and bandwidth, whatever the other columns hold; no `correction`.

    `floor` gives each column a least variance of the model's own, which fades like White's.
    """
    widths, least = np.zeros(scores.shape[1]), 0 if floor is None else floor
    if _is_two_way(spec, clock):
        return np.maximum(_two_way_variances(scores, clock), least), widths
    x = arrange(scores, clock, spec)
    white = np.einsum("gtk,gtk->k", x, x)
    if not spec.uses_kernel:
        return np.maximum(white, least), widths
    total, widths = separate_hac(x, spec.kernel, spec.maxlags, spec.prewhiten, spec.min_lags)
    floors = np.array([least + 0 * white, white if spec.floor else 0 * white])
    low = np.flatnonzero(total < floors.max(axis=0))
    floors = floors[:, low]
    if spec.fades and low.size:
        persistence = np.maximum(floors / np.maximum(white[low], 1e-300), 1)
        error = relative_error(x[:, :, low], spec.kernel, widths[low], persistence)
        floors = fading_floor(total[low], floors, error)
    total[low] = floors.max(axis=0)
    return total, widths


def long_run_correlation(scores: Array, clock: Clock, spec: CovSpec, bandwidth: float) -> Array:
    """Positive semi-definite correlations of the column sums, at one bandwidth, not prewhitened."""
    if _is_two_way(spec, clock):
        total = _two_way(scores, clock)
    else:
        x = arrange(scores, clock, spec)
        width = bandwidth if spec.uses_kernel else 0
        total = kernel_sum(x, kernel_weights(spec.kernel, width, x.shape[1]))
    size = np.sqrt(np.maximum(total.diagonal(), 0))
    size[size == 0] = 1
    total /= np.outer(size, size)
    np.fill_diagonal(total, 1)
    return total


def correction(spec: CovSpec, nobs: Any, n_params: Any, n_groups: Any) -> Any:
    """The small-sample factor, as in statsmodels and Stata; 1 unless `spec` asks for it."""
    if not spec.use_correction:
        return 1.0
    left = np.maximum(nobs - n_params, 1)
    if spec.cov_type == "cluster":
        return n_groups / np.maximum(n_groups - 1, 1) * (nobs - 1) / left
    return nobs / left


def arrange(scores: Array, clock: Clock, spec: CovSpec) -> Array:
    """Lay scores out as (units, periods, series); clusters or cosines take the place of periods.

    Two-way clusters have no such form.
    """
    if spec.cov_type == "cluster":
        (codes,) = clock.ways
        return add_up(scores, codes)[None]
    if not spec.uses_kernel and spec.cov_type != "EWC":
        return scores[None]
    step, periods = clock.dates, _periods(clock)
    if spec.cov_type == "EWC":
        count = cosine_count(spec, periods)
        cosines = fft.dct(add_up(scores, step), axis=0, norm="ortho")[1 : count + 1]
        return cosines[None] * np.sqrt(periods / count)
    if spec.cov_type == "driscoll-kraay":
        return add_up(scores, step)[None]
    if clock.unit is None and periods == len(scores):
        return scores[None]
    unit = 0 if clock.unit is None else renumber(clock.unit)
    shape = (int(np.max(unit)) + 1, periods, scores.shape[1])
    check_limit(np.prod(shape, dtype=float), MAX_CELLS, "cells of units by periods by series")
    x = np.zeros(shape)
    x[unit, step] = scores
    return x
