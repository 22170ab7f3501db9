"""Read `cov_type` and `cov_kwds` against a table, which holds the labels of the clusters."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError
from sm_causal.core._types import IntArray
from sm_causal.core.data._table import Table
from sm_causal.core.formula._effects import read_labels
from sm_causal.core.formula._scope import capture
from sm_causal.core.inference._clock import Clock
from sm_causal.core.inference._cov_spec import CovSpec, parse_cov
from sm_causal.core.inference._sums import count_labels, is_nested

_OPTION = "cov_kwds['groups']"


def read_covariance(
    cov_type: Any,
    cov_kwds: Any,
    allowed: Collection[str],
    table: Table,
    rows: IntArray,
    *,
    cautious: bool = False,
    default: str | None = None,
) -> tuple[CovSpec, Clock]:
    """The checked covariance of a fit on `rows`, and the whole grid's clock with its clusters.

    With no `cov_type` it is "cluster" if `cov_kwds` names clusters; else `default`, or "HAC" for a
    series and "cluster" for a panel. A place that has no label is in the cluster -1.
    """
    clock = table.timeline.clock
    groups = cov_kwds.get("groups") if isinstance(cov_kwds, Mapping) else None
    unchosen = cov_type is None and groups is None
    if unchosen:
        cov_type = default or ("HAC" if clock.unit is None else "cluster")
    elif cov_type is None:
        cov_type = "cluster"
    names: list[str] = []
    if groups is not None and str(cov_type).lower() == "cluster":
        names, ways = _read_ways(table, groups, rows)
        clock = _with_clusters(clock, ways, rows)
    else:
        table.timeline.warn_of_stacking()
    own = clock.take(rows) if clock.clusters or clock.unit is not None else clock
    spec = parse_cov(cov_type, cov_kwds, allowed, own, cautious=cautious)
    spec = replace(spec, default=unchosen and clock.unit is not None, groups=tuple(names))
    if spec.cov_type == "cluster":
        labels = names or [str(table.groups or "unit")]
        counts = tuple(count_labels(codes) for codes in own.ways)
        spec = replace(spec, cluster_names=tuple(labels), cluster_counts=counts)
    elif spec.cov_type == "driscoll-kraay":
        spec = replace(spec, cluster_counts=(count_labels(own.dates),))
    return spec, clock


def _read_ways(table: Table, groups: Any, rows: IntArray) -> tuple[list[str], list[IntArray]]:
    """The name and the codes on the grid of each way of clustering."""
    factors = read_labels(groups, table, capture(), _OPTION)
    if not 1 <= len(factors) <= 2:
        raise InputError(
            f"{_OPTION} takes one way of clustering, or a list of two; it has {len(factors)}."
        )
    names, ways = [], []
    for factor in factors:
        name, codes = factor.code, np.asarray(factor.values.codes, dtype=np.intp)
        if name.startswith(_OPTION) or _misnamed(table, name, codes):
            name = "given labels"
        missing = codes[rows] < 0
        if missing.any():
            raise InputError(
                f"The clusters ({name}) have no label on {missing.sum()} row(s) of the sample, the "
                f"first at {table.timeline.where(rows[missing.argmax()])}. Fill them in, or leave "
                "those rows out with subset=."
            )
        if np.ptp(codes[rows]) == 0:
            raise InputError(
                f"cov_type='cluster' needs at least two clusters, but {name} has one value on the "
                "sample."
            )
        names.append(name)
        ways.append(codes)
    return names, ways


def _misnamed(table: Table, name: str, codes: IntArray) -> bool:
    """Whether these are other labels than those of the column of that name, as `data.id // 10` is."""
    if not table.has(name):
        return False
    (column,) = read_labels(name, table, {}, _OPTION)
    return not _same_groups(codes + 1, np.asarray(column.values.codes, dtype=np.intp) + 1)


def _same_groups(one: IntArray, other: IntArray) -> bool:
    return is_nested(one, other) and is_nested(other, one)


def _with_clusters(clock: Clock, ways: list[IntArray], rows: IntArray) -> Clock:
    if len(ways) == 2:
        first, second = ways
        both = pd.factorize(first * (second.max() + 2) + second)[0]
        return replace(clock, clusters=(first, second, np.where(np.minimum(*ways) < 0, -1, both)))
    if clock.unit is not None and _same_groups(ways[0][rows], clock.unit[rows]):
        return clock
    return replace(clock, clusters=tuple(ways))
