"""From `cov_type` and `cov_kwds` to the variance of a sum of scores."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from sm_causal.core._errors import InputError, warn
from sm_causal.core._limits import MAX_CELLS, check_limit
from sm_causal.core._options import check_keywords, choice, flag, integer, number
from sm_causal.core._types import Array, Facts, IntArray
from sm_causal.core.inference._hac import (
    KERNELS,
    joint_hac,
    kernel_sum,
    kernel_weights,
    separate_hac,
)
from sm_causal.core.inference._linalg import inverse_root
from sm_causal.core.storage._stored import Saved

SERIES_TYPES = ("HAC", "HC0", "HC1", "EWC")
PANEL_TYPES = ("cluster", "driscoll-kraay")
_KERNEL_TYPES = ("HAC", "driscoll-kraay")
FEW_CLUSTERS = 10
FEW_DATES = 30
# From here on Student's law is so near the normal that a 5% test gains under 0.006 from it.
_MANY_CLUSTERS = 50
_MOST_COSINES_COMPARED = 2000


@dataclass(frozen=True)
class Clock(Saved):
    """Where each row stands in time, and in which unit of a panel.

    `aligned` is False if equal steps in two units need not be the same date.
    """

    step: IntArray
    unit: IntArray | None = None
    aligned: bool = True

    @classmethod
    def rows(cls, count: int) -> "Clock":
        """The clock of consecutive rows."""
        return cls(np.arange(count))

    def take(self, rows: Array) -> "Clock":
        """The clock of some rows (a mask or positions); those left out become gaps."""
        return Clock(self.step[rows], None if self.unit is None else self.unit[rows], self.aligned)


@dataclass(frozen=True)
class CovSpec(Saved):
    """A checked choice of covariance.

    `min_lags` is the least bandwidth. With `floor`, no kernel variance is below the one with no lags.
    `df` is the number of cosines of "EWC", if the user chose it.
    """

    cov_type: str = "HAC"
    kernel: str = "bartlett"
    maxlags: float | None = None
    prewhiten: bool = True
    use_correction: bool = False
    min_lags: int = 0
    floor: bool = False
    df: int | None = None

    @property
    def uses_kernel(self) -> bool:
        return self.cov_type in _KERNEL_TYPES

    def keywords(self) -> dict[str, Any]:
        """The `cov_kwds` that give this choice again."""
        names = _keywords(self.cov_type)
        return {name: getattr(self, name) for name in names if name != "floor" or self.floor}

    def facts(self, bandwidth: float | Array | None = None) -> Facts:
        """Summary lines, given the bandwidth or bandwidths that were used."""
        corrected = self.use_correction and self.cov_type != "HC1"
        facts = [("Covariance", self.cov_type + (", corrected" if corrected else ""))]
        if self.uses_kernel:
            white = ", prewhitened" if self.prewhiten else ""
            facts.append(("Kernel", KERNELS[self.kernel].label + white))
        if self.uses_kernel and bandwidth is not None:
            low, high = (f"{round(f(bandwidth), 2):g}" for f in (np.nanmin, np.nanmax))
            width = low if low == high else f"{low} to {high}"
            unit = "" if self.kernel == "qs" else " lag" if width == "1" else " lags"
            how = "automatic" if self.maxlags is None else "fixed"
            facts.append(("Bandwidth", f"{width}{unit} ({how})"))
        if self.uses_kernel and self.floor:
            facts.append(("Error floor", "White's"))
        return facts


def _keywords(cov_type: str) -> tuple[str, ...]:
    if cov_type in _KERNEL_TYPES:
        return ("maxlags", "kernel", "prewhiten", "use_correction", "floor")
    if cov_type == "EWC":
        return ("df", "use_correction")
    return ("use_correction",) if cov_type == "cluster" else ()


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
    }
    flags: dict[str, Any] = {name: flag(name, given.get(name, x)) for name, x in defaults.items()}
    df = None if given.get("df") is None else integer("df", given["df"], 1)
    return CovSpec(cov_type, kernel, maxlags, df=df, **flags)


def _check_panel(cov_type: str, clock: Clock | None) -> None:
    if clock is None or clock.unit is None:
        raise InputError(
            f"cov_type={cov_type!r} needs a panel: name its unit column with groups= when you "
            "create the model."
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


def _cosines(spec: CovSpec, periods: int) -> int:
    """The user's number of cosines, or Lazarus, Lewis, Stock and Watson's (2018)."""
    count = spec.df or max(round(0.4 * periods ** (2 / 3)), 1)
    if count >= periods:
        raise InputError(
            f"cov_type='EWC' needs more periods than df; they are {periods} and {count}."
        )
    return count


def _effective_cosines(count: int, clock: Clock) -> float:
    """Satterthwaite's count: across a long gap the cosines are correlated, and so worth fewer."""
    present = np.bincount(clock.step - clock.step.min())
    if present.all() or count > _MOST_COSINES_COMPARED:
        return float(count)
    sums, j = fft.dct(present), np.arange(1, count + 1)
    sums = np.r_[sums, 0, -sums[:0:-1]]
    gram = sums[np.abs(j[:, None] - j)] + sums[j[:, None] + j]
    return float(round(gram.trace() ** 2 / np.sum(gram**2)))


