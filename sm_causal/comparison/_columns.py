"""From fits to the columns of a table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sm_causal.comparison import _fits
from sm_causal.core._errors import InputError
from sm_causal.core._types import Array, IntArray
from sm_causal.core.inference._constraints import inference
from sm_causal.iv import ConfidenceSet, SubsampleIVResults
from sm_causal.paths._layout import Layout
from sm_causal.paths._results import PathResults

Key = tuple[str, Any]
FOOT = (
    "Outcome",
    "Observations",
    "First-stage F",
    "Conditional F",
    "Fixed effects",
    "Weights",
    "Covariance",
    "Clusters",
)
DIFFERENCE = "Difference"
_AXES = ("state", "level", "treatment")


@dataclass(frozen=True)
class Style:
    """The checked options of a table."""

    digits: int
    stars: bool
    below: str
    alpha: float
    names: Mapping[Any, str]

    def name(self, key: Any, default: str | None = None) -> str:
        """A print name, on one line."""
        return re.sub(r"\s*[^\S \xa0]\s*", " ", self.names.get(key, default or str(key)))

    @property
    def needs_sets(self) -> bool:
        return self.stars or self.below == "robust"


class Estimate(NamedTuple):
    """One cell. `robust` is its robust set, if it has one; a `weak` one gets no stars."""

    coef: float
    error: float
    pvalue: float
    interval: list[float]
    robust: ConfidenceSet | None = None
    weak: bool = False


@dataclass(frozen=True)
class Column:
    """Some of a fit's estimates, by each row's (outcome, label).

    `title` ends with the fit's name and then its state and its level or treatment. `no_sets` is why
    an `instrumented` fit has no robust sets. `difference` says what was taken from what.
    """

    title: tuple[str, ...]
    fit: Any
    cells: dict[Key, Estimate]
    foot: dict[str, str]
    instrumented: bool = False
    no_sets: str = ""
    difference: str = ""

    @property
    def name(self) -> str:
        return self.title[-2]


class Pair(NamedTuple):
    """The positions, among the states or the treatments, of a first and of what is taken from it."""

    axis: str
    first: int
    less: int


def _estimates(fit: Any, alpha: float) -> list[Estimate]:
    parts = (fit.params, fit.bse, fit.pvalues, fit.conf_int(alpha))
    return [Estimate(*each) for each in zip(*(np.asarray(part).tolist() for part in parts))]


def _differences(fit: PathResults, first: IntArray, less: IntArray, alpha: float) -> list[Estimate]:
    """The responses at the positions `first`, less those at `less`."""
    coef, cov, df = fit._across(np.array([[1.0, -1.0]]), np.array([first, less]), tail=False)
    found = inference(coef, np.sqrt(cov.diagonal()), alpha, df)
    intervals = np.column_stack([found["lower"], found["upper"]])
    parts = (coef, found["std_err"], found["pvalue"], intervals)
    return [Estimate(*each) for each in zip(*(part.tolist() for part in parts))]


def _specification(fit: Any, outcomes: Sequence[str], style: Style) -> dict[str, str]:
    """The lines of the foot that hold for all of a fit's columns."""
    found = {k: list(map(style.name, names)) for k, names in _fits.specification(fit).items()}
    found["Clusters"] = [
        f"{style.name(name)} ({count})" if name else str(count)
        for name, count in _fits.clusters(fit)
    ]
    foot = {label: ", ".join(names) for label, names in found.items()}
    return foot | {"Covariance": _fits.covariance(fit, outcomes)}


def static_column(
    title: str, fit: Any, params: list[str], style: Style, pairs: Sequence[Pair] = ()
) -> Column:
    """The chosen parameters, and a row for each of `pairs` of treatments."""
    every = dict(zip(_fits.param_names(fit), _estimates(fit, style.alpha)))
    nobs = fit.nobs if hasattr(fit, "nobs") else len(fit.model.endog)
    foot = {"Outcome": style.name(_fits.outcome_name(fit)), "Observations": f"{nobs:,.0f}"}
    foot |= _specification(fit, [_fits.outcome_name(fit)], style)
    if not isinstance(fit, SubsampleIVResults):
        return Column((title, ""), fit, {("", n): every[n] for n in params if n in every}, foot)
    stage, effects, no_sets = fit.first_stage, fit._effects, ""
    if stage.conditional_f is None or len(effects) == 1:
        foot["First-stage F"] = f"{stage.fvalue:.1f}"
    else:
        for name, value in stage.conditional_f[np.isfinite(stage.conditional_f)].items():
            foot[f"Conditional F, {style.name(name)}"] = f"{value:.1f}"
    try:
        sets = {d: fit.conf_set(style.alpha, treatment=d) for d in effects if style.needs_sets}
    except InputError as error:
        sets, no_sets = {}, str(error)
    # The controls' coefficients move with the effect, so their tests fail with it.
    weak = bool(no_sets) or any(not found.is_bounded for found in sets.values())
    cells = {
        ("", name): every[name]._replace(robust=sets.get(name), weak=weak)
        for name in params
        if name in every
    }
    for _, first, less in pairs:
        names = fit.params.index
        test = fit.t_test(1.0 * (names == effects[first]) - (names == effects[less]))
        label = f"{style.name(effects[first])} less {style.name(effects[less])}"
        coef, sd, pvalue = (np.asarray(x).item() for x in (test.effect, test.sd, test.pvalue))
        interval = np.ravel(test.conf_int(style.alpha)).tolist()
        cells[DIFFERENCE, label] = Estimate(coef, sd, pvalue, interval, weak=weak)
    return Column((title, ""), fit, cells, foot, True, no_sets)


