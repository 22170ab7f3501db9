"""Read `cov_type` and `cov_kwds` against a table, which holds the labels of the clusters."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_causal.core._errors import InputError, listing
from sm_causal.core._types import IntArray
from sm_causal.core.data._frames import as_columns, check_length, has, match_labels, named
from sm_causal.core.data._table import Table
from sm_causal.core.inference._covariance import Clock, CovSpec, parse_cov
from sm_causal.core.inference._sums import count_labels, is_nested

_OPTION = "cov_kwds['groups']"
_UNNAMED = "given labels"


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
    own = clock.take(rows)
    spec = parse_cov(cov_type, cov_kwds, allowed, own, cautious=cautious)
    spec = replace(spec, default=unchosen and clock.unit is not None, groups=tuple(names))
    if spec.cov_type == "cluster":
        labels = names or [str(table.groups or "unit")]
        counts = tuple(count_labels(codes) for codes in own.ways)
        spec = replace(spec, cluster_names=tuple(labels), cluster_counts=counts)
    return spec, clock


def _read_ways(table: Table, groups: Any, rows: IntArray) -> tuple[list[str], list[IntArray]]:
    """The name and the codes on the grid of each way of clustering."""
    names, ways = [], []
    for key in _keys(groups, len(table.frame)):
        name, codes = _read_labels(table, key, rows)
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


def _keys(groups: Any, length: int) -> list[Any]:
    """One name or set of labels for each way."""
    keys = [groups]
    if isinstance(groups, pd.DataFrame):
        keys = [column for _, column in groups.items()]
    elif isinstance(groups, list | tuple) and len(groups) != length and len(groups) <= 5:
        keys = list(groups)
    elif isinstance(groups, np.ndarray) and groups.ndim == 2:
        keys = list(groups.T)
    if not 1 <= len(keys) <= 2:
        raise InputError(
            f"{_OPTION} takes one way of clustering, or a list of two; it has {len(keys)}."
        )
    return keys


def _read_labels(table: Table, key: Any, rows: IntArray) -> tuple[str, IntArray]:
    frame, source = table.frame, table.timeline.source
    if np.ndim(key) == 0:
        if not has(frame, key):
            raise InputError(
                f"{_OPTION} names {key!r}, which is not a column or a level of the index. The data "
                f"have {listing(frame.columns)}."
            )
        name, codes = str(key), pd.factorize(named(frame, key))[0]
    elif isinstance(key, pd.Series):
        found = match_labels(frame.index, key.index, _OPTION)
        codes = np.r_[pd.factorize(key)[0], -1][found]
        same = has(frame, key.name) and np.array_equal(
            codes, pd.factorize(named(frame, key.name))[0]
        )
        name = str(key.name) if same else _UNNAMED
    else:
        name, codes = _UNNAMED, pd.factorize(as_columns(key, _OPTION).iloc[:, 0])[0]
        if len(codes) == len(rows) != len(frame):
            # As in statsmodels: one label for each row that is used, in the frame's order.
            codes, given = np.full(len(frame), -1), codes
            codes[np.sort(source[rows])] = given
        check_length(len(codes), len(frame), _OPTION)
    return name, np.r_[codes, -1][source]


def _with_clusters(clock: Clock, ways: list[IntArray], rows: IntArray) -> Clock:
    if len(ways) == 2:
        first, second = ways
        both = pd.factorize(first * (second.max() + 2) + second)[0]
        return replace(clock, clusters=(first, second, np.where(np.minimum(*ways) < 0, -1, both)))
    if clock.unit is not None:
        codes, unit = ways[0][rows], clock.unit[rows]
        if is_nested(codes, unit) and is_nested(unit, codes):
            return clock
    return replace(clock, clusters=tuple(ways))