def independent_parts(spec: CovSpec, clock: Clock) -> int | None:
    """How many units or dates a panel covariance rests on, among the rows on `clock`."""
    labels = {"cluster": clock.unit, "driscoll-kraay": clock.step}.get(spec.cov_type)
    return None if labels is None else len(np.unique(labels))


def degrees(spec: CovSpec, clock: Clock) -> float | None:
    """The degrees of freedom of Student's law for an estimate on these rows; None for the normal."""
    if spec.cov_type == "EWC":
        return _effective_cosines(_cosines(spec, _periods(clock)), clock)
    count = independent_parts(spec, clock)
    return None if count is None or count >= _MANY_CLUSTERS else float(max(count - 1, 1))


def check_parts(spec: CovSpec, count: int | None, what: str = "the estimates") -> list[str]:
    """Refuse a single cluster or date behind `what`, and warn of few. Returns notes for a summary."""
    clustered = spec.cov_type == "cluster"
    if count is None or count >= (FEW_CLUSTERS if clustered else FEW_DATES):
        return []
    part, other = ("cluster", "HAC") if clustered else ("date", "cluster")
    if count < 2:
        raise InputError(
            f"cov_type={spec.cov_type!r} needs at least two {part}s, but only one is behind {what}. "
            f"Use cov_type={other!r}."
        )
    note = (
        f"Only {count} {part}s are behind {what}, so cov_type={spec.cov_type!r} gives unreliable "
        f"standard errors, even with Student's t. Consider cov_type={other!r}."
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
    x = arrange(scores, clock, spec)
    if spec.uses_kernel:
        guide = None if guide is None else arrange(guide, clock, spec)
        total, width = joint_hac(x, spec.kernel, spec.maxlags, spec.prewhiten, spec.min_lags, guide)
        if spec.floor:
            flat = x.reshape(-1, x.shape[2])
            total = _at_least(total, flat.T @ flat)
    else:
        total, width = x[0].T @ x[0], 0.0
    return total * correction(spec, len(scores), n_params, x.shape[1]), width


def _at_least(total: Array, least: Array) -> Array:
    """Raise `total` to `least` in each direction where it falls short, whatever the units."""
    if len(total) == 1:
        return np.maximum(total, least)
    root = inverse_root(least)
    values, vectors = np.linalg.eigh(root.T @ total @ root)
    lift = least @ root @ vectors * np.sqrt(np.maximum(1 - values, 0))
    return total + lift @ lift.T


def long_run_variances(scores: Array, clock: Clock, spec: CovSpec) -> tuple[Array, Array]:
    """Each column's variance and bandwidth, whatever the other columns hold; no `correction`."""
    x = arrange(scores, clock, spec)
    if spec.uses_kernel:
        total, widths = separate_hac(x, spec.kernel, spec.maxlags, spec.prewhiten, spec.min_lags)
        return np.maximum(total, np.einsum("gtk,gtk->k", x, x)) if spec.floor else total, widths
    return np.einsum("tk,tk->k", x[0], x[0]), np.zeros(scores.shape[1])


def long_run_correlation(scores: Array, clock: Clock, spec: CovSpec, bandwidth: float) -> Array:
    """Positive semi-definite correlations of the column sums, at one bandwidth, not prewhitened."""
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
    """Lay scores out as (units, periods, series); clusters or cosines take the place of periods."""
    if spec.cov_type == "cluster":
        assert clock.unit is not None
        return _add_up(scores, np.unique(clock.unit, return_inverse=True)[1])
    if not spec.uses_kernel and spec.cov_type != "EWC":
        return scores[None]
    step, periods = clock.step - clock.step.min(), _periods(clock)
    if spec.cov_type == "EWC":
        count = _cosines(spec, periods)
        cosines = fft.dct(_add_up(scores, step), axis=1, norm="ortho")[:, 1 : count + 1]
        return cosines * np.sqrt(periods / count)
    if spec.cov_type == "driscoll-kraay":
        return _add_up(scores, step)
    if clock.unit is None and periods == len(scores):
        return scores[None]
    unit = 0 if clock.unit is None else np.unique(clock.unit, return_inverse=True)[1]
    shape = (int(np.max(unit)) + 1, periods, scores.shape[1])
    check_limit(np.prod(shape, dtype=float), MAX_CELLS, "cells of units by periods by series")
    x = np.zeros(shape)
    x[unit, step] = scores
    return x


def _add_up(scores: Array, slot: IntArray) -> Array:
    total = np.zeros((int(slot.max()) + 1, scores.shape[1]))
    np.add.at(total, slot, scores)
    return total[None]