def response_columns(
    title: str,
    fit: PathResults,
    outcomes: list[str],
    horizons: list[int],
    style: Style,
    pairs: Sequence[Pair] = (),
) -> Iterator[Column]:
    """A column for each state and level or treatment, and then those of the differences."""
    layout, every = fit._layout, _estimates(fit, style.alpha)
    keys = [(y, h) for y in layout.outcomes for h in layout.horizons]
    wanted = np.array([y in outcomes and h in horizons for y, h in keys])
    if not wanted.any():
        return
    keys = [key for key, shown in zip(keys, wanted) if shown]
    instrumented = fit._fvalues is not None and bool(np.isfinite(fit._fvalues).any())
    whole = _specification(fit, [y for y in layout.outcomes if y in outcomes], style)
    groups = [(labels, paths.ravel()[wanted]) for labels, paths in layout.groups(*_AXES)]
    no_sets = ""
    if instrumented and style.needs_sets:
        no_sets = _add_sets(fit, every, np.concatenate([at for _, at in groups]), style.alpha)
    for labels, places in groups:
        foot = {"Observations": _span(fit._counts[places], ",.0f")} | whole
        if instrumented and fit._fvalues is not None:
            several = layout.treatments or fit._combination is not None
            label = "Conditional F" if several else "First-stage F"
            foot[label] = _span(fit._fvalues[places], ".1f")
        cells = {key: every[at] for key, at in zip(keys, places)}
        head = ", ".join(_heading(layout, axis, label, style) for axis, label in labels.items())
        yield Column((title, head), fit, cells, foot, instrumented, no_sets)
    for axis, first, less in pairs:
        ends = [layout.axes[axis][j] for j in (first, less)]
        words = " less ".join(_heading(layout, axis, label, style) for label in ends)
        sides = ([group for group in groups if group[0][axis] == label] for label in ends)
        for (labels, ours), (_, theirs) in zip(*sides):
            rest = [_heading(layout, a, label, style) for a, label in labels.items() if a != axis]
            head = ", ".join([style.name(DIFFERENCE) if len(pairs) == 1 else words, *rest])
            gaps = _differences(fit, ours, theirs, style.alpha)
            cells = {
                key: gap._replace(weak=every[a].weak or every[b].weak)
                for key, gap, a, b in zip(keys, gaps, ours, theirs)
            }
            yield Column((title, head), fit, cells, whole, no_sets=no_sets, difference=words)


def _heading(layout: Layout, axis: str, label: Any, style: Style) -> str:
    if axis == "state":
        return style.name(layout.condition(label))
    if axis == "treatment":
        return style.name(label)
    short = f"{style.name(layout.treatment)} = {layout.texts[layout.levels.index(label)]}"
    return style.name(layout.contrast(label), default=short)


def _add_sets(fit: Any, every: list[Estimate], places: Array, alpha: float) -> str:
    """Give the estimates at some places their robust sets, or return why there are none."""
    try:
        sets, reason = fit._robust_sets(places, alpha), ""
    except InputError as error:
        sets, reason = [None] * len(places), str(error)
    for at, found in zip(places, sets):
        weak = bool(reason) or (found is not None and not found.is_bounded)
        every[at] = every[at]._replace(robust=found, weak=weak)
    return reason


def beside(column: Column, outcome: str) -> Column:
    """A column of one outcome, with that outcome in its head."""
    cells = {("", h): cell for (_, h), cell in column.cells.items()}
    return replace(column, title=(outcome, *column.title), cells=cells)


def _span(values: Array, form: str) -> str:
    values = values[np.isfinite(values)]
    ends = (format(f(values), form) for f in (np.min, np.max) if values.size)
    return " to ".join(dict.fromkeys(ends))
