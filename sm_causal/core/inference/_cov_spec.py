"""Check a user's `cov_type` and `cov_kwds`, and describe them in a summary."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_causal.core._errors import InputError
from sm_causal.core._options import check_keywords, choice, flag, integer, number
from sm_causal.core._types import Array, BoolArray, Facts
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._hac import KERNELS
from sm_causal.core.storage._stored import Saved

SERIES_TYPES = ("HAC", "HC0", "HC1", "EWC")
PANEL_TYPES = ("cluster", "driscoll-kraay")
LEVERAGE_TYPES = ("HC2", "HC3")
_KERNEL_TYPES = ("HAC", "driscoll-kraay")


@dataclass(frozen=True)
class CovSpec(Saved):
    """A checked choice of covariance.

    `min_lags` is the least bandwidth. With `floor`, no kernel variance is below the one with no lags;
    with `fades`, unless the data rule that one out. `df` is the number of cosines of "EWC", if the user
    chose it. `groups` holds the names that the user gave to cluster by, `cluster_names` those that a
    summary shows, and `cluster_counts` the sample's clusters in each way, or its dates.

    `default` marks a panel's covariance that the user left to the rule for shared shocks, and `shared`
    says what the rule found. If it found a sign, each estimate takes the wider of its intervals under
    this covariance and under `by_unit`. If only some outcomes show it, `shared_in` names them, and
    the others keep `by_unit`.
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
    shared_in: tuple[str, ...] = ()
    by_unit: "CovSpec | None" = None

    @property
    def guarded(self) -> bool:
        """Whether this is the automatic kernel estimate with its allowances for small samples."""
        return self.floor and self.maxlags is None

    @property
    def uses_kernel(self) -> bool:
        return self.cov_type in _KERNEL_TYPES

    def spares(self, outcomes: Iterable[str]) -> BoolArray:
        """Which of some outcomes keep their errors by unit, although others show shared shocks."""
        return np.array([bool(self.shared_in) and name not in self.shared_in for name in outcomes])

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
            only = f", in {', '.join(self.shared_in)} only" if self.shared_in else ""
            facts.append(("Shared shocks", self.shared + only))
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
